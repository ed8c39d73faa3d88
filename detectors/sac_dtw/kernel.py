"""The compiled form of shifted DTW. Importing it loads numba.

One cell of a warping matrix waits for its neighbours, but pairs are independent, so the innermost loop
runs over followers and the compiler turns it into vector instructions.
"""

import numpy as np

from detectors.jit import kernel
from detectors.sac_dtw.states import Costs, States

# Followers in one pass: a row of the band for all of them fits the first-level cache.
_LANES = 256


@kernel()
def _warp(leaders: Costs, columns: Costs, band: int, wall: int, out: Costs) -> None:
    length = leaders.shape[1]
    narrow = columns.dtype.type  # Without the casts numba widens every intermediate to 64 bits.
    # Slot k holds the cell (i, i + k - 1 - band). The two outer slots are walls.
    row = np.empty((2 * band + 3) * _LANES, dtype=columns.dtype)
    flat = columns.ravel()
    for u in range(len(leaders)):
        for shift in range(len(out)):
            row[:] = wall
            row[(band + 1) * _LANES : (band + 2) * _LANES] = 0
            for i in range(length - shift):
                state = leaders[u, i]
                for j in range(max(0, i - band), min(length - shift, i + band + 1)):
                    # Unsigned indices need no check for counting from the end, which would stop vectorising.
                    before = np.uint64((j - i + band) * _LANES)
                    column = np.uint64((j + shift) * _LANES)
                    for lane in range(np.uint64(_LANES)):
                        slot = before + np.uint64(lane)
                        here, above = slot + np.uint64(_LANES), slot + np.uint64(2 * _LANES)
                        other = flat[column + np.uint64(lane)]
                        cost = narrow(max(state, other) - min(state, other))
                        row[here] = narrow(min(min(row[slot], row[here]), row[above]) + cost)
            for lane in range(out.shape[2]):
                out[shift, u, lane] = row[(band + 1) * _LANES + lane]


def warp_block(leaders: States, followers: States, max_shift: int, band: int) -> Costs:
    """Returns the distances `[shift, leader, follower]`, as `dtw.shifted_distances` defines them."""
    length = leaders.shape[1]
    # The cheapest path to a cell costs no more than the straight one, which has at most `length` cells.
    dearest = (length + 1) * int(max(leaders.max(), followers.max()))
    dtype = np.int16 if dearest < np.iinfo(np.int16).max else np.int32
    parts = []
    for first in range(0, len(followers), _LANES):
        some = followers[first : first + _LANES]
        columns = np.zeros((length, _LANES), dtype=dtype)
        columns[:, : len(some)] = some.T
        parts.append(np.empty((max_shift + 1, len(leaders), len(some)), dtype=np.int32))
        _warp(np.ascontiguousarray(leaders, dtype=dtype), columns, band, np.iinfo(dtype).max, parts[-1])
    return np.concatenate(parts, axis=2)
