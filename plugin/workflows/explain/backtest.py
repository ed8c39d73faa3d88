"""Back-tests a rule, on the data at hand or on the server's, and keeps what a plot of it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alert_rules import backtest
from alert_rules.backtest import Span
from connectors.frame import Frame
from connectors.promql import Expression
from detectors.arrays import Flags, Floats, Indices
from detectors.exstream import cnf
from detectors.exstream.features import Feature, SeriesMatrix
from plugin.workflows.explain.error_shares import error_shares_in
from plugin.workflows.explain.report import Backtest, ConditionRecord, Curve, Firing, Predicate
from plugin.workflows.explain.selectors import rows_of
from plugin.workflows.explain.shares import limit_of
from plugin.workflows.explain.timeline import Archive, Timeline

NOISY_FIRINGS_A_DAY = 1.0
# A rule that fires rarely but stays on for this share of the time is no better.
_NOISY_SHARE_OF_TIME = 0.05
_MOST_FIRINGS = 1000
_CURVE_BUCKETS = 250
_DAY = 86_400.0


def feature_of(described: Predicate | ConditionRecord, step: float) -> Feature:
    return Feature(described.feature, max(round(described.window / step), 1))


@dataclass(frozen=True, eq=False)
class RuleReplay:
    """A rule's clauses over a history. A predicate's `row` counts its condition."""

    series: SeriesMatrix
    conditions: Sequence[ConditionRecord]
    clauses: Sequence[cnf.Clause]
    replicas: backtest.Replicas
    active: Flags

    @classmethod
    def of(
        cls,
        parts: Sequence[Frame],
        step: float,
        conditions: Sequence[ConditionRecord],
        clauses: Sequence[Sequence[Predicate]],
        *,
        per_series: bool,
    ) -> "RuleReplay":
        """The replay on `parts`, which hold, for each condition, the series that its query yields."""
        values, unknown = (
            np.vstack([part.values for part in parts]),
            np.vstack([part.unknown for part in parts]),
        )
        series = SeriesMatrix(parts[0].times, values, unknown, step)
        ends = np.cumsum([len(part.signals) for part in parts])
        replicas = {at: range(end - len(parts[at].signals), end) for at, end in enumerate(ends)}
        index = {condition.series: at for at, condition in enumerate(conditions)}
        numbered = [
            tuple(
                cnf.FeaturePredicate(index[one.series], feature_of(one, step), one.op, one.value)
                for one in clause
            )
            for clause in clauses
        ]
        return cls(
            series,
            conditions,
            numbered,
            replicas,
            backtest.holds(series, numbered, replicas, per_series=per_series),
        )

    def backtest(self, wait: float, timeline: Timeline) -> Backtest:
        times, step = self.series.times, self.series.step
        fired = backtest.firings(times, self.active, wait)
        firings = [Firing(start=one.start, end=one.end, kind=timeline.kind_of(one)) for one in fired]
        own = [firing for firing in firings if firing.kind == "incident"]
        others = [firing for firing in firings if firing.kind == "other"]
        outside = sum(timeline.seconds_outside(one.start, min(one.end + step, times[-1])) for one in fired)
        cleared = times[times > own[-1].end] if own else times[:0]
        span, spacing = max(float(times[-1] - times[0]), step), np.diff(times)
        unknown = spacing[backtest.blind(self.series, self.clauses, self.replicas)[1:]].sum()
        wide = spacing > 1.5 * step
        coarse = times[3:][wide[:-2] & wide[1:-1] & wide[2:]]
        return Backtest(
            start=times[0],
            end=times[-1],
            fired_at=own[0].start if own else None,
            lead=timeline.alert_at - own[0].start if own and timeline.alert_at is not None else None,
            cleared_at=cleared[0] if len(cleared) else None,
            stuck=bool(own) and own[-1].end > timeline.incident[1],
            seconds_outside=outside,
            firings=firings[-_MOST_FIRINGS:],
            other_firings=len(others),
            noisy=len(others) > NOISY_FIRINGS_A_DAY * span / _DAY or outside > _NOISY_SHARE_OF_TIME * span,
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


def parts_in(frame: Frame, conditions: Sequence[ConditionRecord]) -> list[Frame] | None:
    """What each condition's query yields, among the frame's signals. None when one yields nothing."""
    parts = [part for condition in conditions if (part := _part_in(frame, condition))]
    return parts if len(parts) == len(conditions) else None


def _part_in(frame: Frame, condition: ConditionRecord) -> Frame | None:
    if condition.share_of_requests:
        return error_shares_in(frame, condition.query)
    is_share, root = condition.share_of_limit, Expression(condition.query).tree
    rows = rows_of(frame.signals, root.children[0].text if is_share else condition.query)
    if not rows and condition.series in frame.row_of:
        rows = [frame.row_of[condition.series]]
    metric = Expression(root.children[1].text).name if is_share else ""
    limits = {row: limit_of(frame, frame.signals[row], metric) if is_share else 1.0 for row in rows}
    if not (rows := [row for row in rows if limits[row]]):
        return None
    part = frame.take(rows)
    return replace(part, values=part.values / np.array([[limits[row]] for row in rows]))


def parts_from(
    archive: Archive, frame: Frame, step: float, conditions: Sequence[ConditionRecord]
) -> list[Frame] | None:
    """The same from the server, as far back as it has them. Raises ServerError."""
    parts = [archive.read(condition.query, frame, step) for condition in conditions]
    if not all(part.signals for part in parts):
        return None
    times = parts[0].times
    seen = max(times[np.argmax(~np.isnan(part.values).all(axis=0))] for part in parts)
    return [part.between(min(seen, frame.times[0]), times[-1]) for part in parts]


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
