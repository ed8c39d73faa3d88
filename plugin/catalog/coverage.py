"""How much of a server's metrics the catalogue knows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from plugin.catalog.lookup import Catalog
from plugin.catalog.metric_types import derivation_of, kind_of
from plugin.catalog.names import histogram_of


@dataclass(frozen=True)
class Coverage:
    files: tuple[str, ...] = ()
    """The catalogue files that describe some of the metrics, the one with the most series first."""
    guessed: tuple[tuple[str, int], ...] = ()
    """Metrics that only their names' words explain, with their series, the busiest first."""
    unknown: tuple[tuple[str, int], ...] = ()
    """Metrics that nothing explains, likewise."""
    unused: tuple[str, ...] = ()
    """The keys in the user's files that match no metric."""


def coverage_of(series: Mapping[str, int], types: Mapping[str, str], catalog: Catalog) -> Coverage:
    """Sorts metrics into known, guessed and unknown.

    `series` counts each metric's series, and has 0 for one that was not counted.
    """
    files, guessed, unknown = Counter[str](), Counter[str](), Counter[str]()
    for name in sorted(series):
        known, kind = catalog.known(name), kind_of(name, names=series, types=types, catalog=catalog)
        if known:
            files[known.source] += series[name]
        if kind != "left_out" and not (known and (known.entry.kind or known.entry.topic)):
            meaning = catalog.metric(name, derivation_of(kind)).meaning({})
            shown = name if kind == "gauge" else histogram_of(name)
            (unknown if meaning.kind == "unknown" else guessed)[shown] += series[name]
    return Coverage(
        tuple(name for name, _ in files.most_common()),
        tuple(guessed.most_common()),
        tuple(pair for pair in unknown.most_common() if pair[0] not in guessed),
        tuple(catalog.unused_keys(series)),
    )
