"""One metric's meaning, as its derivation and its labels change it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from connectors.meaning import KIND_OF_TOPIC, Meaning
from connectors.units import unit_in_name, unit_of
from plugin.catalog import fallback, statuses
from plugin.catalog.names import family_of, quantile_in, words_of
from plugin.catalog.schema import Case, Entry, Limit, Sense

QUANTILE = 0.95
"""The quantile that a histogram is read as."""

_WORSE: dict[str, Literal[-1, 0, 1]] = {"up": 1, "down": -1, "either": 0}
_FORMS: dict[str, fallback.Form] = {
    "rate": "rate",
    "count": "rate",
    "mean": "distribution",
    "quantile": "distribution",
}
_STATE_LABELS = ("state", "mode", "status", "type")
_SPARE = ("idle", "free", "available")
_TURNING_LABELS = frozenset(
    {*_STATE_LABELS, "quantile", "reporter", "span_kind", "condition", "unit", "Unit"}
)
_MAX_REMEMBERED = 2_000

Labels = Mapping[str, str]


class Metric:
    """A metric read in one way. It remembers its meaning for each set of the label values that matter."""

    def __init__(self, name: str, derivation: str, entry: Entry, source: str) -> None:
        self._name, self._entry, self._source = name, entry, source
        self._derivation = _recorded_as(name) if derivation == "raw" else derivation
        self._listed = bool(entry.kind or entry.topic)
        self._cased = {label for case in entry.when for label in case.labels}
        self._telling: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._meanings: dict[tuple[tuple[str, str], ...], Meaning] = {}

    def meaning(self, labels: Labels) -> Meaning:
        names = tuple(labels)
        if (telling := self._telling.get(names)) is None:
            telling = self._telling[names] = tuple(filter(self._tells, names))
        key = tuple([(label, labels[label]) for label in telling])
        if (meaning := self._meanings.get(key)) is None:
            if len(self._meanings) > _MAX_REMEMBERED:
                self._meanings = {}
            meaning = self._meanings[key] = self._read(dict(key))
        return meaning

    def guess(self) -> Meaning:
        """What the name's words alone suggest."""
        guessed = fallback.guess(self._name, _FORMS.get(self._derivation, "level"))
        return replace(guessed, family=family_of(self._name))

    def limits(self, labels: Labels) -> tuple[Limit, ...]:
        case = self._case(labels)
        return case.limit if case and (case.limit or _stands_alone(case)) else self._entry.limit

    def _tells(self, label: str) -> bool:
        return label in _TURNING_LABELS or label.replace(".", "_") in self._cased or statuses.is_status(label)

    def _case(self, labels: Labels) -> Case | None:
        if not self._entry.when:
            return None
        values = {label.replace(".", "_"): value for label, value in labels.items()}
        for case in self._entry.when:
            if all(re.fullmatch(p, values.get(label, ""), re.IGNORECASE) for label, p in case.labels.items()):
                return case
        return None

    def _read(self, labels: Labels) -> Meaning:
        entry, case = self._entry, self._case(labels)
        if entry.kind == "bookkeeping" and case is None:
            # Most metrics end here.
            unit = entry.unit or getattr(unit_in_name(self._name), "name", "")
            unit = f"{unit} per second".strip() if self._derivation == "rate" else unit
            return Meaning(
                "bookkeeping",
                "",
                self._name,
                unit,
                0,
                self._source,
                self._name,
                entry.host,
                reporter=entry.reporter,
                next_step=entry.next_step,
            )
        meaning = self.guess()
        if "unit" in entry.model_fields_set:
            meaning = replace(meaning, unit=entry.unit)
        elif not meaning.unit and (unit := unit_of(labels.get("Unit") or labels.get("unit", ""))):
            meaning = replace(meaning, unit=unit.name)
        meaning = self._told(entry, meaning)
        if self._listed or "host" in entry.model_fields_set:
            meaning = replace(meaning, host=entry.host)
        meaning = replace(meaning, reporter=entry.reporter)
        if case:
            meaning = self._told(case, meaning)
        elif not self._listed:
            meaning = _in_state(meaning, labels)
        if self._counts_observations():
            meaning = self._of_observations(meaning)
        if meaning.kind in ("traffic", "unknown") and meaning.topic != "bytes" and not _stands_alone(case):
            meaning = _with_status(meaning, labels)
        if entry.type == "uptime" and self._derivation == "raw":
            return replace(meaning, name="uptime", worse=-1)
        meaning = with_quantile(_with_side(meaning, labels), self._quantile(labels))
        return replace(meaning, unit=self._unit(meaning))

    def _told(self, sense: Sense, meaning: Meaning) -> Meaning:
        """Returns the meaning overridden by what an entry, or one of its cases, says."""
        if kind := KIND_OF_TOPIC[sense.topic] if sense.topic else sense.kind:
            worse = fallback.usual_direction(kind, sense.topic)
            name = kind if kind in ("latency", "errors") else self._name
            outbound = meaning.outbound and sense is not self._entry
            meaning = replace(meaning, kind=kind, topic=sense.topic, worse=worse, name=name, next_step="")
            meaning = replace(meaning, outbound=outbound)
        return replace(
            meaning,
            name=sense.name or meaning.name,
            worse=_WORSE[sense.worse] if sense.worse else meaning.worse,
            outbound=meaning.outbound if sense.outbound is None else sense.outbound,
            next_step=sense.next_step or meaning.next_step,
            source=self._source if kind or sense.worse or sense.name else meaning.source,
        )

    def _counts_observations(self) -> bool:
        """Whether it is the `_count` of a histogram that times or sizes something."""
        if self._derivation not in ("rate", "count") or not self._name.endswith(("_count", "_bucket")):
            return False
        timed = fallback.guess(self._name.rpartition("_")[0], "distribution")
        return self._entry.type != "counter" and bool(
            self._entry.counts or self._entry.kind == "latency" or timed.unit or timed.kind == "latency"
        )

    def _of_observations(self, meaning: Meaning) -> Meaning:
        timed = meaning if self._listed else fallback.guess(self._name.rpartition("_")[0], "distribution")
        topic = self._entry.counts or ("requests" if timed.kind == "latency" else "")
        if not topic:
            return replace(meaning, kind="bookkeeping", topic="", name=self._name, unit="", worse=0)
        if not self._listed and "job" in fallback.vocabulary_words(self._name):
            topic = "consumed"
        kind, name = KIND_OF_TOPIC[topic], "traffic" if topic == "requests" else "work done"
        worse, source = fallback.usual_direction(kind, topic), timed.source
        return replace(meaning, kind=kind, topic=topic, name=name, unit="", worse=worse, source=source)

    def _quantile(self, labels: Labels) -> float | None:
        if self._derivation == "quantile":
            return QUANTILE
        given = labels.get("quantile", "")
        return float(given) if re.fullmatch(r"0?\.\d+", given) else quantile_in(self._name)

    def _unit(self, meaning: Meaning) -> str:
        if meaning.topic == "restarts" and self._derivation == "count":
            return ""
        if self._derivation != "rate" or meaning.unit.endswith("per second"):
            return meaning.unit
        if meaning.unit == "seconds" and meaning.topic == "cpu":
            return "cores"
        return f"{meaning.unit} per second".strip()


def _stands_alone(case: Case | None) -> bool:
    """Whether the case has a kind or topic of its own, and does not merely adjust its entry's."""
    return case is not None and bool(case.kind or case.topic)


def _recorded_as(name: str) -> str:
    """How a recording rule named level:metric:operations derived its values."""
    operations = set(words_of(name.rpartition(":")[2])) if name.count(":") > 1 else set()
    if operations & {"ratio", "quantile", "mean"} or quantile_in(name):
        return "raw"
    return "rate" if operations & {"rate", "irate"} else "raw"


def _in_state(meaning: Meaning, labels: Labels) -> Meaning:
    """Returns the meaning as a state label changes it.

    `state="idle"` reverses the bad direction, and `state="failed"` makes a state gauge an outage.
    """
    state = next((labels[label].lower() for label in _STATE_LABELS if label in labels), "")
    if meaning.kind == "saturation" and meaning.worse > 0 and state in _SPARE:
        return replace(meaning, name=f"{'idle' if state == 'idle' else 'free'} {meaning.name}", worse=-1)
    if meaning.topic in ("up", "ready") and labels.get("condition", "").lower() in ("false", "unknown"):
        return replace(meaning, topic="failed", name="not ready", worse=1)
    if meaning.kind == "unknown" and words_of(meaning.name)[-1:] in (["state"], ["status"], ["phase"]):
        source = f"its state ({state})"
        if state in ("failed", "down", "dead", "unhealthy", "crashed", "offline", "error"):
            return replace(meaning, kind="outage", topic="failed", worse=1, source=source)
        if state in ("up", "running", "active", "healthy", "ready", "online"):
            return replace(meaning, kind="outage", topic="up", worse=-1, source=source)
    return meaning


def _with_status(meaning: Meaning, labels: Labels) -> Meaning:
    for label, value in labels.items():
        # An aggregate's labels hold the pattern that selected its series.
        operator = "=~" if re.search(r"[|\[*+]|\.\.", value) else "="
        if statuses.selects_failures(label, operator, value):
            return as_errors(meaning)
    return meaning


def as_errors(meaning: Meaning) -> Meaning:
    source = meaning.source if meaning.kind != "unknown" else "its status label"
    name = "outbound errors" if meaning.name.startswith("outbound") else "errors"
    return replace(meaning, kind="errors", topic="", name=name, worse=1, source=source)


def _with_side(meaning: Meaning, labels: Labels) -> Meaning:
    """Returns the meaning marked as outbound, if a mesh's or a tracer's labels say the caller reported it."""
    if meaning.kind not in ("latency", "errors", "traffic"):
        return meaning
    by_caller = labels.get("reporter") == "source" or labels.get("span_kind", "").upper().endswith("CLIENT")
    if not (by_caller or meaning.outbound):
        return meaning
    plain = meaning.name in ("latency", "errors", "traffic")
    return replace(meaning, outbound=True, name=f"outbound {meaning.name}" if plain else meaning.name)


def with_quantile(meaning: Meaning, quantile: float | None) -> Meaning:
    if quantile is None or meaning.kind != "latency" or not meaning.name.endswith("latency"):
        return meaning
    rest = meaning.name.removeprefix("outbound ")
    return replace(meaning, name=f"{meaning.name.removesuffix(rest)}p{quantile * 100:g} {rest}")
