"""The API's answers as arrays and records."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from connectors.alert import Alert
from connectors.rules import AlertingRule, RecordingRule

_VALUES = b'"values":[['
# Prometheus keeps milliseconds, so a time on the grid can be off by one.
_TIME_TOLERANCE = 0.0015


@dataclass(frozen=True)
class Sample:
    labels: Mapping[str, str] = field(hash=False)
    value: float
    is_histogram: bool = False
    """A native histogram has no one value; `value` is then NaN."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A range query's series on the grid that was asked for. Missing and infinite points are NaN."""

    labels: list[dict[str, str]]
    values: NDArray[np.float64]
    samples: int = 0
    """What the server read for it."""
    partial: str = ""
    """The server's warning, if some of its stores did not answer. Missing points are then unknown."""

    def take(self, rows: list[int]) -> "Matrix":
        return Matrix([self.labels[row] for row in rows], self.values[rows], partial=self.partial)


def parse_answer(body: bytes) -> Any:
    """JSON in which each series' `values` is an array of (time, value) rows. Raises ValueError.

    A list and a string for each point cost several times the transfer. So each series' points are cut
    out and read as one flat list of numbers. The marker cannot occur inside a string, where its quotes
    would be escaped.
    """
    arrays: list[NDArray[np.float64]] = []
    rest, position = [], 0
    while (found := body.find(_VALUES, position)) >= 0:
        end = body.find(b"]]", found)
        if end < 0:
            raise ValueError("the answer is cut off")
        numbers = body[found + len(_VALUES) : end].translate(None, b'[]"')
        if b"N" in numbers or b"I" in numbers:
            for word in (b"NaN", b"+Inf", b"-Inf"):
                numbers = numbers.replace(word, b"null")
        try:
            flat = orjson.loads(b"[%b]" % numbers)
        except orjson.JSONDecodeError:
            # Another server's spelling of numbers.
            return orjson.loads(body)
        rest.append(body[position:found] + b'"values":%d' % len(arrays))
        arrays.append(_as_array(flat).reshape(-1, 2))
        position = end + 2
    answer = orjson.loads(b"".join([*rest, body[position:]]) if rest else body)
    if arrays:
        for series in answer["data"]["result"]:
            if isinstance(series.get("values"), int):
                series["values"] = arrays[series["values"]]
    return answer


def _as_array(numbers: list[float | None]) -> NDArray[np.float64]:
    """Packing is much faster than NumPy's conversion, but cannot turn None into NaN."""
    try:
        return np.frombuffer(struct.Struct(f"{len(numbers)}d").pack(*numbers))
    except struct.error:
        return np.array(numbers, dtype=np.float64)


def points_of(series: Mapping[str, Any]) -> NDArray[np.float64]:
    """(time, value) rows. A native histogram has none."""
    return np.asarray(series.get("values", ()), dtype=np.float64).reshape(-1, 2)


def labels_of(series: Mapping[str, Any]) -> dict[str, str]:
    labels = series.get("metric") or {}
    if not isinstance(labels, dict):
        raise TypeError("labels are not a mapping")
    return labels


def matrix_of(result: list[Any], start: float, step: float, count: int) -> Matrix:
    """If the server shifted the grid, each point goes to our next time, never before it was known."""
    values = np.full((len(result), count), np.nan)
    for row, series in zip(values, result, strict=True):
        points = points_of(series)
        if len(points) == count and abs(points[0, 0] - start) <= _TIME_TOLERANCE:
            row[:] = points[:, 1]
            continue
        columns = np.ceil((points[:, 0] - start - _TIME_TOLERANCE) / step)
        inside = (columns >= 0) & (columns < count)
        row[columns[inside].astype(np.intp)] = points[inside, 1]
    values[np.isinf(values)] = np.nan
    return Matrix([labels_of(series) for series in result], values)


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    """Consecutive stretches of one query, as one."""
    keys = [[tuple(sorted(labels.items())) for labels in part.labels] for part in parts]
    rows = {key: row for row, key in enumerate(sorted({key for found in keys for key in found}))}
    blocks = [np.full((len(rows), part.values.shape[1]), np.nan) for part in parts]
    for block, part, found in zip(blocks, parts, keys, strict=True):
        block[[rows[key] for key in found]] = part.values
    return _united([dict(key) for key in rows], np.hstack(blocks), parts)


def stacked(parts: Sequence[Matrix]) -> Matrix:
    """Different series on one grid, as one."""
    labels = [labels for part in parts for labels in part.labels]
    return _united(labels, np.vstack([part.values for part in parts]), parts)


def _united(labels: list[dict[str, str]], values: NDArray[np.float64], parts: Sequence[Matrix]) -> Matrix:
    return Matrix(labels, values, sum(part.samples for part in parts), max(part.partial for part in parts))


def samples_of(result: list[Any]) -> list[Sample]:
    if result and not isinstance(result[0], dict):
        return [Sample({}, float(result[1]))]
    return [
        Sample(labels_of(series), float(series["value"][1]))
        if "value" in series
        else Sample(labels_of(series), math.nan, is_histogram="histogram" in series)
        for series in result
    ]


def rules_of(data: Mapping[str, Any]) -> list[AlertingRule]:
    return [
        AlertingRule(
            str(rule["name"]),
            str(rule["query"]),
            float(rule.get("duration") or 0),
            dict(rule.get("labels") or {}),
            tuple(alert_of(one, str(rule["query"])) for one in rule.get("alerts") or () if is_active(one)),
            float(group.get("interval") or 0),
        )
        for group in data.get("groups") or ()
        for rule in group.get("rules") or ()
        if rule.get("type", "alerting") == "alerting"
    ]


def recording_rules_of(data: Mapping[str, Any]) -> list[RecordingRule]:
    return [
        RecordingRule(str(rule["name"]), str(rule["query"]), dict(rule.get("labels") or {}))
        for group in data.get("groups") or ()
        for rule in group.get("rules") or ()
        if rule.get("type") == "recording"
    ]


def is_active(alert: Mapping[str, Any]) -> bool:
    return str(alert["state"]).lower() in ("pending", "firing") and bool(alert.get("activeAt"))


def alert_of(alert: Mapping[str, Any], expression: str = "") -> Alert:
    return Alert(
        labels=dict(alert["labels"]),
        starts_at=datetime.fromisoformat(alert["activeAt"]).timestamp(),
        state="firing" if alert["state"].lower() == "firing" else "pending",
        annotations=dict(alert.get("annotations") or {}),
        expression=expression,
    )
