"""PCMCI's two stages with the G² test, compiled, on packed crossings.

A stratum is a list of (word, mask) entries that select its steps. Each condition splits every stratum in
two and empty entries are dropped, so that the work is bounded by the steps and not by 2 ** conditions.
Strata in which the target is constant add nothing to G or to its degrees of freedom, and are dropped too.
Unknown points are in neither `crossed` nor `normal`, so they fall out of every stratum and count.

A variable is a signal at a lag, coded as lag * signals + signal.

The kernels share one file because numba's cache notices changes only in a function's own file.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from detectors.arrays import Flags, Floats, Indices
from detectors.jit import kernel
from detectors.trca.crossings import Bits

# The entries' words, the entries' masks, and where each stratum's entries end.
Strata = tuple[NDArray[np.uint32], Bits, NDArray[np.uint32]]
# Every signal's crossed and normal points.
Points = tuple[Bits, Bits]

# G is rounded to this before candidates are ranked, so that the order of a sum cannot break a tie.
RANK_RESOLUTION = 1e-7
# Adding up the targets of one step costs as much as counting this many words of one pair.
STEP_COST = 12


def _popcount_instruction(_context: Any, _word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


_popcount = cast(Callable[[np.uint64], int], intrinsic(_popcount_instruction))


@kernel()
def chi2_tail(g: float, dof: int) -> float:
    """The chance that a chi-squared variable exceeds g, by the finite series for whole degrees of freedom."""
    if g <= 0:
        return 1.0
    half = g / 2
    tail = math.erfc(math.sqrt(half)) if dof % 2 else 0.0
    for term in range(dof // 2):
        power = term + (dof % 2) / 2
        tail += math.exp(power * math.log(half) - half - math.lgamma(power + 1))
    return min(tail, 1.0)


@kernel()
def _table_g(n00: int, n01: int, n10: int, n11: int) -> tuple[float, int]:
    """G and the degrees of freedom of one two-by-two table."""
    x0, x1, y0, y1 = n00 + n01, n10 + n11, n00 + n10, n01 + n11
    if x0 == 0 or x1 == 0 or y0 == 0 or y1 == 0:
        return 0.0, 0
    total = float(x0 + x1)
    g = 0.0
    for seen, margins in ((n00, x0 * y0), (n01, x0 * y1), (n10, x1 * y0), (n11, x1 * y1)):
        if seen:
            g += seen * math.log(seen * total / margins)
    return max(2 * g, 0.0), 1


@kernel()
def _load(points: Points, variable: int, out: Bits) -> None:
    """Write a variable's crossed and normal points to the two rows of `out`. Its lag is at least 1."""
    lag, signal = divmod(variable, len(points[0]))
    up, down = np.uint64(lag), np.uint64(64 - lag)
    for side in range(2):
        row, moved = points[side][signal], out[side]
        moved[0] = row[0] << up
        for word in range(len(row) - 1):
            moved[word + 1] = (row[word + 1] << up) | (row[word] >> down)


@kernel()
def _new_strata(words: int) -> Strata:
    # An entry holds at least one step. `_split` writes one entry ahead.
    room = words * 64 + 1
    return np.empty(room, np.uint32), np.empty(room, np.uint64), np.empty(room, np.uint32)


@kernel()
def _split(strata: Strata, size: int, by: Bits, target: Bits, out: Strata) -> int:
    """Split `size` strata by a loaded variable. Returns how many were written to `out`."""
    words, masks, ends = strata
    out_words, out_masks, out_ends = out
    written = 0
    start = filled = np.uint64(0)
    for stratum in range(size):
        end = np.uint64(ends[stratum])
        for side in range(2):
            selector = by[side]
            cursor = filled
            crossed = normal = np.uint64(0)
            for entry in range(start, end):
                word = words[entry]
                mask = masks[entry] & selector[word]
                out_words[cursor] = word
                out_masks[cursor] = mask
                cursor += np.uint64(mask != 0)
                crossed |= mask & target[word]
                normal |= mask & ~target[word]
            if crossed and normal:
                filled = cursor
                out_ends[written] = filled
                written += 1
        start = end
    return written


@kernel()
def _stratify(
    points: Points, target: int, usable: Bits, conditions: Indices, loaded: Bits, out: Strata, spare: Strata
) -> int:
    """Write to `out` the strata of a target's usable steps under some conditions. Returns their number."""
    if len(conditions) % 2:
        out, spare = spare, out
    for word in range(len(usable)):
        out[0][word] = word
        out[1][word] = usable[word] & (points[0][target, word] | points[1][target, word])
    out[2][0] = len(usable)
    size = 1
    for condition in conditions:
        _load(points, condition, loaded)
        size = _split(out, size, loaded, points[0][target], spare)
        out, spare = spare, out
    return size


@kernel()
def _test(strata: Strata, size: int, source: Bits, target: Bits) -> tuple[float, float]:
    """G and its p-value for a loaded source against the target, summed over strata."""
    words, masks, ends = strata
    crossed, normal = source[0], source[1]
    g, dof = 0.0, 0
    start = np.uint64(0)
    for stratum in range(size):
        end = np.uint64(ends[stratum])
        x0 = x1 = n01 = n11 = 0
        for entry in range(start, end):
            word = words[entry]
            on, off = masks[entry] & crossed[word], masks[entry] & normal[word]
            x1 += _popcount(on)
            x0 += _popcount(off)
            n11 += _popcount(on & target[word])
            n01 += _popcount(off & target[word])
        part, free = _table_g(x0 - n01, n01, x1 - n11, n11)
        g += part
        dof += free
        start = end
    return g, chi2_tail(g, max(dof, 1))


@kernel()
def _usable_points(points: Points, usable: Bits, targets: Indices) -> tuple[Bits, Indices]:
    """Each target's crossed and normal points among its usable steps, and how many they are."""
    words = usable.shape[1]
    kept = np.empty((len(targets), 2, words), np.uint64)
    totals = np.zeros((2, len(targets)), np.int64)
    for row, target in enumerate(targets):
        for side in range(2):
            for word in range(words):
                kept[row, side, word] = points[side][target, word] & usable[row, word]
                totals[side, row] += _popcount(kept[row, side, word])
    return kept, totals


@kernel()
def _lowest_bit(bits: np.uint64) -> int:
    return _popcount(~bits & (bits - np.uint64(1)))


@kernel()
def _targets_by_step(ahead: Bits) -> NDArray[np.uint8]:
    """A row for each step: a flag for each target that has crossed, then one for each that is not usable."""
    targets, _, words = ahead.shape
    by_step = np.zeros((words * 64, 2 * targets), np.uint8)
    for word in range(words):
        for row in range(targets):
            on, off = ahead[row, 0, word], ahead[row, 1, word]
            for column, bits in ((row, on), (targets + row, ~(on | off))):
                while bits:
                    by_step[word * 64 + _lowest_bit(bits), column] = 1
                    bits &= bits - np.uint64(1)
    return by_step


@kernel()
def _add_steps(steps: Bits, by_step: NDArray[np.uint8], sums: NDArray[np.int32]) -> int:
    """Write to `sums` the total of the rows that `steps` selects. Returns their number."""
    sums[:] = 0
    added = 0
    for word in range(len(steps)):
        bits = steps[word]
        while bits:
            step = word * 64 + _lowest_bit(bits)
            for column in range(len(sums)):
                sums[column] += by_step[step, column]
            bits &= bits - np.uint64(1)
            added += 1
    return added


@kernel()
def _count_table(source: Bits, ahead: Bits, row: int) -> tuple[int, int, int, int]:
    n00 = n01 = n10 = n11 = 0
    for word in range(source.shape[1]):
        n00 += _popcount(source[1, word] & ahead[row, 1, word])
        n01 += _popcount(source[1, word] & ahead[row, 0, word])
        n10 += _popcount(source[0, word] & ahead[row, 1, word])
        n11 += _popcount(source[0, word] & ahead[row, 0, word])
    return n00, n01, n10, n11


@kernel()
def screen(points: Points, usable: Bits, targets: Indices, wanted: Flags, critical: float) -> Floats:
    """PC's first round: G of each target against each wanted variable; 0 where surely under `critical`.

    `usable` has a row for each target. `wanted` and the result have a column for each variable from lag 1.
    This is the quadratic step. A source is mostly normal, so only its other steps are visited, once for
    all the targets, and the rest of each table follows from the totals.
    """
    signals, words = points[0].shape
    size = len(targets)
    ahead, totals = _usable_points(points, usable, targets)
    by_step = _targets_by_step(ahead)
    g = np.zeros((size, len(wanted)))
    loaded, unknown = np.empty((2, words), np.uint64), np.empty(words, np.uint64)
    crossed, normal = loaded[0], loaded[1]
    met, missed = np.empty(2 * size, np.int32), np.empty(2 * size, np.int32)
    # Each target's table, a cell to an array, so that loops over the targets are vectorised.
    n00, n01, n10, n11 = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    promising = np.empty(size, np.bool_)
    for column in range(len(wanted)):
        if not wanted[column]:
            continue
        _load(points, signals + column, loaded)
        abnormal = 0
        for word in range(words):
            unknown[word] = ~(crossed[word] | normal[word])
            abnormal += _popcount(~normal[word])
        if abnormal * STEP_COST <= words * size:
            crossings, unknowns = _add_steps(crossed, by_step, met), _add_steps(unknown, by_step, missed)
            for row in range(size):
                n11[row] = met[row]
                n10[row] = crossings - met[row] - met[size + row]
                n01[row] = totals[0, row] - met[row] - missed[row]
                n00[row] = totals[1, row] - n10[row] - (unknowns - missed[row] - missed[size + row])
        else:
            for row in range(size):
                n00[row], n01[row], n10[row], n11[row] = _count_table(loaded, ahead, row)
        for row in range(size):
            # G never exceeds twice Pearson's statistic, which needs no logarithm.
            a, b, c, d = n00[row], n01[row], n10[row], n11[row]
            margins = (a + b) * (c + d) * (a + c) * (b + d)
            promising[row] = 2 * (a * d - b * c) ** 2 * (a + b + c + d) > critical * margins
        for row in range(size):
            if promising[row]:
                g[row, column] = _table_g(int(n00[row]), int(n01[row]), int(n10[row]), int(n11[row]))[0]
    return g


@kernel()
def _rank(variables: Indices, weakest: Floats, size: int) -> None:
    """Sort the first `size` candidates by their smallest G, descending, in place and stably."""
    for placed in range(1, size):
        variable, g = variables[placed], weakest[placed]
        slot = placed
        while slot and np.rint(weakest[slot - 1] / RANK_RESOLUTION) < np.rint(g / RANK_RESOLUTION):
            variables[slot], weakest[slot] = variables[slot - 1], weakest[slot - 1]
            slot -= 1
        variables[slot], weakest[slot] = variable, g


@kernel()
def select_parents(
    points: Points, usable: Bits, target: int, variables: Indices, weakest: Floats, alpha: float, eager: bool
) -> int:
    """PC's later rounds, on the ranked survivors of the first. Moves the parents to the front; counts them.

    Round k tests each candidate given the k strongest others, from the weakest up. If `eager`, one that
    fails stops being a condition at once; otherwise two near copies of a cause would remove each other.
    """
    words = len(usable)
    strata, spare = _new_strata(words), _new_strata(words)
    loaded = np.empty((2, words), np.uint64)
    conditions = np.empty(len(variables), np.int64)
    failed = np.empty(len(variables), np.bool_)
    size, depth, strata_size = len(variables), 1, 0
    while size > depth:
        failed[:] = False
        for tested in range(size - 1, -1, -1):
            # All but the strongest share their conditions, and so their strata.
            if tested == size - 1 or tested < depth:
                taken = 0
                for other in range(size):
                    if taken < depth and other != tested and not (eager and failed[other]):
                        conditions[taken] = variables[other]
                        taken += 1
                strata_size = _stratify(points, target, usable, conditions[:taken], loaded, strata, spare)
            _load(points, variables[tested], loaded)
            g, p = _test(strata, strata_size, loaded, points[0][target])
            weakest[tested] = min(weakest[tested], g)
            failed[tested] = p > alpha
        kept = 0
        for tested in range(size):
            if not failed[tested]:
                variables[kept], weakest[kept] = variables[tested], weakest[tested]
                kept += 1
        size = kept
        _rank(variables, weakest, size)
        depth += 1
    return size


@kernel()
def _holds(variables: Indices, wanted: int) -> bool:
    for variable in variables:  # noqa: SIM110 (numba has no generators)
        if variable == wanted:
            return True
    return False


@kernel()
def momentary_tests(
    points: Points, usable: Bits, target: int, variables: Indices, parents: Indices, offsets: Indices
) -> Floats:
    """MCI: G and p of each variable, given the target's other parents and the source's own, moved back.

    The parents of signal s are parents[offsets[s] : offsets[s + 1]].
    """
    signals, words = points[0].shape
    shared, first, second = _new_strata(words), _new_strata(words), _new_strata(words)
    loaded = np.empty((2, words), np.uint64)
    own = parents[offsets[target] : offsets[target + 1]]
    others = np.empty(len(own), np.int64)
    shared_size = _stratify(points, target, usable, own, loaded, shared, first)
    results = np.empty((len(variables), 2))
    for row, variable in enumerate(variables):
        taken = 0
        for parent in own:
            if parent != variable:
                others[taken] = parent
                taken += 1
        strata, size = shared, shared_size
        if taken < len(own):
            strata, size = second, _stratify(points, target, usable, others[:taken], loaded, second, first)
        lag, source = divmod(variable, signals)
        for parent in parents[offsets[source] : offsets[source + 1]]:
            if not _holds(own, parent + lag * signals):
                _load(points, parent + lag * signals, loaded)
                size = _split(strata, size, loaded, points[0][target], first)
                strata, first, second = first, second, first
        _load(points, variable, loaded)
        results[row, 0], results[row, 1] = _test(strata, size, loaded, points[0][target])
    return results
