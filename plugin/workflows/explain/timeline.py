"""When the system was in trouble: in this incident, and while other alerts were active."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from alert_rules.backtest import FiringSpan, Span, firings, joined
from connectors import promql
from connectors.frame import Frame
from connectors.rules import GENERATED
from detectors.arrays import Flags, Floats
from plugin.signals.observation import Observation, Threshold

MOST_STEPS = 81_000
"""Read from a server for one query of a back-test: two weeks at 15 s."""
MARGIN_STEPS = 8
"""A fault begins before its alert is pending, and rates remember it after it has ended."""
_FOLLOWED_SECONDS = 3600.0
# An alert that is active for more of the time than this marks no incident; all together may fill the second.
_ROUTINE_SHARE, _MOST_TROUBLED_SHARE = 0.5, 0.7
# The trouble began at most this long before its mark, unless its signals show an earlier onset.
_LONGEST_LEAD = 3600.0
_USERS = promql.selector("ALERTS", None, *(promql.Matcher(k, "!=", v) for k, v in GENERATED.items()))
_ALERTS = f"group by (alertname, alertstate) ({_USERS})"


@dataclass(frozen=True)
class Archive:
    """A server that can be asked for a rule's own queries, at every step of the history."""

    query_range: Callable[[str, float, float, float], Frame]
    history: float
    now: float
    """Up to when its data is complete. What follows an incident shows whether a rule clears."""

    def read(self, query: str, frame: Frame, step: float) -> Frame:
        """The query's series over the history, and up to an hour after the frame. Raises ServerError."""
        end = max(frame.times[-1], min(self.now, frame.times[-1] + _FOLLOWED_SECONDS)) // step * step
        steps = min(max(self.history, end - frame.times[0]) // step, MOST_STEPS, end // step)
        return self.query_range(query, end - steps * step, end, step)


@dataclass(frozen=True)
class Timeline:
    marked: Span
    incident: Span
    """From the earliest that a rule may begin to fire for it, to the latest that it must have cleared."""
    alerted: bool
    """Whether an alert or a threshold tells when the incident was over. Else only its mark does."""
    alert_at: float | None
    troubles: Sequence[Span] = ()
    """The other periods in which alerts were active."""
    recurrences: Sequence[Span] = ()
    """The other periods that are known to hold the same trouble."""

    def kind_of(self, firing: FiringSpan) -> Literal["incident", "recurrence", "alert", "other"]:
        """The kind of period that the firing begins in. One already under way says nothing of the next."""
        if self.incident[0] <= firing.start <= self.incident[1] and firing.end >= self.marked[0]:
            return "incident"
        if _within(firing.start, self.recurrences) or _within(firing.start, [self.incident]):
            return "recurrence"
        return "alert" if _within(firing.start, self.troubles) else "other"

    def seconds_outside(self, start: float, end: float) -> float:
        spans = joined((self.incident, *self.troubles, *self.recurrences))
        inside = sum(max(0.0, min(end, last) - max(start, first)) for first, last in spans)
        return round(end - start - inside, 3)

    def recurring(self, spans: Iterable[Span], step: float) -> "Timeline":
        """A copy with more periods of the same trouble. One that leads up to the incident is its start."""
        spans = _widened(spans, step)
        first, last = self.incident
        start = min([first, *(span[0] for span in spans if span[0] < first <= span[1])])
        # What has lasted since the incident before is left over from that one.
        start = max([start, *(span[1] for span in self.troubles if span[1] <= first)])
        others = [span for span in spans if span[1] < first or span[0] > last]
        return replace(self, incident=(start, last), recurrences=[*self.recurrences, *others])


def timeline_of(
    observation: Observation, marked: Span, step: float, archive: Archive | None, alert_at: float | None
) -> Timeline:
    """The timeline, from the rules' thresholds and the server's record of alerts. Raises ServerError."""
    frame = observation.frame
    crossings = {
        id_: _runs(frame.times, crossed(frame.values[frame.row_of[id_]], threshold))
        for id_, threshold in observation.thresholds.items()
        if id_ in frame.row_of
    }
    symptom = next((id_ for id_ in observation.symptoms if id_ in crossings), None)
    crossed_at = _first_start(crossings[symptom], marked) if symptom else None
    if archive is None:
        return _timeline(
            crossings.values(), frame, marked, step, crossed_at if alert_at is None else alert_at
        )
    active, fired = _alerts(archive.read(_ALERTS, frame, step))
    if symptom and (query := frame.signals[frame.row_of[symptom]].query):
        later = archive.read(query, frame, step)
        beyond = crossed(later.values, observation.thresholds[symptom])
        crossings[symptom] = _runs(later.times, beyond) or crossings[symptom]
    starts = (alert_at, _first_start(fired, (crossed_at or marked[0], marked[1])), crossed_at)
    alert_at = next((at for at in starts if at is not None), None)
    return _timeline([*crossings.values(), *active], frame, marked, step, alert_at)


def _timeline(
    alerts: Iterable[list[Span]], frame: Frame, marked: Span, step: float, alert_at: float | None
) -> Timeline:
    """The timeline, given for each alert or threshold when it was active."""
    first, margin = float(frame.times[0]), MARGIN_STEPS * step
    history = max(marked[0] - first, step)

    def share(spans: Iterable[Span]) -> float:
        return sum(max(0.0, min(end, marked[0]) - max(start, first)) for start, end in spans) / history

    spans: list[Span] = []
    own: list[Span] = []
    for runs in sorted((runs for runs in alerts if share(runs) <= _ROUTINE_SHARE), key=share):
        own += (run for run in joined(runs, margin) if FiringSpan(*run).overlaps(*marked))
        if share(together := joined([*spans, *runs])) <= _MOST_TROUBLED_SHARE:
            spans = together
    leeway = max(margin, min(marked[1] - marked[0], _LONGEST_LEAD))
    start = min([marked[0] - leeway, *(run[0] - margin for run in own)])
    end = max([marked[1], *(run[1] for run in own)]) + (margin if own else leeway)
    others = _widened(
        (span for span in spans if not any(FiringSpan(*span).overlaps(*run) for run in own)), step
    )
    # A firing that began in the incident before belongs to that one.
    start = max([start, *(span[1] for span in others if span[1] < marked[0])])
    return Timeline(marked, (start, end), bool(own), alert_at, others)


def _alerts(series: Frame) -> tuple[list[list[Span]], list[Span]]:
    """For each alert's name, when it was pending or firing on its way to fire; and when any was firing."""
    rows = defaultdict(list)
    for row, signal in enumerate(series.signals):
        rows[signal.labels.get("alertname")].append(row)
    present = ~np.isnan(series.values)
    firing = np.array([signal.labels.get("alertstate") == "firing" for signal in series.signals], dtype=bool)
    active, fired = [], []
    for own in rows.values():
        fired += (spans := _runs(series.times, present[own] & firing[own, None]))
        runs = _runs(series.times, present[own])
        active.append([run for run in runs if any(FiringSpan(*run).overlaps(*span) for span in spans)])
    return active, fired


def crossed(values: Floats, threshold: Threshold) -> Flags:
    above = math.inf if threshold.above is None else threshold.above
    below = -math.inf if threshold.below is None else threshold.below
    beyond = np.greater_equal if threshold.inclusive else np.greater
    return np.asarray(beyond(values, above) | beyond(below, values))


def _runs(times: Floats, active: Flags) -> list[Span]:
    return [
        (one.start, one.end) for one in firings(times, np.asarray(np.atleast_2d(active).any(axis=0)), 0.0)
    ]


def _first_start(runs: Iterable[Span], during: Span) -> float | None:
    """Of the runs that overlap, the start that is nearest to that of `during`."""
    starts = [start for start, end in runs if FiringSpan(start, end).overlaps(*during)]
    return min(starts, key=lambda start: abs(start - during[0]), default=None)


def _widened(spans: Iterable[Span], step: float) -> list[Span]:
    return joined((start - MARGIN_STEPS * step, end + MARGIN_STEPS * step) for start, end in spans)


def _within(time: float, spans: Iterable[Span]) -> bool:
    return any(start <= time <= end for start, end in spans)
