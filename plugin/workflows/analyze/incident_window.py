"""Where in the data an incident begins, and which signal is its symptom."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError
from connectors.frame import Frame
from connectors.times import format_time
from detectors.arrays import Indices, median
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import LEVEL_POINTS, MINOR, RELATIVE_FLOOR
from detectors.ranking.signals import Traits

# Rules may be evaluated in the past: 30 s by vmalert, and by others as far as their `query_offset` says.
_LONGEST_RULE_DELAY = 120.0


def first_column(frame: Frame, start: float, end: float, start_is_alert: bool) -> int:
    """The interval's first column. Raises InputError unless there are samples both in it and before it."""
    if not frame.signals or not len(frame.times):
        raise InputError("There are no signals to analyse; check the source and what the settings exclude.")
    first = int(np.searchsorted(frame.times, start))
    width = int(np.searchsorted(frame.times, end, "right"))
    span = f"the data runs from {format_time(frame.times[0])} to {format_time(frame.times[-1])}"
    if start_is_alert and width > 1:
        return min(max(first, 1), width - 1)
    if first >= width:
        raise InputError(
            f"No sample lies between {format_time(start)} and {format_time(end)}; {span}, "
            "so check the times and their zone (--timezone)."
        )
    if first == 0:
        raise InputError(
            f"There is no history before {format_time(start)} to compare with; {span}, "
            "so start later or give more data."
        )
    return first


def alerted_column(frame: Frame, first: int, traits: Traits, symptoms: Sequence[str]) -> int:
    """The column at which the alerts' signals crossed: `first`, or earlier if they had recovered by then."""
    rows = _rows_of(symptoms, frame)
    soonest = max(int(np.searchsorted(frame.times, frame.times[first] - _LONGEST_RULE_DELAY)), 1)
    crossed = np.count_nonzero(traits.take(rows).limits.crossed(frame.values[rows, soonest:]), axis=0) > 0
    if not crossed.any() or crossed[first - soonest :].any():
        return first
    beginnings = np.flatnonzero(crossed & ~np.r_[False, crossed[:-1]])
    return soonest + int(beginnings[-1])


def _rows_of(symptoms: Sequence[str], frame: Frame) -> Indices:
    return np.array([frame.row_of[name] for name in symptoms if name in frame.row_of], dtype=np.intp)


def leading_symptom(frame: Frame, first: int, traits: Traits, symptoms: Sequence[str]) -> int | None:
    """The row of the first symptom that got worse, or else of the first. One rule can match many series."""
    rows = _rows_of(symptoms, frame)
    if len(rows) > 1:
        alone = Anomalies.of(
            frame.times, frame.values[rows], frame.unknown[rows], first, traits.take(rows), None
        )
        return int(rows[np.argmax(alone.anomalous & alone.harmful)])
    return int(rows[0]) if len(rows) else None


def with_symptom_placed(frame: Frame, symptom: int, traits: Traits) -> Frame | None:
    """The frame with the alert's signal in the component whose signal it repeats, if it needs and has one.

    A rule that sums away its labels names no component.
    """
    if np.count_nonzero(traits.component == traits.component[symptom]) > 1:
        return None
    rows = np.flatnonzero(
        (traits.role == traits.role[symptom]) & (traits.component != traits.component[symptom])
    )
    own = frame.values[symptom, -2 * LEVEL_POINTS :]
    # Measured against the symptom's own variation, since all flat signals are alike.
    variation = median(np.abs(np.diff(own)))
    distance = median(np.abs(frame.values[rows, -2 * LEVEL_POINTS :] - own))
    repeated = rows[distance < RELATIVE_FLOOR * variation]
    if len(np.unique(traits.component[repeated])) != 1:
        return None
    signals = list(frame.signals)
    signals[symptom] = replace(signals[symptom], component=signals[repeated[0]].component)
    return replace(frame, signals=tuple(signals))


def traced_back(frame: Frame, first: int, traits: Traits, symptom: int | None, start_is_alert: bool) -> int:
    """The incident's first column: no later than its symptom, and for an alert early enough for the cause."""
    began, blur = first, 0.0
    if symptom is not None:
        row = slice(symptom, symptom + 1)
        alone = Anomalies.of(frame.times, frame.values[row], frame.unknown[row], first, traits.take(row), 0)
        if alone.alarmed:
            began, blur = min(first, int(alone.found.onset[0])), frame.signals[symptom].window
    if start_is_alert:
        sooner = int(np.searchsorted(frame.times, frame.times[began] - blur)) - 2
        # Looking for a cause before its symptom must leave a young server most of its history.
        began = max(sooner, began - int(began * MINOR))
    return max(began, 1)
