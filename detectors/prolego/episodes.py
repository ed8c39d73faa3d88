"""From scores to warnings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Floats, Singles
from detectors.prolego.model import Forecaster
from detectors.prolego.scoring import Scores, signals_behind

# A warning lasts while its score stays above this, so that a score near 1 does not flap.
RELEASE = 0.5
# More names than this are not read, and each becomes a series of our own metrics.
MOST_SIGNALS = 10


@dataclass(frozen=True)
class Episode:
    """One warning. Later steps can only lengthen it, raise its score and append signals."""

    start: float
    end: float
    score: float
    """The highest so far."""
    joined: Mapping[int, float]
    """The rows of the signals behind it, with when each reached its limit, in that order."""


def is_over(episode: Episode, time: float, forecaster: Forecaster) -> bool:
    """A warning is over once a window and a horizon have passed in calm."""
    return time - episode.end > forecaster.span * forecaster.step


def advance(current: Episode | None, time: float, total: float, parts: Singles) -> Episode | None:
    """The warning after one more step. `current` must not be over."""
    if total < (RELEASE if current else 1):
        return current
    current = current or Episode(time, time, total, {})
    joined = dict(current.joined)
    for row in signals_behind(parts).tolist() if total >= 1 else []:
        if len(joined) < MOST_SIGNALS:
            joined.setdefault(row, time)
    return Episode(current.start, time, max(current.score, total), joined)


def episodes(forecaster: Forecaster, grid: Floats, scores: Scores) -> list[Episode]:
    found: list[Episode] = []
    for step in np.flatnonzero(scores.total >= RELEASE):
        time = float(grid[step])
        current = found.pop() if found and not is_over(found[-1], time, forecaster) else None
        if current := advance(current, time, float(scores.total[step]), scores.signals[step]):
            found.append(current)
    return found
