"""The meaning of PromQL, from what it computes and the meanings of the metrics that it reads."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from connectors.meaning import Meaning
from connectors.promql import MetricReading
from connectors.units import SPELLINGS, per_second, unit_of
from plugin.catalog import fallback, statuses
from plugin.catalog.meanings import Metric, as_errors, with_quantile

_DERIVATIONS = {"rate": "rate", "increase": "count", "changes": "count", "mean": "mean", "quantile": "mean"}
_OPPOSITES = {
    "errors": "success rate",
    "success rate": "errors",
    "availability": "errors",
    "hit ratio": "miss ratio",
    "requests that are fast enough": "slow requests",
    "up": "down",
    "available replicas": "unavailable replicas",
    "ready replicas": "unready replicas",
}


class ExpressionReader:
    """Works out what a PromQL expression means from the metrics that it reads."""

    def __init__(self, metric: Callable[[str, str], Metric], labels: Mapping[str, str]) -> None:
        """`labels` are those of the expression's result."""
        self._metric, self._labels = metric, labels

    def meaning(self, reading: MetricReading) -> Meaning:
        meaning = self._of_form(reading)
        if reading.complement:
            meaning = _opposite(meaning)
            meaning = replace(meaning, unit=meaning.unit if meaning.unit == "percent" else "ratio")
        if reading.scale < 0:
            meaning = replace(meaning, worse=_with_worse_reversed(meaning).worse)
        return _scaled(meaning, abs(reading.scale))

    def _of_form(self, reading: MetricReading) -> Meaning:
        if reading.form == "ratio":
            return self._ratio(reading)
        if reading.left and reading.right:
            left, right = self.meaning(reading.left), self.meaning(reading.right)
            if reading.form == "difference":
                return self._difference(reading, left, right)
            first = left if left.kind != "unknown" else right
            return first if reading.form == "sum" else replace(first, unit="")
        meaning = self._of_metric(reading)
        if reading.form == "absence":
            return replace(meaning, kind="outage", topic="failed", name="missing series", unit="", worse=1)
        if reading.form == "age":
            return _age(meaning, reading)
        if reading.form == "count":
            return _count(replace(meaning, unit=""), reading.where)
        if reading.form == "slope":
            return replace(
                meaning, name=f"growth of {meaning.name}", unit=f"{meaning.unit} per second".strip()
            )
        if reading.form == "forecast":
            return replace(meaning, name=f"forecast of {meaning.name}")
        if reading.form in ("changes", "other"):
            flaps = reading.form == "changes" and meaning.topic in ("up", "ready")
            changes = replace(meaning, topic="failed", name=f"changes of {meaning.name}", worse=1)
            return replace(changes if flaps else meaning, unit="")
        return with_quantile(meaning, reading.quantile)

    def _of_metric(self, reading: MetricReading) -> Meaning:
        picked = {m.label: m.value for m in reading.matchers if m.operator in ("=", "=~")}
        metric = self._metric(reading.metric, _DERIVATIONS.get(reading.form, "raw"))
        meaning = metric.meaning({**picked, **self._labels})
        if meaning.kind == "bookkeeping":
            # What a rule computes with is worth a look, as MemTotal is in `MemTotal - MemAvailable`.
            guessed = metric.guess()
            kept = guessed if guessed.kind != "bookkeeping" else replace(guessed, kind="unknown")
            meaning = replace(kept, unit=meaning.unit, host=meaning.host, reporter=meaning.reporter)
        if meaning.kind in ("traffic", "unknown") and _selects(reading, failures=True):
            return as_errors(meaning)
        return meaning

    def _ratio(self, reading: MetricReading) -> Meaning:
        part, whole = reading.left or replace(reading, form="value", scale=1.0), reading.right
        meaning = self.meaning(replace(part, complement=False) if part is not reading.left else part)
        of = self.meaning(whole) if whole else meaning
        if meaning.unit.endswith("seconds per second") and of.kind == "traffic":
            unit = meaning.unit.removesuffix(" per second")
            return replace(meaning, kind="latency", topic="", name="latency", unit=unit, worse=1)
        if whole and whole.form == "count" and part.form != "count":
            return meaning
        meaning, words = replace(meaning, unit="ratio"), fallback.vocabulary_words(part.metric)
        if whole is None or any(matcher.label == "le" for matcher in part.matchers):
            return replace(meaning, kind="latency", topic="", name="requests that are fast enough", worse=-1)
        if meaning.kind not in ("traffic", "unknown"):
            return meaning
        if _selects(part, failures=False) or {"success", "successful", "succeeded", "good"} & set(words):
            return replace(meaning, kind="errors", topic="", name="success rate", worse=-1)
        if "hit" in words:
            return replace(meaning, kind="saturation", topic="evictions", name="hit ratio", worse=-1)
        if part.matchers != whole.matchers and any(statuses.is_status(m.label) for m in part.matchers):
            # A rule that watches the share of some statuses takes them for failures, as with `4..`.
            return as_errors(meaning) if not _takes_good(part) else meaning
        return meaning

    def _difference(self, reading: MetricReading, left: Meaning, right: Meaning) -> Meaning:
        if reading.right and any(matcher.label == "le" for matcher in reading.right.matchers):
            return replace(left, kind="latency", topic="", name="slow requests", worse=1)
        if left.kind == "traffic" and reading.right and _selects(reading.right, failures=False):
            return as_errors(left)
        if (left.topic, right.topic) == ("produced", "consumed"):
            return replace(right, kind="saturation", topic="backlog", name="backlog", worse=1)
        is_whole = left.kind in ("change", "unknown") or (right.worse < 0 < left.worse)
        if is_whole and right.kind in ("saturation", "outage") and not (reading.left and reading.left.left):
            return _opposite(right)
        return left


def _selects(reading: MetricReading, *, failures: bool) -> bool:
    """Whether its matchers pick the failed requests or, without `failures`, only the good ones."""
    found = [statuses.selects_failures(m.label, m.operator, m.value) for m in reading.matchers]
    return True in found if failures else True not in found and False in found and _takes_good(reading)


def _takes_good(reading: MetricReading) -> bool:
    """Whether its matchers on statuses let a successful request through."""
    return all(
        any(matcher.matches({matcher.label: good}) for good in statuses.SUCCESSES)
        for matcher in reading.matchers
        if statuses.is_status(matcher.label)
    )


def _with_worse_reversed(meaning: Meaning) -> Meaning:
    """Returns the meaning with its bad direction reversed."""
    return replace(meaning, worse=-1 if meaning.worse > 0 else 1 if meaning.worse < 0 else 0)


def _opposite(meaning: Meaning) -> Meaning:
    """Returns the meaning of the rest of the whole: used for free, errors for successes."""
    name = meaning.name
    if name.startswith(("free ", "idle ")):
        name = name[5:]
    elif name.removeprefix("outbound ") in _OPPOSITES:
        plain = name.removeprefix("outbound ")
        name = name.removesuffix(plain) + _OPPOSITES[plain]
    elif meaning.kind == "saturation" and meaning.worse > 0:
        name = f"free {name}"
    else:
        name = f"the rest of {name}"
    topic = "failed" if meaning.topic in ("up", "ready") else meaning.topic
    return replace(_with_worse_reversed(meaning), name=name, topic=topic)


def _count(meaning: Meaning, where: tuple[str, float] | None) -> Meaning:
    """Returns the meaning of a count of series: `count(up == 0)` is bad rising, `count(up)` falling."""
    if where is None:
        return meaning if meaning.kind == "outage" else replace(meaning, kind="unknown", topic="", worse=0)
    operator, number = where
    picks_low = operator in ("<", "<=") or (operator, number) in (("==", 0), ("!=", 1))
    if not picks_low:
        return meaning
    return _opposite(meaning) if meaning.kind == "outage" else _with_worse_reversed(meaning)


def _age(meaning: Meaning, reading: MetricReading) -> Meaning:
    if meaning.topic == "restarts":
        return replace(meaning, name="uptime", unit="seconds", worse=-1)
    name = f"time {'since' if reading.scale > 0 else 'until'} {reading.metric}"
    return replace(meaning, kind="unknown", topic="", name=name, unit="seconds", worse=1)


def _scaled(meaning: Meaning, scale: float) -> Meaning:
    """The meaning in the unit that `scale` times its values have."""
    if math.isclose(scale, 1):
        return meaning
    if math.isclose(scale, 100) and meaning.unit in ("", "ratio", "cores", "seconds per second"):
        return replace(meaning, unit="percent")
    if meaning.kind == "errors" and meaning.unit == "ratio" and meaning.worse > 0:
        return replace(meaning, name="error budget burn rate", unit="")
    unit = unit_of(meaning.unit)
    for other in (*SPELLINGS.values(), *map(per_second, SPELLINGS.values())) if unit else ():
        if unit and other.base == unit.base and math.isclose(other.factor * scale, unit.factor):
            return replace(meaning, unit=other.name)
    return replace(meaning, unit="")
