"""Back-tests a rule, on the data at hand or on the server's, and keeps what a plot of it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from alert_rules import backtest
from connectors.frame import Frame
from detectors.arrays import Floats, Indices
from detectors.exstream import cnf
from detectors.exstream.features import Feature, Mask, Series
from plugin.workflows.explain.report import Backtest, Condition, Curve, Firing, Predicate
from plugin.workflows.explain.selectors import lasting_query, replicas_of

NOISY_FIRINGS_A_DAY = 1.0
MOST_STEPS = 81_000
"""Read from a server for one back-test: two weeks at 15 s."""
# A rule that fires rarely but stays on for this share of the time is no better.
_NOISY_SHARE_OF_TIME = 0.05
_MOST_FIRINGS = 1000
_CURVE_BUCKETS = 250
_DAY = 86_400.0

Span = tuple[float, float]


@dataclass(frozen=True)
class Archive:
    """A server that can be asked for a rule's own queries, at every step of the history."""

    query_range: Callable[[str, float, float, float], Frame]
    history: float


def feature_of(described: Predicate | Condition, step: float) -> Feature:
    return Feature(described.feature, max(round(described.window / step), 1))


@dataclass(frozen=True, eq=False)
class Replay:
    """A rule's clauses over a history. A predicate's `row` counts its condition."""

    series: Series
    conditions: Sequence[Condition]
    clauses: Sequence[cnf.Clause]
    replicas: backtest.Replicas
    active: Mask

    @classmethod
    def of(
        cls,
        parts: Sequence[Frame],
        step: float,
        conditions: Sequence[Condition],
        clauses: Sequence[Sequence[Predicate]],
    ) -> "Replay":
        """`parts` hold, for each condition, the series that its query yields."""
        values, unknown = (
            np.vstack([part.values for part in parts]),
            np.vstack([part.unknown for part in parts]),
        )
        series = Series(parts[0].times, values, unknown, step)
        ends = np.cumsum([len(part.signals) for part in parts])
        replicas = {at: range(end - len(parts[at].signals), end) for at, end in enumerate(ends)}
        index = {condition.series: at for at, condition in enumerate(conditions)}
        numbered = [
            tuple(
                cnf.Predicate(index[one.series], feature_of(one, step), one.op, one.value) for one in clause
            )
            for clause in clauses
        ]
        return cls(series, conditions, numbered, replicas, backtest.holds(series, numbered, replicas))

    def backtest(
        self, wait: float, incident: Span, recurrences: Sequence[Span], alert_at: float | None
    ) -> Backtest:
        def kind(firing: backtest.Firing) -> Literal["incident", "recurrence", "other"]:
            if firing.overlaps(*incident):
                return "incident"
            return "recurrence" if any(firing.overlaps(*span) for span in recurrences) else "other"

        times, step = self.series.times, self.series.step
        firings = [
            Firing(start=firing.start, end=firing.end, kind=kind(firing))
            for firing in backtest.firings(times, self.active, wait)
        ]
        fired_at = next((firing.start for firing in firings if firing.kind == "incident"), None)
        others = [firing for firing in firings if firing.kind == "other"]
        span, spacing = max(float(times[-1] - times[0]), step), np.diff(times)
        false_time = sum(firing.end - firing.start + step for firing in others)
        unknown = spacing[backtest.blind(self.series, self.clauses, self.replicas)[1:]].sum()
        wide = spacing > 1.5 * step
        coarse = times[3:][wide[:-2] & wide[1:-1] & wide[2:]]
        return Backtest(
            start=times[0],
            end=times[-1],
            fired_at=fired_at,
            lead=None if alert_at is None or fired_at is None else alert_at - fired_at,
            firings=firings[-_MOST_FIRINGS:],
            other_firings=len(others),
            noisy=len(others) > NOISY_FIRINGS_A_DAY * span / _DAY or false_time > _NOISY_SHARE_OF_TIME * span,
            coarse_until=coarse[-1] if len(coarse) else None,
            unknown_share=round(float(unknown / span), 3),
        )

    def curves(self, incident: Span) -> list[Curve]:
        curves = []
        for at, condition in enumerate(self.conditions):
            feature = feature_of(condition, self.series.step)
            lines = backtest.feature_values(self.series, self.replicas[at], feature)
            # Of several replicas, the one nearest to meeting the condition decides.
            values = (np.fmax if condition.during > condition.before else np.fmin).reduce(lines, axis=0)
            times = self.series.times
            near = np.flatnonzero((times >= close_up(incident, self.series.step)[0]) & (times <= incident[1]))
            kept = np.union1d(_extremes(times, values), near[_extremes(times[near], values[near])])
            points = [None if np.isnan(value) else value for value in values[kept].tolist()]
            curves.append(Curve(times=times[kept].tolist(), values=points))
        return curves


def close_up(incident: Span, step: float) -> Span:
    """The stretch that a curve keeps in more detail."""
    return incident[0] - max(incident[1] - incident[0], 30 * step), incident[1]


def parts_in(frame: Frame, conditions: Sequence[Condition]) -> list[Frame] | None:
    """What each condition's query yields, among the frame's signals. None when one yields nothing."""
    parts = []
    for condition in conditions:
        row = frame.row_of.get(condition.series)
        if row is None:
            kin = (at for at, signal in enumerate(frame.signals) if signal.component == condition.component)
            row = next((at for at in kin if lasting_query(frame.signals[at]) == condition.query), None)
        if row is None:
            return None
        parts.append(frame.take(replicas_of(frame.signals, row)))
    return parts


def parts_from(
    archive: Archive, frame: Frame, step: float, conditions: Sequence[Condition]
) -> list[Frame] | None:
    """The same from the server, as far back as it has them. Raises ServerError."""
    end = frame.times[-1] // step * step
    steps = min(max(archive.history, end - frame.times[0]) // step, MOST_STEPS, end // step)
    parts = [archive.query_range(condition.query, end - steps * step, end, step) for condition in conditions]
    if not all(part.signals for part in parts):
        return None
    times = parts[0].times
    seen = max(times[np.argmax(~np.isnan(part.values).all(axis=0))] for part in parts)
    return [part.between(min(seen, frame.times[0]), end) for part in parts]


def _extremes(times: Floats, values: Floats) -> Indices:
    """The lowest and highest point of each short stretch, so that no firing's cause is thinned away."""
    if len(times) <= 2 * _CURVE_BUCKETS:
        return np.arange(len(times))
    edges = np.searchsorted(times, np.linspace(times[0], times[-1], _CURVE_BUCKETS, endpoint=False))
    kept = {0, len(times) - 1}
    for points in np.split(np.arange(len(times)), np.unique(edges)[1:]):
        present = points[~np.isnan(values[points])]
        order = present[np.argsort(values[present])] if len(present) else points
        kept.update((int(order[0]), int(order[-1])))
    return np.array(sorted(kept))
