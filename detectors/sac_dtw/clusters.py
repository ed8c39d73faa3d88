"""The whole method: anomalous signals in, clusters with their leaders and lags out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors.arrays import Floats, Indices
from detectors.parallel import Mapper
from detectors.sac_dtw.alignment import Alignment, align
from detectors.sac_dtw.dtw import shifted_distances
from detectors.sac_dtw.medoids import partition
from detectors.sac_dtw.options import Options
from detectors.sac_dtw.residuals import residuals
from detectors.sac_dtw.states import ANOMALOUS, NORMAL, UNIT, WARNING, States, discretise

LAGGED_BELOW = 0.85
"""A causality index under this says that a shift aligns the signals better than noise would."""

_DEFAULTS = Options()
_SHORTEST_REACH, _LONGEST_REACH = 4, 10
# Shapes that differ by one anomalous sample are the same shape.
_SAME_SHAPE = ANOMALOUS / UNIT
# Among many simultaneous signals noise puts one or two behind, but not this share of them.
_SHARE_BEHIND = 0.25


@dataclass(frozen=True)
class SignalCluster:
    """Signals that moved together. Members are rows of the input; steps count from the incident's first."""

    members: tuple[int, ...]
    """The leader, then the others by lag."""
    lags: tuple[int, ...]
    """Steps behind the leader, one for each member; 0 where no lag is shown. All 0 unless `ordered`."""
    ordered: bool
    """Whether the samples show the leader moving before others. If not, it is only the likeliest first."""
    causality_index: float
    """The mean over pairs: near 0 when members repeat each other later, 1 when no shift helps."""
    first_step: int
    last_step: int

    @property
    def leader(self) -> int:
        return self.members[0]


@dataclass(frozen=True)
class Clustering:
    clusters: tuple[SignalCluster, ...] = ()
    """The earliest first. A signal that never leaves the normal state is in none."""
    left_out: tuple[int, ...] = ()
    """Anomalous rows beyond `Options.max_signals`. Tell the user when there are any."""


class _Spans(NamedTuple):
    """When each signal was anomalous."""

    first: Indices
    last: Indices
    seen_before: Indices
    """The last step with a sample before `first`, or -1."""
    still_normal: Indices
    """The last step with a normal sample before `first`, or -1."""
    fully_raised: Indices
    """The first step in the signal's highest state."""


def find_clusters(
    baseline: ArrayLike,
    incident: ArrayLike,
    *,
    scale_floor: ArrayLike = 0.0,
    options: Options = _DEFAULTS,
    map: Mapper = map,
) -> Clustering:
    """Group anomalous signals by when and how they moved, and find who moved first in each group.

    `baseline` (signals, steps) directly precedes `incident` (signals, steps), on one time grid and in any
    units. Begin the incident before the earliest onset: signals already anomalous at step 0 show no order.
    NaN is a gap, which holds the state before it. Pass infinity where absence is itself the anomaly.
    `scale_floor` is the least standard deviation, for all signals or for each, in the signal's own unit.
    `map` runs the blocks of pairs. The order of the rows matters only between identical rows.
    """
    before, during = np.asarray(baseline, dtype=np.float64), np.asarray(incident, dtype=np.float64)
    if during.size == 0:
        return Clustering()
    if before.ndim != 2 or during.ndim != 2 or len(before) != len(during):
        raise ValueError(f"expected one row a signal in both arrays, not {before.shape} and {during.shape}")
    floor = np.broadcast_to(np.asarray(scale_floor, dtype=np.float64), len(during))
    deviations = residuals(before, during, floor, options)
    states = discretise(deviations, options.states)

    ranked = _strongest_first(states, deviations, during)
    rows, left_out = ranked[: options.max_signals], ranked[options.max_signals :]
    if not len(rows):
        return Clustering()
    states = states[rows]
    reach = _reach(states.shape[1], options)
    # A shift cuts off the follower's first steps. With normal ones in front, it cuts off nothing anomalous.
    alignment = align(shifted_distances(np.pad(states, ((0, 0), (reach, 0))), reach, options.band, map=map))
    labels = _cluster(alignment, states, reach, options.max_clusters)
    spans = _spans(states, during[rows])
    lags = _shown_lags(alignment, spans, reach)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups.sort(key=lambda group: (spans.first[group].min(), group[0]))
    clusters = (_describe(group, rows, alignment.causality, lags, spans, options.min_lag) for group in groups)
    return Clustering(tuple(clusters), tuple(sorted(left_out.tolist())))


def _strongest_first(states: States, deviations: Floats, during: Floats) -> Indices:
    """The anomalous rows, sorted by content alone, so that no later tie depends on their order."""
    strength = np.nansum(np.log1p(np.abs(deviations)) * (states >= WARNING), axis=1)
    anomalous = np.flatnonzero(states.max(axis=1) >= WARNING).tolist()
    anomalous.sort(key=lambda row: (-strength[row], states[row].tobytes(), during[row].tobytes()))
    return np.array(anomalous, dtype=np.intp)


def _reach(length: int, options: Options) -> int:
    """Returns the longest shift to try, in steps."""
    usual = min(max(length // 10, _SHORTEST_REACH), _LONGEST_REACH)
    return min(usual if options.max_shift is None else options.max_shift, length - 1)


def _cluster(alignment: Alignment, states: States, reach: int, max_clusters: int) -> Indices:
    mass = states.sum(axis=1) / UNIT  # The distance from a signal that stays normal.
    mostly_overlap = alignment.mismatch < (mass[:, None] + mass) / 2
    alike = mostly_overlap & (alignment.distance <= reach + _SAME_SHAPE)
    return partition(alignment.distance, max_clusters, alike=alike, alone=mass)


def _spans(states: States, during: Floats) -> _Spans:
    # Noise reaches a lone warning now and then, so it dates a signal only when nothing firmer does.
    raised = states >= WARNING
    padded = np.pad(raised, ((0, 0), (1, 1)))
    firm = (states == ANOMALOUS) | (raised & (padded[:, :-2] | padded[:, 2:]))
    dated = np.where(firm.any(axis=1, keepdims=True), firm, raised)
    steps = np.arange(states.shape[1])
    first = dated.argmax(axis=1)
    seen = ~np.isnan(during) & (steps < first[:, None])
    return _Spans(
        first=first,
        last=np.where(dated, steps, 0).max(axis=1),
        seen_before=np.where(seen, steps, -1).max(axis=1),
        still_normal=np.where(seen & (states == NORMAL), steps, -1).max(axis=1),
        fully_raised=(states * dated).argmax(axis=1),
    )


def _shown_lags(alignment: Alignment, spans: _Spans, reach: int) -> Indices:
    """Returns each pair's lag, cut to what the onsets allow.

    The follower must still have been seen normal after the leader had moved.
    """
    at_most = np.maximum(spans.seen_before[None, :] + 1 - spans.first[:, None], 0)
    # A best shift at the end of the range says only "this or more", and the onsets say how much.
    lags = np.where((alignment.lag == reach) & (reach > 0), at_most, np.minimum(alignment.lag, at_most))
    return np.where(alignment.causality < LAGGED_BELOW, lags, 0)


def _describe(
    group: Indices, rows: Indices, index: Floats, lags: Indices, spans: _Spans, min_lag: int
) -> SignalCluster:
    index, lags = index[np.ix_(group, group)], lags[np.ix_(group, group)]
    standing = (lags > 0).sum(axis=1) - (lags > 0).sum(axis=0)
    leader = int(np.lexsort((spans.first[group], -standing))[0])
    others = np.flatnonzero(np.arange(len(group)) != leader)
    # Noise moves the onset of a slow rise by steps. Only a head start beyond the rise itself shows order.
    head_start = spans.still_normal[group] + 1 - spans.fully_raised[group[leader]]
    clearly_behind = np.minimum(lags[leader], head_start) >= min_lag
    shown = clearly_behind.any() and clearly_behind[others].mean() >= _SHARE_BEHIND
    # Judged on the leader's pairs: among many simultaneous followers the mean of all pairs is near 1.
    ordered = bool(shown and index[leader, others].mean() < LAGGED_BELOW)
    behind = lags[leader] * ordered
    order = [leader, *others[np.argsort(behind[others], kind="stable")]]
    return SignalCluster(
        members=tuple(rows[group[order]].tolist()),
        lags=tuple(behind[order].tolist()),
        ordered=ordered,
        causality_index=float(index[np.triu_indices(len(group), 1)].mean()) if len(others) else 1.0,
        first_step=int(spans.first[group].min()),
        last_step=int(spans.last[group].max()),
    )
