"""From a series of scores to the stretches that count as one warning."""

import numpy as np

from detectors.arrays import Floats
from detectors.prolego.model import Forecaster

# A warning lasts while its score stays above this, so that a score near 1 does not flap.
RELEASE = 0.5


def episodes(forecaster: Forecaster, grid: Floats, totals: Floats) -> list[tuple[float, float]]:
    """The start and the end of each warning: from a score of 1 until a window and a horizon pass in calm."""
    found: list[tuple[float, float]] = []
    for step in np.flatnonzero(totals >= RELEASE):
        time = float(grid[step])
        if found and time - found[-1][1] <= forecaster.span * forecaster.step:
            found[-1] = (found[-1][0], time)
        elif totals[step] >= 1:
            found.append((time, time))
    return found
