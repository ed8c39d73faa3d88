"""The catalogue: from a metric's name to its entry, and from a signal to its meaning."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from connectors import promql
from connectors.frame import Signal
from connectors.meaning import UNKNOWN, Meaning
from plugin.catalog import fallback, loading, statuses
from plugin.catalog.expressions import ExpressionReader
from plugin.catalog.meanings import Metric
from plugin.catalog.names import spelled
from plugin.catalog.schema import Entry, Header, Limit

RESTARTS = "process_restarts"
"""The name of the signal made from a start time, so that nothing takes it for a clock or a duration."""

_PARTS = re.compile(r"_(bucket|sum|count)$|(?<=_seconds)_max$")
# OpenTelemetry's exporters add a unit to the name, or do not, as they are configured.
_ADDED_UNIT = re.compile(r"_(seconds|milliseconds|ms|bytes|ratio)$")
_INEXACT_MATCHER = re.compile(r"[{,]\s*+(\w++)\s*+(?:=~|!~|!=)")
_SENSE = ("kind", "topic", "name", "worse", "when", "limit", "next_step")
_MAX_REMEMBERED = 100_000
_NOTHING = Entry.model_construct()
_UNLISTED = Entry.model_construct(kind="bookkeeping")


@dataclass(frozen=True)
class Known:
    """What the files say of one metric."""

    entry: Entry
    source: str
    """The name of the file that says most of it."""
    file: Header
    listed: bool
    """Whether a key names it, and not only its exporter's prefix."""


class Catalog:
    """Looks metrics up in our catalogue files and the user's, and remembers the answers."""

    def __init__(self, own: Sequence[loading.IndexedFile] = ()) -> None:
        """`own` are the user's files. They win over ours, and a later one over an earlier one."""
        self._own = own
        self._known: dict[str, Known | None] = {}
        self._metrics: dict[tuple[str, str], Metric] = {}

    def known(self, name: str) -> Known | None:
        """Returns what the files say of the metric, or None if they say nothing."""
        try:
            return self._known[name]
        except KeyError:
            if len(self._known) > _MAX_REMEMBERED:
                self._known, self._metrics = {}, {}
            self._known[name] = found = self._find(name)
            return found

    def entry(self, name: str) -> Entry:
        """The metric's entry, which is empty for an unknown one."""
        found = self.known(name)
        return found.entry if found else _NOTHING

    def metric(self, name: str, derivation: str = "raw") -> Metric:
        """The metric as it is read: `raw`, or as a `rate`, `mean`, `quantile` or `count` of events."""
        try:
            return self._metrics[name, derivation]
        except KeyError:
            found = self.known(name)
            metric = Metric(name, derivation, self.entry(name), found.source if found else "")
            self._metrics[name, derivation] = metric
            return metric

    def meaning(self, signal: Signal) -> Meaning:
        """What the signal's name, labels and expression say. `with_meanings` adds what a frame shows."""
        name = signal.name or signal.id.partition("{")[0]
        if signal.derivation == "expression" and name == RESTARTS:
            return self.metric(name, "count").meaning(signal.labels)
        # Where the catalogue knows a recorded series by name, as Sloth's, it need not follow the rule.
        text = signal.definition if signal.definition and not self._lists(name) else ""
        if not text and signal.derivation != "expression" and not _picks_statuses(signal):
            return self.metric(name, signal.derivation).meaning(signal.labels)
        # Restarts that were counted from a file's column have a window, but no PromQL to read.
        is_counted_here = signal.derivation == "expression" and signal.window and not signal.query
        reading = promql.read(text or signal.query or signal.id)
        if reading is None or not reading.metric or is_counted_here:
            return self.metric(name, "count").meaning(signal.labels)
        return ExpressionReader(self.metric, signal.labels).meaning(reading)

    def _lists(self, name: str) -> bool:
        found = self.known(name)
        return bool(found and found.listed and (found.entry.kind or found.entry.topic))

    def limits(self, signal: Signal) -> tuple[Limit, ...]:
        """Where the signal's limit may be read."""
        return self.metric(signal.name, signal.derivation).limits(signal.labels)

    def unused_keys(self, metrics: Iterable[str]) -> list[str]:
        """The keys in the user's files that describe none of these metrics, perhaps for a typing error."""
        names = {spelling for name in metrics for spelling in _spellings(name)} if self._own else set()
        return [key for indexed in self._own for key in indexed.keys_without(names)]

    def _find(self, name: str) -> Known | None:
        names = _spellings(name)
        first = re.split("[_:]", names[0], maxsplit=1)[0]
        ours = _read([file.indexed for file in loading.built_in_by_first_word().get(first, ())], names)
        if ours is None and name.count(":") > 1:
            ours = self._recorded(name)
        for indexed in self._own:
            ours = _read([indexed], names, ours) or ours
        return ours

    def _recorded(self, name: str) -> Known | None:
        """Returns, for a recording rule named level:metric:operations, what is known of its metric."""
        _, metric, operations = name.split(":", 2)
        found = self.known(metric) if ":" not in metric else None
        if found is None or not found.listed or found.entry.kind == "bookkeeping":
            return None
        is_share = "ratio" in operations
        fields = {"type": "", "core": False, **({"limit": (), "unit": "ratio"} if is_share else {})}
        return replace(found, entry=found.entry.model_copy(update=fields), listed=False)


def _picks_statuses(signal: Signal) -> bool:
    """Whether it is a rate of several statuses, such as `code=~"5.."`, that only its PromQL tells."""
    picked = _INEXACT_MATCHER.findall(signal.query) if signal.derivation == "rate" else ()
    return any(label not in signal.labels and statuses.is_status(label) for label in picked)


def _spellings(name: str) -> list[str]:
    """The name, then its histogram's, then that without a unit."""
    exact = spelled(name)
    family = _PARTS.sub("", exact)
    return list(dict.fromkeys((exact, family, _ADDED_UNIT.sub("", family))))


def _read(
    files: Iterable[loading.IndexedFile], names: Sequence[str], base: Known | None = None
) -> Known | None:
    """Lays the most specific file's entries over `base`, each over the less specific ones."""
    best: tuple[int, loading.IndexedFile, list[Entry]] | None = None
    for indexed in files:
        layers = indexed.matching(names[:2])
        for at, name in enumerate(names):
            if exact := indexed.exact(name, as_histogram=at > 0):
                layers += ((10_000 - at, entry) for entry in exact)
                break
        entries = [entry for _, entry in layers]
        owned = names[0].startswith(tuple(map(str.lower, indexed.header.prefixes)))
        if not layers and (not owned or _is_generic_name(names[0])):
            continue
        rank = layers[-1][0] if layers else 0
        if best is None or rank > best[0]:
            unlisted = [_UNLISTED] if owned and base is None else []
            best = rank, indexed, [*unlisted, indexed.header.defaults, *entries]
    if best is None:
        return None
    rank, indexed, entries = best
    fields = _set_fields(base.entry) if base else {}
    for entry in entries:
        if entry.kind or entry.topic:
            fields = {key: value for key, value in fields.items() if key not in _SENSE}
        elif "worse" in entry.model_fields_set or "name" in entry.model_fields_set:
            fields.pop("when", None)
        fields |= _set_fields(entry)
    header = base.file if base else indexed.header
    return Known(
        _NOTHING.model_copy(update=fields), indexed.name, header, rank > 0 or bool(base and base.listed)
    )


def _is_generic_name(name: str) -> bool:
    """Whether the name only looks like an exporter's, as `node_cpu` and `redis_pool_hits` do."""
    if name.split("_")[1:2] in (["pool"], ["client"], ["driver"]):
        return True
    return fallback.is_plain(name) and fallback.guess(name, "level").kind != "unknown"


def _set_fields(entry: Entry) -> dict[str, Any]:
    return {key: getattr(entry, key) for key in entry.model_fields_set}


@lru_cache(maxsize=8)
def _load(paths: tuple[str, ...]) -> Catalog:
    return Catalog(loading.read_user_files(paths) if paths else ())


def load(paths: Iterable[str] = ()) -> Catalog:
    """Our catalogue with the user's files over it. Each is read once. Raises InputError."""
    return _load(tuple(map(str, paths)))


def meaning_of(signal: Signal) -> Meaning:
    """The signal's meaning, looked up now if it came without one, as from a model of an earlier release."""
    return load().meaning(signal) if signal.meaning == UNKNOWN else signal.meaning


def programs() -> Mapping[str, tuple[str, ...]]:
    """For each of our files, the names that its software's processes and containers usually have."""
    return {file.name: file.programs for file in loading.built_in()}
