"""In what way a signal behind a warning has left its history, in its own unit."""

from typing import Literal

import numpy as np

from detectors.arrays import Floats
from detectors.prolego.model import Predictor
from detectors.prolego.scoring import measure_one

Aspect = Literal["level", "hour", "extremes"]


def departure(predictor: Predictor, grid: Floats, values: Floats, row: int) -> tuple[Aspect, float, float]:
    """What to compare at the last step, what that usually is, and what it is now.

    A leak under a sawtooth or a daily cycle is announced while the value itself is still an ordinary one,
    perhaps below its median.
    """
    forecaster, limits = predictor.forecaster, predictor.limits
    now = measure_one(forecaster, grid, values, row, slice(len(grid) - 1, len(grid)))
    above, below, hour = now.above[0, 0], now.below[0, 0], now.hour[0]
    centre, scale = float(forecaster.centre[row]), float(forecaster.scale[row])
    if not (above > limits.highest[row] or below < limits.lowest[row]):
        readings: tuple[tuple[Aspect, int, float, float, float], ...] = (
            ("extremes", 1, limits.highest_floor[row], now.long_above[0, 0], limits.creep[row]),
            ("extremes", -1, limits.lowest_ceiling[row], now.long_below[0, 0], limits.creep[row]),
            ("hour", 1, limits.highest_by_hour[hour, row], above, limits.change[row]),
            ("hour", -1, limits.lowest_by_hour[hour, row], below, limits.change[row]),
        )
        for aspect, way, usual, value, enough in readings:
            if way * (value - usual) > enough / 2:
                return aspect, centre + scale * float(usual), centre + scale * float(value)
    latest = values[row, ~np.isnan(values[row])][-forecaster.horizon // 4 :]
    return "level", centre, float(np.median(latest))
