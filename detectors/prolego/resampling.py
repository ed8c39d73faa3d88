"""Signals of any density onto one even grid, from past points only.

The paper sorts signals into three classes by values per hour, at limits that suit its accelerator. Here the
classes are relative to the grid. It also fills backwards, which reads the future; here a value is held.
"""

from typing import Literal

import numpy as np

from detectors.arrays import Flags, Floats

Density = Literal["dense", "medium", "sparse"]

# Two missed readings are bridged. After the third a signal counts as missing.
_HELD_SPACINGS = 2.5
# Scrapes jitter: a spacing this close to another is the same one.
_JITTER = 1.5
# A spacing that makes up less of the rows than this is a gap, not a resolution.
_RARE_SPACING = 0.05
# Absorbs the rounding of epoch times, as a share of a step.
_ROUNDING = 1e-3


def usual_step(times: Floats) -> float:
    """The spacing that covers most of the time: the coarse one, where old history is coarse."""
    spacings = np.sort(np.diff(times))
    if not len(spacings):
        return 0.0
    common = spacings[spacings <= _JITTER * spacings[int((1 - _RARE_SPACING) * (len(spacings) - 1))]]
    covered = np.cumsum(common)
    middle = common[np.searchsorted(covered, covered[-1] / 2)]
    return float(f"{np.median(common[(common * _JITTER > middle) & (common < middle * _JITTER)]):.6g}")


def grid_through(anchor: float, step: float, first: float, last: float) -> Floats:
    """The times from `first` to `last` that lie a whole number of steps from `anchor`."""
    low, high = np.ceil((first - anchor) / step - _ROUNDING), np.floor((last - anchor) / step + _ROUNDING)
    grid: Floats = anchor + step * np.arange(low, high + 1)
    return grid


def thin(times: Floats, anchor: float, spacing: float) -> Flags:
    """The last row of each `spacing`.

    Where history was sampled coarsely, finer readings must be sampled too. Their mean would be steadier, and
    for a signal that is mostly zero it would be a level that history never showed.
    """
    cells = np.ceil((times - anchor) / spacing - _ROUNDING)
    close = np.diff(times, append=np.inf) * _JITTER < spacing
    kept: Flags = ~(close & (np.diff(cells, append=np.inf) == 0))
    return kept


def density(spacings: Floats, step: float) -> Density:
    """Dense: a reading each step. Medium: regular but slower. Sparse: logged only when it changes."""
    if not len(spacings) or np.median(spacings) <= _JITTER * step:
        return "dense"
    return "medium" if np.quantile(spacings, 0.9) <= _JITTER * np.median(spacings) else "sparse"


def hold_times(times: Floats, values: Floats, step: float) -> Floats:
    """Seconds for which each signal's last reading stands, by its density in this history."""
    holds = np.empty(len(values))
    for row, signal in enumerate(values):
        spacings = np.diff(times[np.isfinite(signal)])
        match density(spacings, step):
            case "dense":
                holds[row] = _HELD_SPACINGS * step
            case "medium":
                holds[row] = _HELD_SPACINGS * np.median(spacings)
            case "sparse":
                holds[row] = _HELD_SPACINGS * np.quantile(spacings, 0.9)
    return holds


def resample(times: Floats, values: Floats, grid: Floats, step: float, holds: Floats) -> Floats:
    """The mean of the step that ends at each grid time, else the last reading while it holds."""
    result = np.full((len(values), len(grid)), np.nan)
    if not len(grid):
        return result
    edges = np.concatenate(([grid[0] - step], grid)) + _ROUNDING * step
    for row, signal in enumerate(values):
        present = np.isfinite(signal)
        seen, readings = times[present], signal[present]
        if not len(seen):
            continue
        bounds = np.searchsorted(seen, edges, "right")
        counts, last = np.diff(bounds), bounds[1:] - 1
        held = (last >= 0) & (grid - seen[last] <= holds[row])
        result[row, held] = readings[last[held]]
        if (filled := counts > 0).any():
            shares = readings[bounds[0] : bounds[-1]] / np.repeat(counts, counts)
            result[row, filled] = np.add.reduceat(shares, bounds[:-1][filled] - bounds[0])
    return result
