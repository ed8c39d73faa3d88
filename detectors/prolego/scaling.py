"""Puts signals of any unit on one scale: deviations from their centre."""

import warnings

import numpy as np

from detectors.arrays import Floats, Singles, median

# Healthy systems wobble by this share of their level and come back, so no scale is finer.
SLOW_CHANGE = 0.02
# A signal that was always zero has no unit to measure by: any value that lasts is a change.
SMALLEST_SCALE = 1e-9
# Scaled values are capped so that their squares stay finite in single precision.
_LARGEST_SCALED = 1e6


def fit_scaling(fitted: Floats, everything: Floats) -> tuple[Floats, Floats]:
    """Centre and scale from the `fitted` steps. A signal that appeared after them is scaled by its own."""

    def scaling(values: Floats) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            centre = median(values)
            return np.array([centre, np.fmax(np.nanstd(values, axis=1), SLOW_CHANGE * np.abs(centre))])

    found = scaling(fitted)
    late = ~(found[1] > 0)
    found[:, late] = scaling(everything[late])
    centre, scale = np.nan_to_num(found)
    return centre, np.maximum(scale, SMALLEST_SCALE)


def standardise(values: Floats, centre: Floats, scale: Floats) -> Singles:
    with np.errstate(over="ignore"):
        scaled = ((values - centre[:, None]) / scale[:, None]).astype(np.float32)
    return scaled.clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled)
