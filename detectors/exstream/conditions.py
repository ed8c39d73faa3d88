"""From validated features to a few conditions: reward leap, correlation clustering, conjunction."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.exstream.cnf import Clause, Range, abnormal_ranges, clauses_of, within
from detectors.exstream.features import WINDOW_SIZES, Feature, SeriesMatrix
from detectors.exstream.intervals import Intervals
from detectors.exstream.partitions import ScoredFeature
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
# Marks are drawn generously, and alerts resolve late. A condition that holds for this share of the interval
# is as good as one that holds throughout, which a long window would achieve by smearing.
_ENOUGH = 0.5

# A condition's merit is how much of _ENOUGH it covers, with these corrections.
_COST_OF_FALSE_POINTS = 20.0
_COST_OF_DELAY = 0.5
_COST_OF_FLAPPING = 1.0
_COST_OF_WINDOW = 0.04
_COST_OF_CLAUSE = 0.1
# Where it is known what a series measures, a reviewer expects a threshold on its level.
_COST_OF_SMOOTHING = 0.2
_LEVELS = ("value", "mean", "min", "max")
_WORTH_OF_SCORE = 0.05
_WORTH_OF_FAVOUR = 0.3
# Levels shift by a tenth or so with any release, so a move counts fully only when as large as the level.
_WORTH_OF_MARGIN = 0.2

# A rule's `for` is about this many points, and starts anew after every lull.
_PENDING_POINTS = 4

# The history is cut into this many parts to find a trend that runs through all of it.
_TREND_PARTS = 4
# A shorter window makes a longer one needless only with this share of its score.
_SUFFICIENT_SCORE = 0.5


@dataclass(frozen=True)
class FeatureFinding:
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


@dataclass(frozen=True)
class Option:
    """A conjunction that could be the rule, its leading condition first."""

    findings: tuple[FeatureFinding, ...]
    merit: float
    score: float


@dataclass(frozen=True, eq=False)
class _Trial:
    finding: FeatureFinding
    merit: float
    score: float
    covered: Flags
    false: Flags


def options_among(
    series: SeriesMatrix,
    intervals: Intervals,
    normal: Indices,
    candidates: Sequence[ScoredFeature],
    favour: Callable[[int], float],
    worse: Mapping[int, int],
) -> list[Option]:
    """The best first. Each series leads at most two: one on its value, and one on a window.

    For the rows whose meaning is known, `worse` is 1 when a rise is bad, -1 when a fall is, and 0 for either.
    """
    trials = []
    candidates = [
        one for one in candidates if one.row not in worse or one.feature.aggregate in (*_LEVELS, "count")
    ]
    for feature in dict.fromkeys(candidate.feature for candidate in candidates):
        alike = [candidate for candidate in candidates if candidate.feature == feature]
        rows = np.array([candidate.row for candidate in alike])
        during, usual = (series.feature(feature, rows, at) for at in (intervals.abnormal, normal))
        levels = centre(np.abs(series.feature(Feature(), rows, intervals.reference)))
        for at, candidate in enumerate(alike):
            level = 0.0 if feature.aggregate == "count" else float(np.nan_to_num(levels[at]))
            if trial := _try(
                candidate, during[at], usual[at], level, favour(candidate.row), worse.get(candidate.row)
            ):
                trials.append(trial)
    if not (trials := _without_echoes(trials)):
        return []
    earned = np.array([trial.finding.reward for trial in trials])
    cut = leap(earned, _LEAP_BAND[0] * earned.max(), _LEAP_BAND[1] * earned.max())
    best: dict[tuple[int, bool], _Trial] = {}
    best_of_series: dict[int, _Trial] = {}
    for trial in sorted(trials, key=lambda trial: (-trial.merit, -trial.score)):
        if trial.finding.reward >= cut:
            best.setdefault((trial.finding.row, trial.finding.feature == Feature()), trial)
            best_of_series.setdefault(trial.finding.row, trial)
    groups = _correlated(series, intervals, list(best_of_series))
    options = []
    for trial in best.values():
        row = trial.finding.row
        others = [one for first, one in best_of_series.items() if groups[first][0] == first != groups[row][0]]
        folded = tuple(other for other in groups[row] if other != row)
        findings = (replace(trial.finding, folded=folded), *_quietening(trial, others))
        options.append(Option(findings, trial.merit, trial.score))
    return options


def _try(
    candidate: ScoredFeature, during: Floats, usual: Floats, level: float, favour: float, worse: int | None
) -> _Trial | None:
    row, feature = candidate.row, candidate.feature
    ranges = abnormal_ranges(during, _with_its_future(usual))
    if worse is not None:
        # That a series is there is never the trouble; that it is gone may be.
        side = -1 if feature.aggregate == "count" else worse
        ranges = [
            one for one in ranges if (one.high == np.inf and side >= 0) or (one.low == -np.inf and side <= 0)
        ]
        ranges = sorted(ranges, key=lambda one: within(during, [one]).sum())[-1:]
    if not ranges:
        return None
    covered, false = within(during, ranges), within(usual, ranges)
    spare = int((1 - _ENOUGH) * len(covered))
    first = min(int(np.argmax(covered)), spare)
    last = len(covered) - min(int(np.argmax(covered[::-1])), spare - first)
    reward = float(rewards(during[None, first:last], usual[None])[0])
    if not covered.any() or not reward:
        return None
    before, typical = _middle(usual[~np.isnan(usual)]), _middle(during[covered])
    finding = FeatureFinding(row, feature, tuple(ranges), reward, before, typical)
    merit = (
        min(covered.mean() / _ENOUGH, 1.0)
        - _COST_OF_FLAPPING * _lost_to_lulls(covered)
        - _COST_OF_FALSE_POINTS * false.mean()
        - _COST_OF_DELAY * np.argmax(covered) / len(covered)
        - _COST_OF_WINDOW * np.log(feature.size)
        - _COST_OF_CLAUSE * sum(map(len, finding.clauses))
        - _COST_OF_SMOOTHING * (worse is not None and feature != Feature())
        + _WORTH_OF_SCORE * np.log(candidate.score)
        + _WORTH_OF_FAVOUR * favour
        + _WORTH_OF_MARGIN * (move / level if (move := abs(typical - before)) < level else 1.0)
    )
    return _Trial(finding, float(merit), candidate.score, covered, false)


def _lost_to_lulls(covered: Flags) -> float:
    """The share of the time from the condition's first point to its last in which an alert on it would be
    off because of a lull: the lull itself, and the `for` that follows it.
    """
    held = np.flatnonzero(covered)
    span = covered[held[0] : held[-1] + 1]
    return float((np.convolve(~span, np.ones(_PENDING_POINTS + 1))[: len(span)] > 0).mean())


def _with_its_future(usual: Floats) -> Floats:
    """The normal values, and those that a steady trend leads to in as long again.

    A disk that fills would soon cross any threshold just above its history, and stay there.
    """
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
    """The trials without long windows that only remember a spike, whose alerts would outlast the trouble.

    Beyond the smallest size, a window must bridge lulls, be earlier or be quieter than each shorter one.
    """

    def echoes(longer: _Trial, shorter: _Trial) -> bool:
        size, held = longer.finding.feature.size, np.flatnonzero(shorter.covered)
        within_reach = np.flatnonzero(longer.covered)
        return bool(
            max(shorter.finding.feature.size, min(WINDOW_SIZES)) < size
            and shorter.score >= _SUFFICIENT_SCORE * longer.score
            and held[-1] - held[0] < len(held)
            and held[0] <= within_reach[0]
            and within_reach[-1] <= held[-1] + size
            and shorter.false.sum() <= longer.false.sum()
        )

    of_row = defaultdict(list)
    for trial in trials:
        of_row[trial.finding.row].append(trial)
    return [one for one in trials if not any(echoes(one, other) for other in of_row[one.finding.row])]


def _middle(values: Floats) -> float:
    """The median, as one of the values."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _correlated(series: SeriesMatrix, intervals: Intervals, ranked: Sequence[int]) -> dict[int, list[int]]:
    """For each row, those of its connected component in the graph of correlations, in the order given."""
    rows = np.array(ranked)
    # Any two series that shift together correlate, so each interval's own level is taken out first.
    parts = (series.feature(Feature(), rows, at) for at in (intervals.reference, intervals.abnormal))
    unit = standardised(np.hstack([part - centre(part)[:, None] for part in parts]))
    linked = (np.abs(unit @ unit.T) > CORRELATED) | np.eye(len(ranked), dtype=np.bool_)
    while ((further := linked @ linked) != linked).any():
        linked = further
    return {row: rows[links].tolist() for row, links in zip(ranked, linked, strict=True)}


def _quietening(first: _Trial, others: Sequence[_Trial]) -> list[FeatureFinding]:
    """The further conditions that remove false points. Any other would only make the rule miss a repeat."""
    chosen, covered, false = [first.finding], first.covered, first.false

    def helps(trial: _Trial) -> bool:
        fits = sum(len(one.clauses) for one in (*chosen, trial.finding)) <= MOST_CLAUSES
        affordable = (covered & trial.covered).sum() >= (1 - _AFFORDABLE_LOSS) * first.covered.sum()
        return bool(fits and affordable and (false & ~trial.false).any())

    while others := list(filter(helps, others)):
        quietest = min(others, key=lambda trial: int((false & trial.false).sum()))
        chosen.append(quietest.finding)
        covered, false = covered & quietest.covered, false & quietest.false
    return chosen[1:]
