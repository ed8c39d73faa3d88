"""The compiled form of the entropy reward. Importing it loads numba."""

import numpy as np
from numpy.typing import NDArray

from detectors.jit import kernel

_FEW, _MANY, _MIXED = 1, 2, 3


@kernel()
def interleave(
    few: NDArray[np.float64], many: NDArray[np.float64], weighted_logs: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The reward of each row. Only `few` is sorted: placing `many` among them is cheaper than a sort."""
    width = 1
    while width <= few.shape[1]:
        width *= 2
    result, table = np.zeros(len(few)), np.full(width, np.inf)
    places, counts = np.empty(many.shape[1], np.uint64), np.empty(2 * width, np.int64)
    for row in range(len(few)):
        size = 0
        for at in range(few.shape[1]):
            present = not np.isnan(few[row, at])
            table[at] = few[row, at] if present else np.inf
            size += present
        _count(table, many[row], places, counts)
        result[row] = _reward(table[:size], counts, weighted_logs)
    return result


@kernel()
def _count(
    table: NDArray[np.float64],
    points: NDArray[np.float64],
    places: NDArray[np.uint64],
    counts: NDArray[np.int64],
) -> None:
    """`counts[2 * i]` is of the points just below `table[i]`, and the next of those equal to it."""
    # All binary searches advance together and without branches. Unsigned indices need no check for wrapping.
    one, half = np.uint64(1), np.uint64(len(table) // 2)
    places[:] = 0
    while half:
        for at in range(len(points)):
            places[at] += half * np.uint64(table[places[at] + half - one] < points[at])
        half >>= one
    counts[:] = 0
    for at in range(len(points)):
        place = places[at]
        counts[place + place + np.uint64(table[place] == points[at])] += not np.isnan(points[at])


@kernel()
def _reward(few: NDArray[np.float64], counts: NDArray[np.int64], weighted_logs: NDArray[np.float64]) -> float:
    """The reward, from one pass over the sorted values. Entropies are multiplied by the point count."""
    size, others = len(few), counts.sum()
    if size == 0 or others == 0 or (few[0] == few[-1] and counts[1] == others):
        return 0.0
    log_total = np.log2(size + others)
    entropy = 0.0
    at = own = other = colour = 0
    while True:
        # Past the end, the table's padding may equal infinite points.
        between = counts[2 * at] + (counts[2 * at + 1] if at == size else 0)
        if between:
            entropy += _segment_entropy(own, other, log_total, weighted_logs)
            own, other, colour = 0, between, _MANY
        if at == size:
            break
        tied = counts[2 * at + 1]
        if colour != (_MIXED if tied else _FEW):
            entropy += _segment_entropy(own, other, log_total, weighted_logs)
            own, other, colour = 0, 0, _MIXED if tied else _FEW
        first = at
        while at < size and few[at] == few[first]:
            at += 1
        own, other = own + at - first, other + tied
    entropy += _segment_entropy(own, other, log_total, weighted_logs)
    classes = (size * log_total - weighted_logs[size]) + (others * log_total - weighted_logs[others])
    return float(min(classes / entropy, 1.0))


@kernel(inline="always")
def _segment_entropy(
    abnormal: int, reference: int, log_total: float, weighted_logs: NDArray[np.float64]
) -> float:
    size = abnormal + reference
    entropy = size * log_total - weighted_logs[size]
    minority = min(abnormal, reference)
    if minority:
        # The worst order: each minority point stands alone, between even runs of the majority.
        run, longer_runs = divmod(size - minority, minority + 1)
        entropy += size * log_total
        entropy -= longer_runs * weighted_logs[run + 1] + (minority + 1 - longer_runs) * weighted_logs[run]
    return float(entropy)
