"""Scores a long range with one model, and stands in for the daily training that the service would do.

Without it, a harmless change would hold one warning open for weeks and hide every later one. Only what was
warned of and did not get worse becomes normal, so no first warning is lost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from detectors.arrays import Floats, Singles, median, runs
from detectors.progress import Progress, quietly
from detectors.prolego.calibration import widened
from detectors.prolego.episodes import RELEASE
from detectors.prolego.model import DAY, Forecaster, NormalLimits
from detectors.prolego.scoring import Scores, judge, measure_in_pieces, measure_one

# From one day or bout to the next, this share of a slow change is a change for the worse.
_WORSE = 0.5
# In median deviations of the changes: about four standard errors of their median.
_BY_CHANCE = 1.5


@dataclass
class ScoringReplay:
    forecaster: Forecaster
    limits: NormalLimits
    start: float
    settled: dict[int, float] = field(default_factory=dict)
    """The rows whose change has become normal, and when that first was."""
    _peaks: dict[tuple[int, bool], float] = field(default_factory=dict)
    """Of the last bout that did not climb, by row and direction."""

    def score(self, grid: Floats, values: Floats, progress: Progress = quietly) -> Scores:
        """Every step of resampled `values`. What precedes `start` is only context, and scores 0."""
        scores = Scores(np.zeros(len(grid)), np.zeros(values.T.shape, dtype=np.float32))
        days, done, reviewed = np.ceil((grid - self.start) / DAY), 0, 0
        for measures in measure_in_pieces(self.forecaster, grid, values):
            own = days[done : done + len(measures.hour)]
            for day in np.unique(own[own > 0]):
                steps = done + np.flatnonzero(own == day)
                if (now := int(steps[0])) and days[now - 1] < day:
                    self._settle(grid[:now], values[:, :now], scores.signals[:now], reviewed)
                    reviewed = now
                judged = judge(measures.at(own == day), self.limits)
                scores.total[steps], scores.signals[steps] = judged.total, judged.signals
            done += len(own)
            progress(done / len(grid))
        return scores

    def _settle(self, grid: Floats, values: Floats, parts: Singles, reviewed: int) -> None:
        span, day = self.forecaster.span, max(round(DAY / self.forecaster.step), 3)
        for row in np.flatnonzero((parts[max(reviewed - span, 0) :] >= RELEASE).any(axis=0)).tolist():
            for bout in _bouts(parts[:, row], span):
                standing = bout.stop + span > len(grid)
                if bout.stop + span <= reviewed or (standing and bout.stop - bout.start < 2 * day):
                    continue
                measures = measure_one(self.forecaster, grid, values, row, bout)
                level = measures.level[:, 0]
                if np.isnan(level).all():
                    continue
                harmless = self._is_steady(row, level, day) if standing else self._is_habit(row, level)
                if harmless:
                    self.limits = widened(self.limits, row, measures)
                    self.settled.setdefault(row, float(grid[-1]))

    def _is_steady(self, row: int, level: Singles, day: int) -> bool:
        """Each step is compared with the same a day before, so that no daily cycle hides a leak."""
        changes = (level[-day:] - level[-2 * day : -day]).astype(np.float64)
        noise = _BY_CHANCE * median(np.abs(changes - median(changes)))
        return bool(abs(median(changes)) < max(_WORSE * self.limits.slow_change[row], noise))

    def _is_habit(self, row: int, level: Singles) -> bool:
        """It came and went before, did not climb either time, and went no further now."""
        level = level[~np.isnan(level)]
        key, away = (row, bool(level[0] > 0)), level if level[0] > 0 else -level
        if away.max() - away[0] >= max(self.limits.change[row], self.limits.excess[row]):
            return False
        before, self._peaks[key] = self._peaks.get(key, -np.inf), float(away.max())
        return bool(away.max() < before + _WORSE * self.limits.slow_change[row])


def _bouts(part: Singles, longest_lull: int) -> Iterator[slice]:
    """One signal's own warnings: from reaching its limit until it is calm again."""
    joined: list[slice] = []
    for run in runs(part >= RELEASE):
        near = joined and run.start - joined[-1].stop < longest_lull
        joined.append(slice(joined.pop().start, run.stop) if near else run)
    for run in joined:
        if (reached := part[run] >= 1).any():
            yield slice(run.start + int(np.argmax(reached)), run.stop)
