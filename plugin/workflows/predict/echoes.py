"""Tells a warning from the echo of an incident, which has already paged somebody."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from plugin.signals.observation import Observation

# A fault begins this long before its alert fires, and takes this long after it to reach all that it will.
_BEFORE_ALERT, _SPREAD = 60.0, 900.0
# After this long, people are no longer watching the component: a resource that runs out there is news again.
_ATTENTION = 3600.0


@dataclass(frozen=True)
class IncidentSpan:
    start: float
    end: float = math.inf
    components: frozenset[str] = frozenset()
    """Those of its alerts and its cause, as far as they are known."""


def is_echo(
    incidents: Iterable[IncidentSpan],
    component: str,
    began: tuple[float, float],
    now: float,
    *,
    lingers: float,
    is_trend: bool,
) -> bool:
    """Whether a change belongs to an incident that is open, or ended at most `lingers` seconds ago.

    It does if it is on one of the incident's components, or anywhere if it can have begun with the
    incident: `began` is its earliest and its latest start. What began before, or long after, is no echo.
    """
    for incident in incidents:
        if incident.start <= now <= incident.end + lingers:
            watched = not is_trend or now - incident.start <= _ATTENTION
            first, last = incident.start - _BEFORE_ALERT, min(incident.start + _SPREAD, incident.end)
            if (watched and component in incident.components) or (began[0] <= last and began[1] >= first):
                return True
    return False


def incident_spans(observation: Observation, intervals: Sequence[tuple[float, float]]) -> list[IncidentSpan]:
    """Past incidents, each with the components whose signals crossed a rule's limit as it began."""
    frame = observation.frame
    ruled = [signal for signal in frame.signals if signal.id in observation.thresholds and signal.component]
    beyond = np.zeros((len(ruled), len(frame.times)), dtype=np.bool_)
    for flags, signal in zip(beyond, ruled, strict=True):
        limit, values = observation.thresholds[signal.id], frame.values[frame.row_of[signal.id]]
        flags |= values > limit.above if limit.above is not None else False
        flags |= values < limit.below if limit.below is not None else False
    crossed = beyond[:, 1:] & ~beyond[:, :-1]
    margin, spans = max(_BEFORE_ALERT, frame.step), []
    for start, end in intervals:
        first, last = np.searchsorted(frame.times[1:], (start - margin, min(end, start + margin)), "right")
        rows = np.flatnonzero(crossed[:, first:last].any(axis=1))
        spans.append(IncidentSpan(start, end, frozenset(ruled[row].component for row in rows)))
    return spans
