"""What `signals.exclude` leaves out, of a server and of files alike."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from connectors.promql import Matcher
from plugin.config.signals import exclusion

_NEGATED = {"=": "!=", "!=": "=", "=~": "!~", "!~": "=~"}


class Exclusions:
    def __init__(self, entries: Iterable[str] = ()) -> None:
        self._entries = [exclusion(entry) for entry in entries]

    def covers(self, name: str, labels: Mapping[str, str] | None = None) -> bool:
        """Whether the series is excluded or, without `labels`, the whole metric."""
        series = {**(labels or {}), "__name__": name}
        return any(
            all((labels is not None or m.label == "__name__") and m.matches(series) for m in entry)
            for entry in self._entries
        )

    def on_server(self, name: str) -> tuple[Matcher, ...]:
        """Returns matchers that leave excluded series out of the metric's selector, which saves samples.

        Only an entry with one label can be written so.
        """
        found = []
        for entry in self._entries:
            by_label = [m for m in entry if m.label != "__name__"]
            if len(by_label) == 1 and all(m.matches({"__name__": name}) for m in entry if m not in by_label):
                found.append(replace(by_label[0], operator=_NEGATED[by_label[0].operator]))
        return tuple(found)
