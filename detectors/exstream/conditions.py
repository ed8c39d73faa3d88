"""From validated features to a few conditions: reward leap, correlation clustering, conjunction."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.exstream.cnf import Clause, Range, abnormal_ranges, clauses_of, within
from detectors.exstream.features import WINDOW_SIZES, Feature, Mask, Series
from detectors.exstream.intervals import Intervals
from detectors.exstream.partitions import Candidate
from detectors.exstream.reward import leap, rewards
from detectors.exstream.strength import centre, standardised

MOST_CLAUSES = 3
CORRELATED = 0.8
"""Features are folded into one beyond this correlation within the intervals."""
CLEARLY_FAVOURED = 0.25
# The reward leap is looked for between these shares of the best reward.
_LEAP_BAND = (0.25, 0.6)
# A further condition may cost this share of the points that the first one covers.
_AFFORDABLE_LOSS = 0.15
# Unless it silences false firings, it needs this share of the first one's score, and about its favour: a
# coincidence among the clauses would keep the rule from ever firing again.
_COMPARABLE_SCORE = 0.25
# Marks are drawn generously, and alerts resolve late. A condition that holds for this share of the interval
# is as good as one that holds throughout, which a long window would achieve by smearing.
_ENOUGH = 0.5

# A condition's merit is how much of _ENOUGH it covers, with these corrections.
_COST_OF_FALSE_POINTS = 20.0
_COST_OF_DELAY = 0.5
_COST_OF_WINDOW = 0.04
_COST_OF_CLAUSE = 0.1
_WORTH_OF_SCORE = 0.05
_WORTH_OF_FAVOUR = 0.3
# Levels shift by a tenth or so with any release, so a move counts fully only when as large as the level.
_WORTH_OF_MARGIN = 0.2

# The history is cut into this many parts to find a trend that runs through all of it.
_TREND_PARTS = 4
# A shorter window makes a longer one needless only with this share of its score.
_SUFFICIENT_SCORE = 0.5


@dataclass(frozen=True)
class Condition:
    """One feature of one series lies in one of its abnormal ranges."""

    row: int
    feature: Feature
    ranges: tuple[Range, ...]
    reward: float
    """Over the abnormal interval and all normal data."""
    before: float
    """The feature's typical normal value."""
    during: float
    """A typical value among those that meet the condition."""
    folded: tuple[int, ...] = ()
    """The correlated series that it stands for."""

    @property
    def clauses(self) -> list[Clause]:
        return clauses_of(self.row, self.feature, self.ranges)


@dataclass(frozen=True, eq=False)
class _Trial:
    condition: Condition
    merit: float
    score: float
    favour: float
    covered: Mask
    false: Mask


def choose_conditions(
    series: Series,
    intervals: Intervals,
    normal: Indices,
    candidates: Sequence[Candidate],
    favour: Callable[[int], float],
) -> list[Condition]:
    """The conjunction, best condition first."""
    trials = []
    for feature in dict.fromkeys(candidate.feature for candidate in candidates):
        alike = [candidate for candidate in candidates if candidate.feature == feature]
        rows = np.array([candidate.row for candidate in alike])
        during, usual = (series.feature(feature, rows, at) for at in (intervals.abnormal, normal))
        levels = centre(np.abs(series.feature(Feature(), rows, intervals.reference)))
        for at, candidate in enumerate(alike):
            level = 0.0 if feature.aggregate == "count" else float(np.nan_to_num(levels[at]))
            if trial := _try(candidate, during[at], usual[at], level, favour(candidate.row)):
                trials.append(trial)
    if not (trials := _without_echoes(trials)):
        return []
    earned = np.array([trial.condition.reward for trial in trials])
    cut = leap(earned, _LEAP_BAND[0] * earned.max(), _LEAP_BAND[1] * earned.max())
    best_of_series: dict[int, _Trial] = {}
    for trial in sorted(trials, key=lambda trial: (-trial.merit, -trial.score)):
        if trial.condition.reward >= cut:
            best_of_series.setdefault(trial.condition.row, trial)
    return _conjunction(_representatives(series, intervals, list(best_of_series.values())))


def _try(candidate: Candidate, during: Floats, usual: Floats, level: float, favour: float) -> _Trial | None:
    row, feature = candidate.row, candidate.feature
    if not (ranges := abnormal_ranges(during, _with_its_future(usual))):
        return None
    covered, false = within(during, ranges), within(usual, ranges)
    spare = int((1 - _ENOUGH) * len(covered))
    first = min(int(np.argmax(covered)), spare)
    last = len(covered) - min(int(np.argmax(covered[::-1])), spare - first)
    reward = float(rewards(during[None, first:last], usual[None])[0])
    if not covered.any() or not reward:
        return None
    before, typical = _middle(usual[~np.isnan(usual)]), _middle(during[covered])
    condition = Condition(row, feature, tuple(ranges), reward, before, typical)
    merit = (
        min(covered.mean() / _ENOUGH, 1.0)
        - _COST_OF_FALSE_POINTS * false.mean()
        - _COST_OF_DELAY * np.argmax(covered) / len(covered)
        - _COST_OF_WINDOW * np.log(feature.size)
        - _COST_OF_CLAUSE * sum(map(len, condition.clauses))
        + _WORTH_OF_SCORE * np.log(candidate.score)
        + _WORTH_OF_FAVOUR * favour
        + _WORTH_OF_MARGIN * (move / level if (move := abs(typical - before)) < level else 1.0)
    )
    return _Trial(condition, float(merit), candidate.score, favour, covered, false)


def _with_its_future(usual: Floats) -> Floats:
    """Adds where a steady trend leads in as long again. A disk that fills would soon cross any threshold
    just above its history, and stay there."""
    present = usual[~np.isnan(usual)]
    if len(present) < 2 * _TREND_PARTS:
        return usual
    steps = np.diff([_middle(part) for part in np.array_split(present, _TREND_PARTS)])
    pace = max(steps.min(), 0.0) + min(steps.max(), 0.0)
    # Noise, too, rises three times in a row now and then.
    if abs(pace) <= np.median(np.abs(np.diff(present))):
        return usual
    return np.append(usual, usual + _TREND_PARTS * pace)


def _without_echoes(trials: Sequence[_Trial]) -> list[_Trial]:
    """A window covers more of the interval just by remembering a spike, and its alert would outlast the
    trouble. Beyond the smallest size, it must bridge lulls, be earlier or be quieter than each shorter one.
    """

    def echoes(longer: _Trial, shorter: _Trial) -> bool:
        size, held = longer.condition.feature.size, np.flatnonzero(shorter.covered)
        within_reach = np.flatnonzero(longer.covered)
        return bool(
            max(shorter.condition.feature.size, min(WINDOW_SIZES)) < size
            and shorter.score >= _SUFFICIENT_SCORE * longer.score
            and held[-1] - held[0] < len(held)
            and held[0] <= within_reach[0]
            and within_reach[-1] <= held[-1] + size
            and shorter.false.sum() <= longer.false.sum()
        )

    of_row = defaultdict(list)
    for trial in trials:
        of_row[trial.condition.row].append(trial)
    return [one for one in trials if not any(echoes(one, other) for other in of_row[one.condition.row])]


def _middle(values: Floats) -> float:
    """The median, as one of the values."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _representatives(series: Series, intervals: Intervals, ranked: Sequence[_Trial]) -> list[_Trial]:
    """The first of each connected component in the graph of correlations."""
    rows = np.array([trial.condition.row for trial in ranked])
    # Any two series that shift together correlate, so each interval's own level is taken out first.
    parts = (series.feature(Feature(), rows, at) for at in (intervals.reference, intervals.abnormal))
    unit = standardised(np.hstack([part - centre(part)[:, None] for part in parts]))
    linked = (np.abs(unit @ unit.T) > CORRELATED) | np.eye(len(ranked), dtype=np.bool_)
    while ((further := linked @ linked) != linked).any():
        linked = further
    representatives = []
    for index, trial in enumerate(ranked):
        first, *others = np.flatnonzero(linked[index]).tolist()
        if first == index:
            folded = tuple(ranked[other].condition.row for other in others)
            representatives.append(replace(trial, condition=replace(trial.condition, folded=folded)))
    return representatives


def _conjunction(ranked: Sequence[_Trial]) -> list[Condition]:
    """A further condition must make the rule quieter, or else more specific without making it later."""
    first, *rest = ranked
    chosen, covered, false = [first.condition], first.covered, first.false

    def helps(trial: _Trial) -> bool:
        both = covered & trial.covered
        if sum(len(one.clauses) for one in (*chosen, trial.condition)) > MOST_CLAUSES:
            return False
        if both.sum() < (1 - _AFFORDABLE_LOSS) * first.covered.sum():
            return False
        as_early = np.argmax(both) == np.argmax(covered)
        strong = trial.score >= _COMPARABLE_SCORE * first.score
        telling = trial.favour >= first.favour - CLEARLY_FAVOURED
        return bool((false & ~trial.false).any() or (as_early and strong and telling))

    while rest := list(filter(helps, rest)):
        quietest = min(rest, key=lambda trial: int((false & trial.false).sum()))
        rest.remove(quietest)
        chosen.append(quietest.condition)
        covered, false = covered & quietest.covered, false & quietest.false
    return chosen
