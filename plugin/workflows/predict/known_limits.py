"""The signals that have a known limit, and the findings of those that are on their way to it."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from connectors.frame import Frame, Signal
from detectors.arrays import Floats
from detectors.exhaustion.time_left import FEWEST_STEPS, SHORTEST_WINDOW, Trend, could_reach, trends
from detectors.prolego.scoring import LARGEST_SCORE
from plugin.catalog import meaning_of
from plugin.signals.observation import Observation
from plugin.workflows.predict.echoes import IncidentSpan
from plugin.workflows.predict.relevance import limit_of
from plugin.workflows.predict.report import Drift
from plugin.workflows.predict.tracker import Finding

_FILLS = frozenset({"memory", "disk", "pool", "connections", "descriptors", "backlog", "replication"})
# How many times its own length a rise is extrapolated. What fills up keeps going; load and latency turn.
_REACH_OF_FILLING, _REACH_OF_LOAD = 5.0, 2.0
_STEPS_BETWEEN_CHECKS, _SHORTEST_PAUSE = 5, 15.0
# A warning outlasts a pause of this share of its window, but no longer than an hour.
_PATIENCE, _LONGEST_PATIENCE = 1 / 6, 3600.0
# An age, such as `time() - last_backup`, grows by one in so many seconds. Its rule is its early warning.
_CLOCK_UNITS = (1.0, 60.0, 3600.0, 86_400.0)


@dataclass(frozen=True)
class Limited:
    """A signal and the first limit that it meets in one direction."""

    signal: Signal
    limit: float
    way: int
    """1 if it rises towards the limit, -1 if it falls."""
    has_rule: bool
    """Whether the limit is the user's, and not the resource's own."""

    @property
    def fills(self) -> bool:
        return meaning_of(self.signal).topic in _FILLS

    @property
    def reach(self) -> float:
        is_load = not self.fills and meaning_of(self.signal).kind not in ("unknown", "bookkeeping")
        return _REACH_OF_LOAD if is_load else _REACH_OF_FILLING

    @property
    def resource(self) -> Hashable:
        """The same for the views of one resource, such as a volume's free bytes and its free share."""
        signal, meaning = self.signal, meaning_of(self.signal)
        labels = frozenset(item for item in signal.labels.items() if item[0] != "__name__")
        return (signal.component, meaning.topic, labels) if self.fills and labels else signal.id


@dataclass(frozen=True)
class LimitCheck:
    findings: Sequence[Finding] = ()
    alerting: frozenset[str] = frozenset()
    """The ids of the signals whose resource was lately beyond a limit of the user's."""


def limited_signals(observation: Observation) -> list[Limited]:
    """Those to which a rule, a setting or the catalogue gives a limit, but for outages and changes."""
    found = []
    for signal in observation.frame.signals:
        meaning, threshold = meaning_of(signal), observation.thresholds.get(signal.id)
        if meaning.kind in ("outage", "change") or (meaning.kind == "bookkeeping" and not threshold):
            continue
        for way in (1, -1):
            if (limit := limit_of(meaning, threshold, way)) is not None:
                has_rule = threshold is not None and limit in (threshold.above, threshold.below)
                found.append(Limited(signal, limit, way, has_rule))
    return found


def check_interval(step: float) -> float:
    """Seconds between two checks. A trend takes many steps to show, so not every step needs one."""
    return max(_SHORTEST_PAUSE, _STEPS_BETWEEN_CHECKS * step)


def near_their_limits(limited: Sequence[Limited], frame: Frame) -> list[Limited]:
    """Those that move enough in this frame to matter. It spares a replay most of its work."""
    values, limits, reach = _rising(limited, frame)
    return [limited[row] for row in np.flatnonzero(could_reach(values, limits, reach)).tolist()]


def check_limits(
    limited: Sequence[Limited],
    frame: Frame,
    within: float,
    incidents: Sequence[IncidentSpan] = (),
    trending: Collection[str] = (),
) -> LimitCheck:
    """What is on its way to a limit at the frame's last step: one finding for each resource.

    `within` is how far ahead to look, in seconds. The `trending` ids are being warned of already.
    """
    limited = [one for one in limited if one.signal.id in frame.row_of]
    if not limited or not len(frame.times):
        return LimitCheck()
    now, (values, limits, reach) = float(frame.times[-1]), _rising(limited, frame)
    crossed = np.flatnonzero((values[:, -FEWEST_STEPS:] > limits[:, None]).any(axis=1)).tolist()
    alerting = {limited[row].resource for row in crossed if limited[row].has_rule}
    rows = np.flatnonzero(could_reach(values, limits, reach))
    near = [limited[row] for row in rows]
    failures = [(one.start, one.end) for one in incidents if one.start <= now]
    standing = [row for row, one in enumerate(near) if one.signal.id in trending]
    found = trends(frame.times, values[rows], limits[rows], reach[rows], within, failures, standing)
    # The view that was named first keeps its place, unless another has much less time left.
    found.sort(key=lambda trend: trend.seconds_left * (0.95 if trend.row in standing else 1))
    findings: dict[Hashable, Finding] = {}
    for trend in found:
        one = near[trend.row]
        if one.resource not in findings and not _is_clock(one, trend):
            findings[one.resource] = _finding(one, trend, now, check_interval(frame.step))
    ids = frozenset(one.signal.id for one in limited if one.resource in alerting) if alerting else frozenset()
    return LimitCheck(list(findings.values()), ids)


def _rising(limited: Sequence[Limited], frame: Frame) -> tuple[Floats, Floats, Floats]:
    """Values and limits, negated where a signal falls towards its limit, and each signal's reach."""
    ways = np.array([one.way for one in limited], dtype=np.float64)
    values = frame.values[[frame.row_of[one.signal.id] for one in limited]] * ways[:, None]
    values[np.isinf(values)] = np.nan
    return values, ways * [one.limit for one in limited], np.array([one.reach for one in limited])


def _is_clock(limited: Limited, trend: Trend) -> bool:
    ticks = any(math.isclose(trend.pace * seconds, 1, rel_tol=0.01) for seconds in _CLOCK_UNITS)
    is_computed = limited.signal.derivation == "expression" or meaning_of(limited.signal).unit == "seconds"
    return ticks and is_computed and meaning_of(limited.signal).kind in ("unknown", "bookkeeping")


def _finding(limited: Limited, trend: Trend, now: float, interval: float) -> Finding:
    signal, meaning = limited.signal, meaning_of(limited.signal)
    score = round(min(trend.score, LARGEST_SCORE), 3)
    describe = partial(
        Drift,
        id=signal.id,
        component=signal.component,
        label=meaning.name,
        unit=meaning.unit,
        query=signal.query,
        since=now,
        usual=limited.way * trend.first,
        value=limited.way * trend.latest,
        threshold=limited.limit,
        reaches_threshold_at=now + trend.seconds_left,
        found_by="trend",
        score=score,
    )
    return Finding(
        signal.id,
        signal.component,
        score,
        is_trend=True,
        began=trend.began,
        lingers=max(SHORTEST_WINDOW, interval),
        patience=max(3 * interval, min(_PATIENCE * trend.window, _LONGEST_PATIENCE)),
        describe=describe,
    )
