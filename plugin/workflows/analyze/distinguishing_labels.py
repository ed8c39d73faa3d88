"""Which of a component's like signals one is: which disk, queue or route."""

from collections import Counter
from collections.abc import Sequence

from connectors.frame import Signal

_MOST_LABELS = 2


class LikeSignals:
    def __init__(self, signals: Sequence[Signal]) -> None:
        self._count = len(signals)
        self._sharing = Counter(label for signal in signals for label in signal.labels.items())

    def telling_labels(self, signal: Signal) -> dict[str, str]:
        """The few labels that set one of them apart from the most others."""
        apart = {
            name: self._count - self._sharing[name, value]
            for name, value in signal.labels.items()
            if value not in ("", "true")
        }
        # An id that is a mere number says less than a name that divides the signals as well.
        named = {count for name, count in apart.items() if not signal.labels[name].isdigit()}
        apart = {
            n: count for n, count in apart.items() if count not in named or not signal.labels[n].isdigit()
        }
        best = sorted(
            filter(apart.get, apart), key=lambda name: (-apart[name], len(signal.labels[name]), name)
        )
        return {name: signal.labels[name] for name in sorted(best[:_MOST_LABELS])}


def plainest_first(signal: Signal) -> tuple[bool, str]:
    """A sort key for equally strong signals. `status="false"` comes last: it mirrors `status="true"`."""
    return not {"false", "unknown"}.isdisjoint(signal.labels.values()), signal.id
