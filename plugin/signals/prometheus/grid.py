"""The times at which signals are kept: every step for the recent past, fewer further back.

Each time is a multiple of its spacing, and each spacing a multiple of the finer one. So history ages by
dropping points, and nothing is ever fetched twice.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

STEPS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
FINE_POINTS = 1440
MEDIUM_POINTS = 360
MEDIUM_FACTOR = 10
COARSE_POINTS = 480
POINTS = FINE_POINTS + MEDIUM_POINTS + COARSE_POINTS
MAX_POINTS_HELD = 24_000_000
"""Signals times points: about 200 MB. A larger `budget.signals` gets fewer points."""


def nearest_step(seconds: float) -> float:
    """Rounding a measured interval keeps windows, and so ids, the same from run to run."""
    return float(min(STEPS, key=lambda step: abs(math.log(step / max(seconds, 1e-3)))))


def step_at_least(seconds: float) -> float:
    return float(
        next((step for step in STEPS if step >= seconds), math.ceil(seconds / STEPS[-1]) * STEPS[-1])
    )


def multiples(step: float, start: float, end: float) -> Times:
    """From `start` to `end`, both included."""
    return step * np.arange(math.ceil(start / step), math.floor(end / step) + 1, dtype=np.float64)


def fine_seconds(step: float, signals: int) -> float:
    """How far back every step is kept."""
    return step * FINE_POINTS * _scale(signals)


def _scale(signals: int) -> float:
    return min(1.0, MAX_POINTS_HELD / (signals * POINTS))


def tiered(step: float, oldest: float, start: float, end: float, history: float, signals: int) -> Times:
    """Every step from well before `start` to `end`, then two coarser tiers back to `oldest`."""
    scale = _scale(signals)
    medium = step * MEDIUM_FACTOR
    coarse = medium * math.ceil(history / (COARSE_POINTS * scale) / medium)
    fine_from = start - fine_seconds(step, signals)
    medium_from = fine_from - medium * MEDIUM_POINTS * scale
    tiers = (
        multiples(coarse, oldest, medium_from),
        multiples(medium, max(oldest, medium_from), fine_from),
        multiples(step, max(oldest, fine_from), end),
    )
    return np.unique(np.concatenate(tiers))


def spanning(step: float, oldest: float, start: float, end: float, points: int) -> Times:
    """All the way back to `oldest` in about `points`: evenly if they suffice, else with one coarser tier."""
    if (end - oldest) / step <= points:
        return multiples(step, oldest, end)
    spare = max(2.0, points - (end - start) / step)
    fine_from = max(oldest, start - step * min(FINE_POINTS, spare / 2))
    coarse = step * max(
        1, math.ceil((fine_from - oldest) / step / max(1, spare - (start - fine_from) / step))
    )
    return np.union1d(multiples(coarse, oldest, fine_from), multiples(step, fine_from, end))


def runs(times: Times) -> Iterator[Times]:
    """Evenly spaced stretches, newest first: each is one range query."""
    gaps = np.diff(times)
    stop = len(times)
    while stop:
        uneven = np.flatnonzero(gaps[: stop - 1] != gaps[stop - 2]) if stop > 1 else np.empty(0)
        first = int(uneven[-1]) + 1 if len(uneven) else 0
        # A lone newest point is not worth breaking the long run before it.
        if stop - first == 2 and first > 1 and gaps[first - 1] == gaps[first - 2]:
            first += 1
        yield times[first:stop]
        stop = first
