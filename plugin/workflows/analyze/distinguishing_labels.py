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
        best = sorted(
            filter(apart.get, apart), key=lambda name: (-apart[name], len(signal.labels[name]), name)
        )
        return {name: signal.labels[name] for name in sorted(best[:_MOST_LABELS])}


def plainest_first(signal: Signal) -> tuple[bool, str]:
    """Orders equals, whatever their source's order. `status="false"` only mirrors `status="true"`."""
    return not {"false", "unknown"}.isdisjoint(signal.labels.values()), signal.id
