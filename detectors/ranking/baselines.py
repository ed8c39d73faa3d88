"""What is normal for each signal: a level, a scale with a floor under it, and thresholds from both.

Arrays hold one row per signal. NaN is a missing point and is left out; a row without points gives NaN.
"""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices, median, quantiles
from detectors.ranking.constants import LEVEL_POINTS, RELATIVE_FLOOR, SIGMAS

# Normal noise stays within these many standard deviations for half, and for four fifths, of the time.
_SIGMAS_AT_50, _SIGMAS_AT_80 = 0.6745, 1.2816
# More points than this no longer change a median.
_ENOUGH_POINTS = 2_000
LARGEST = 1e50
"""Nothing real is measured in larger values, and ratios of them would overflow."""


@dataclass(frozen=True)
class ThresholdPair:
    """A threshold on each side. NaN leaves that side open; a value equal to a limit does not cross it."""

    below: Floats
    above: Floats

    def crossed(self, values: Floats) -> Flags:
        return (values > self.above[:, None]) | (values < self.below[:, None])

    def take(self, rows: Indices | slice) -> "ThresholdPair":
        return ThresholdPair(self.below[rows], self.above[rows])

    def otherwise(self, fallback: "ThresholdPair") -> "ThresholdPair":
        return ThresholdPair(
            np.where(np.isnan(self.below), fallback.below, self.below),
            np.where(np.isnan(self.above), fallback.above, self.above),
        )

    def unless_usual(self, level: Floats) -> "ThresholdPair":
        """Returns the pair with each side left open that the signal is beyond in normal times."""
        return ThresholdPair(
            np.where(level < self.below, np.nan, self.below), np.where(level > self.above, np.nan, self.above)
        )


def usable(values: Floats) -> Floats:
    """Returns the values with NaN for infinities and absurd sizes, as the other functions here expect.

    It copies only if there are any.
    """
    if not values.size or not max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) >= LARGEST:
        return values
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def spread(residuals: Floats) -> Floats:
    """Returns each row's standard deviation, estimated from quantiles so that faults do not inflate it."""
    middle, high = quantiles(np.abs(residuals), 0.5, 0.8)
    # The median alone takes a skewed signal for steadier than it is.
    return np.clip(
        high / _SIGMAS_AT_80, middle / _SIGMAS_AT_50, np.where(middle > 0, 2 * middle / _SIGMAS_AT_50, 0)
    )


def floored(
    scale: Floats, level: Floats, points: Indices, relative: Floats | float = RELATIVE_FLOOR
) -> Floats:
    """The scale, or a share of the level if that is more. Few points raise the share."""
    share = relative * np.maximum(1, LEVEL_POINTS / np.maximum(points, 1))
    return np.fmax(scale, share * np.abs(level))


def thinned(history: Floats) -> Floats:
    """Returns evenly spaced columns of the history, enough for a median."""
    return history[:, :: history.shape[1] // _ENOUGH_POINTS + 1]


def robust_limits(history: Floats, floor: Floats, relative: Floats | float = RELATIVE_FLOOR) -> ThresholdPair:
    """Returns thresholds SIGMAS scales from the median. `floor` is the least scale, in each row's unit."""
    sample = thinned(history)
    level = median(sample)
    points = np.count_nonzero(sample == sample, axis=1)
    scale = np.maximum(floored(spread(sample - level[:, None]), level, points, relative), floor)
    return ThresholdPair(level - SIGMAS * scale, level + SIGMAS * scale)


def quantile_limits(values: Floats, share: float, falls: Flags) -> ThresholdPair:
    """T-RCA's thresholds: a value crosses at or above the `share` quantile; mirrored in `falls`."""
    sign = np.where(falls, -1.0, 1.0)
    least, limit = quantiles(values * sign[:, None], 0.0, share)
    # A signal that rests at its quantile would otherwise cross for ever.
    limit = sign * np.where(limit > least, np.nextafter(limit, -np.inf), limit)
    return ThresholdPair(np.where(falls, limit, np.nan), np.where(falls, np.nan, limit))
