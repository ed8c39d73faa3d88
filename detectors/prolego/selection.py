"""Algorithm 2, and the paper's GetSignalsToTrain: choosing signals by their coefficient of variation (COV).

Values are taken as they stand, without resampling; missing points are skipped.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from detectors.arrays import Flags, Floats, Indices, runs
from detectors.jit import kernel
from detectors.parallel import Mapper

# COV explodes near a zero mean. With the mean floored at this share of the deviation, it ends at 10.
_MEAN_FLOOR = 0.1
# Beyond this a signal is mostly zero or centred on zero: the paper's "very high COV", dropped as noise.
NOISY_COV = 5.0
# The paper ranks within several short periods, so that each pattern of use has its say.
_PERIODS = 8
_SHORTEST_PERIOD = 15
_ROWS_PER_PART = 500


@kernel(fastmath={"reassoc", "nsz"})
def _variation(values: Floats, starts: Indices, stops: Indices) -> Floats:
    result = np.zeros((len(starts), values.shape[0]))
    for row in range(values.shape[0]):
        for period in range(len(starts)):
            points = values[row, starts[period] : stops[period]]
            # Sums are taken about one of the points, or a large level would swallow a small variance.
            origin = 0.0
            for point in points:
                if abs(point) < np.inf:
                    origin = point
                    break
            count, total, squares = 0, 0.0, 0.0
            for index in range(len(points)):
                present = abs(points[index]) < np.inf
                offset = points[index] - origin if present else 0.0
                count += present
                total += offset
                squares += offset * offset
            if count > 1:
                deviation = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
                if 0 < deviation < np.inf:
                    level = max(abs(origin + total / count), _MEAN_FLOOR * deviation)
                    result[period, row] = deviation / level
    return result


def variation(values: Floats, periods: Sequence[slice]) -> Floats:
    """COV, periods by signals. An empty or constant signal has 0."""
    starts = np.array([period.start for period in periods], dtype=np.intp)
    stops = np.array([period.stop for period in periods], dtype=np.intp)
    result: Floats = _variation(np.ascontiguousarray(values), starts, stops)
    return result


def split_periods(duration: slice) -> list[slice]:
    count = int(np.clip((duration.stop - duration.start) // _SHORTEST_PERIOD, 1, _PERIODS))
    edges = np.linspace(duration.start, duration.stop, count + 1).astype(int)
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]


def above_plateau(scores: Floats) -> Flags:
    """The signals that rank before the scores level off.

    The paper derives its limits θ and α "from the spread of the scores". Here the limit is the mean drop
    between neighbours, and the cut lies where the drops so far exceed it by most: the knee of the ranking.
    """
    ranked = np.sort(scores[scores > 0])[::-1]
    drops = -np.diff(ranked)
    if len(drops) < 2 or not drops.any():
        return scores > 0
    chosen: Flags = scores >= ranked[np.argmax(np.cumsum(drops - drops.mean()))]
    return chosen


def _merge(chosen: Flags, scores: Floats) -> tuple[Flags, Floats]:
    """What every row chose, and of what only some chose, those that stand out."""
    joint = chosen.all(axis=0)
    typical = scores.mean(axis=0)
    return joint | above_plateau(np.where(chosen.any(axis=0) & ~joint, typical, 0.0)), typical


def _select_in(scores: Floats) -> tuple[Flags, Floats]:
    denoised = np.where(scores > NOISY_COV, 0.0, scores)
    return _merge(np.array([above_plateau(period) for period in denoised]), denoised)


def shortlist(values: Floats, normal: Flags, mapper: Mapper = map) -> tuple[Flags, Floats]:
    """The paper's choice over every stretch of normal steps, and each signal's typical COV."""
    stretches = [split_periods(run) for run in runs(normal)]
    if not stretches or not len(values):
        return np.zeros(len(values), dtype=np.bool_), np.zeros(len(values))
    score = partial(variation, periods=[period for periods in stretches for period in periods])
    parts = (values[first : first + _ROWS_PER_PART] for first in range(0, len(values), _ROWS_PER_PART))
    scores = np.concatenate(list(mapper(score, parts)), axis=1)
    ends = np.cumsum([len(periods) for periods in stretches])
    durations = [_select_in(stretch) for stretch in np.split(scores, ends[:-1])]
    return _merge(np.array([chosen for chosen, _ in durations]), np.array([cov for _, cov in durations]))


def select_signals(
    values: Floats, normal: Flags, limit: int, priority: Floats, mapper: Mapper = map
) -> Indices:
    """At most `limit` rows, in order. `normal` may end before the values; a negative priority bars a row.

    A signal that is about to leak is flat until it does, so COV alone would drop it. Up to two thirds of
    the places therefore go by `priority` (0 for none). What the shortlist leaves is filled by COV.
    """
    chosen, typical = shortlist(values, normal, mapper)
    by_variation = np.lexsort((-typical, ~chosen))
    by_variation = by_variation[priority[by_variation] >= 0]
    wanted = by_variation[np.argsort(-priority[by_variation], kind="stable")]
    reserved = wanted[priority[wanted] > 0][: limit - limit // 3]
    others = by_variation[~np.isin(by_variation, reserved)]
    return np.sort(np.concatenate((reserved, others))[:limit])
