"""The value at which a resource runs out, read from the series that holds its limit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Meaning
from connectors.units import unit_of
from plugin.catalog import fallback
from plugin.catalog.lookup import Catalog, load
from plugin.catalog.schema import Limit

_RUNS_OUT = frozenset({"memory", "disk", "pool", "connections", "descriptors"})
# Without these words, `pool_connections_in_use` and `pool_connections_max` have the same stem.
_LEVEL_WORDS = frozenset(
    {
        "in",
        "use",
        "used",
        "usage",
        "active",
        "current",
        "open",
        "busy",
        "count",
        "checked",
        "out",
        "depth",
        "length",
        "size",
    }
)
_LIMIT_WORDS = frozenset({"max", "maximum", "limit", "capacity", "quota", "size"})
_UNLIMITED = 2.0**60
"""Cgroups and kernels write "no limit" as a number near 2**63, and Redis and cAdvisor as 0."""


class ResourceLimits:
    """Yields the rows of resources with the value at which each runs out."""

    def __init__(self, frame: Frame, meanings: Sequence[Meaning], catalog: Catalog) -> None:
        self._frame, self._meanings, self._catalog = frame, meanings, catalog
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        for row, signal in enumerate(frame.signals):
            self._rows[signal.name].append(row)
        self._by_stem = {
            stem: name
            for name, rows in self._rows.items()
            if meanings[rows[0]].topic == "scaling"
            and (stem := _stem(name, _LIMIT_WORDS)) != _stem(name, frozenset())
        }
        self._indexes: dict[tuple[object, ...], dict[tuple[str | None, ...], int]] = {}

    def __iter__(self) -> Iterator[tuple[int, float]]:
        for name, rows in self._rows.items():
            if all(self._meanings[row].kind != "saturation" for row in rows):
                continue
            named = self._by_stem.get(_stem(name, _LEVEL_WORDS)) if self._by_stem else None
            # Only a built-in file rules the guess out: a user's entry may give no more than a name.
            guessed = (Limit(metric=named),) if named and not load().known(name) else ()
            for row in rows:
                meaning = self._meanings[row]
                if meaning.kind == "saturation" and (limit := self._limit(row, meaning, guessed)) is not None:
                    yield row, limit

    def _limit(self, row: int, meaning: Meaning, guessed: tuple[Limit, ...]) -> float | None:
        signal = self._frame.signals[row]
        if meaning.topic in _RUNS_OUT and meaning.worse < 0:
            return 0.0
        if meaning.unit in ("ratio", "percent"):
            unit = unit_of(meaning.unit)
            return 1 / unit.factor if unit and meaning.topic in _RUNS_OUT else None
        declared = self._catalog.limits(signal)
        for limit in declared or guessed:
            if (value := self._value(signal, limit)) is None:
                continue
            # A namesake in another unit, or of one replica where the signal sums several, is no limit.
            if declared or value * 1.05 >= np.fmax.reduce(self._frame.values[row]) >= value / 1_000:
                return value
        return None

    def _value(self, signal: Signal, limit: Limit) -> float | None:
        rows, signals = self._rows.get(limit.metric), self._frame.signals
        if not rows:
            return None
        theirs = signals[rows[0]].labels
        on = tuple(
            x for x in limit.on or theirs if x in signal.labels and x in theirs and x not in limit.labels
        )
        if limit.on and not on:
            return None
        key = (limit.metric, *limit.labels.items(), on)
        if key not in self._indexes:
            self._indexes[key] = {
                (*map(signals[row].labels.get, on), None if on else signals[row].component): row
                for row in rows
                if limit.labels.items() <= signals[row].labels.items()
            }
        row = self._indexes[key].get((*map(signal.labels.get, on), None if on else signal.component))
        if row is None:
            return None
        values = self._frame.values[row]
        present = values[~np.isnan(values)]
        return float(present[-1]) * limit.times if len(present) and 0 < present[-1] < _UNLIMITED else None


def _stem(name: str, dropped: frozenset[str]) -> tuple[str, ...]:
    return tuple(word for word in fallback.vocabulary_words(name) if word not in dropped)
