"""Shifted dynamic time warping between all pairs of state sequences (equation 4).

The cost of a cell is |a - b|, steps are horizontal, vertical or diagonal, and nothing is normalised.
"""

from functools import partial

import numpy as np

from detectors.parallel import Mapper
from detectors.sac_dtw.states import Costs, States

# A block is worth sending to a worker, and its temporaries stay in the processor's cache.
_ROWS_PER_BLOCK = 32
# Loading numba and its cached kernel takes about as long as NumPy needs for this many cells.
_CELLS_WORTH_COMPILING = 200_000_000
# Without a band there is no recurrence, and NumPy does each cell about this many times faster.
_DIAGONAL_ADVANTAGE = 5


def _diagonal(leaders: States, followers: States) -> Costs:
    costs = [(np.maximum(row, followers) - np.minimum(row, followers)).sum(1, np.int32) for row in leaders]
    return np.array(costs)


def _banded(leaders: States, followers: States, band: int) -> Costs:
    length = leaders.shape[1]
    left, right = leaders.T.astype(np.int32)[:, :, None], followers.T.astype(np.int32)[:, None, :]
    # Slot k holds the cell (i, i + k - 1 - band). The two outer slots are walls.
    row = np.full((2 * band + 3, len(leaders), len(followers)), np.iinfo(np.int32).max, dtype=np.int32)
    row[band + 1] = 0
    for i in range(length):
        for j in range(max(0, i - band), min(length, i + band + 1)):
            k = j - i + band + 1
            row[k] = np.minimum(np.minimum(row[k - 1], row[k]), row[k + 1]) + np.abs(left[i] - right[j])
    return np.asarray(row[band + 1])


def _block(rows: slice, states: States, max_shift: int, band: int, compiled: bool) -> Costs:
    if compiled:
        from detectors.sac_dtw.kernel import warp_block

        return warp_block(states[rows], states, max_shift, band)
    length = states.shape[1]
    warp = partial(_banded, band=band) if band else _diagonal
    return np.stack(
        [warp(states[rows, : length - shift], states[:, shift:]) for shift in range(max_shift + 1)]
    )


def shifted_distances(
    states: States, max_shift: int, band: int, *, map: Mapper = map, compiled: bool | None = None
) -> Costs:
    """`result[shift, u, v]` is DTW(u[:L - shift], v[shift:]): small when v repeats u that much later.

    `compiled` forces the numba kernel on or off. By default it is loaded only where that saves time.
    """
    count, length = states.shape
    if not 0 <= max_shift < length:
        raise ValueError(f"max_shift must lie between 0 and {length - 1}, not {max_shift}")
    band = min(band, length - 1)
    if compiled is None:
        cells = count**2 * (max_shift + 1) * length * (2 * band + 1)
        compiled = cells > _CELLS_WORTH_COMPILING * (1 if band else _DIAGONAL_ADVANTAGE)
    work = partial(_block, states=states, max_shift=max_shift, band=band, compiled=compiled)
    blocks = [slice(first, first + _ROWS_PER_BLOCK) for first in range(0, count, _ROWS_PER_BLOCK)]
    return np.concatenate(list(map(work, blocks)), axis=1)
