"""The whole method, from series and an interval to an explanation."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.exstream import strength
from detectors.exstream.cnf import Clause
from detectors.exstream.conditions import CLEARLY_FAVOURED, CORRELATED, FeatureFinding, Option, options_among
from detectors.exstream.features import WINDOW_SIZES, Feature, Mask, SeriesMatrix, feature_space
from detectors.exstream.intervals import Intervals, annotated, earlier_periods
from detectors.exstream.lead_in import without_lead_in
from detectors.exstream.partitions import (
    Kinship,
    ScoredFeature,
    label_history,
    on_a_schedule,
    shared_with_healthy_siblings,
)
from detectors.exstream.reward import leap, rewards
from detectors.parallel import Mapper

FEWEST_REFERENCE_POINTS = 5
MOST_VALIDATED_SERIES = 2000
"""Only this many series, those that differ most from the reference, are compared with the history."""
MOST_CLUSTERED_SERIES = 60
"""Only this many, the strongest, enter the pairwise correlations and may appear in a clause."""

# A gap below this many deviations of the reference, times chance, is not worth validating.
_LEAST_CONTRAST = 0.125
# A window needs this many of its own length in the history before its normal range is known.
_WINDOWS_OF_HISTORY = 10
# The best score in Gaussian noise stays under _CHANCE * records ** _CHANCE_GROWTH, where `records` is how
# many series can be expected to set a record by chance. benchmarks.explain measures how often it does not.
_CHANCE, _CHANCE_GROWTH, _LEAST_CHANCE = 6.0, 0.17, 4.0
# The best score must pass chance by this factor, or nothing is reported.
_CONVINCING = 1.25
# A score this many times chance is kept, whatever stands above it.
_CERTAIN = 2.0
# Noise with heavier tails than Gaussian reaches this many times chance.
_FAINT = 2.5
# Leaving out a signal's largest excursions flatters even noise, so recurrences must reveal this much.
_CERTAIN_WITHOUT_RECURRENCES = 5.0
# A series that moved in step with a named one is named too, if it has this share of the best score.
_COMPANION_SHARE = 0.25
_FEWEST_COMPARED_POINTS = 10
_MONITORED_FEATURES = 3
_BLOCK_ROWS = 500


@dataclass(frozen=True)
class FeatureExplanation:
    rows: tuple[int, ...] = ()
    """The series that set the interval apart, strongest first, before correlated ones are folded."""
    options: tuple[Option, ...] = ()
    """The conjunctions that could be the rule, the best first."""
    recurrences: tuple[tuple[float, float], ...] = ()
    """Earlier periods that look like the anomaly, and so were not held against it."""
    shared: tuple[int, ...] = ()
    """Series that moved just as much in healthy siblings."""
    unvalidated: int = 0
    """Series left out by MOST_VALIDATED_SERIES."""
    faint_below: float = 0.0
    """A score under this is within reach of heavy-tailed noise."""
    reference: tuple[float, float] | None = None

    @property
    def findings(self) -> tuple[FeatureFinding, ...]:
        return self.options[0].findings if self.options else ()

    @property
    def clauses(self) -> list[Clause]:
        return [clause for finding in self.findings for clause in finding.clauses]


@dataclass(frozen=True, eq=False)
class _Screened:
    """What differs from the reference at all."""

    features: Sequence[Feature]
    differs: Mask
    """Features by series."""
    floors: Floats
    """The noise of each feature of each series."""
    left_out: int

    def take(self, rows: Indices) -> "_Screened":
        return replace(self, differs=self.differs[:, rows], floors=self.floors[:, rows])


def explain(
    series: SeriesMatrix,
    start: float,
    end: float,
    *,
    reference: tuple[float, float] | None = None,
    symptom: int | None = None,
    kinship: Kinship | None = None,
    favour: Callable[[int], float] = lambda _row: 0.0,
    last_resorts: Collection[int] = (),
    worse: Mapping[int, int] | None = None,
    related: bool = False,
    window_sizes: Sequence[int] = WINDOW_SIZES,
    mapper: Mapper = map,
) -> FeatureExplanation:
    """What sets `start` to `end` apart from the reference, and from everything before it.

    `symptom` is the row that was being watched. `favour`, from 0 to 1, decides among rows that would make
    about equally good conditions; the symptom and `last_resorts` are used only when nothing else serves.
    `worse` is described at `options_among`. When all series are `related` to the trouble, each that stands
    out from chance is kept, however far another stands above it. `mapper` runs the blocks of series.
    """
    intervals = annotated(series.times, start, end, reference)
    if (
        not len(series.values)
        or not len(intervals.abnormal)
        or len(intervals.reference) < FEWEST_REFERENCE_POINTS
    ):
        return FeatureExplanation()
    lead_in: tuple[tuple[float, float], ...] = ()
    if reference is None:
        with np.errstate(all="ignore"):
            recent, intervals = intervals.reference, without_lead_in(series, intervals)
        lead_in = _spans(series.times[recent], ~np.isin(recent, intervals.reference))
    longest = max(len(intervals.history) // _WINDOWS_OF_HISTORY, min(window_sizes))
    features = feature_space(len(intervals.abnormal), [size for size in window_sizes if size <= longest])
    records = len(series.values) * len(intervals.abnormal) / len(intervals.history)
    chance = max(_CHANCE * records**_CHANCE_GROWTH, _LEAST_CHANCE)

    with np.errstate(all="ignore"):
        screened = _screen(series, intervals, features, chance, mapper)
        ranked, normal, recurring = _rank(series, intervals, screened, symptom, chance, mapper)
        strongest = _best_of_each(ranked)
        scores = np.array([best.score for best in strongest])
        cut = _CONVINCING * chance if related else leap(scores, chance, _CERTAIN * chance)
        found = [best for best in strongest if best.score >= cut]
        if not found or found[0].score < _CONVINCING * chance:
            return FeatureExplanation()

        watched = next((best for best in found if best.row == symptom), None)
        shared: set[int] = set()
        if kinship and found:
            shared = shared_with_healthy_siblings(series, intervals, kinship, watched or found[0], found)
        # Without a symptom, "healthy" is a guess: enough to keep a series out of a rule, not to hide it.
        rows = [best.row for best in found if not (watched and best.row in shared)]
        companions = _companions(series, intervals, strongest, [row for row in rows if row not in shared])

        usable = [row for row in rows if row not in shared]
        preferred = [row for row in usable if row != symptom and row not in last_resorts]
        usual = np.union1d(intervals.history[normal], intervals.reference)
        options: list[Option] = []
        for pool in (preferred, usable):
            first = set(sorted(pool, key=favour, reverse=True)[:MOST_CLUSTERED_SERIES])
            candidates = [one for one in ranked if one.row in first and one.score > chance]
            options = options or _earliest(series, intervals, usual, candidates, favour, worse or {})

    return FeatureExplanation(
        rows=(*rows, *(row for row in companions if row not in shared)),
        options=tuple(options),
        recurrences=_spans(series.times[intervals.history], recurring) + lead_in,
        shared=tuple(sorted(shared)),
        unvalidated=screened.left_out,
        faint_below=_FAINT * chance,
        reference=(float(series.times[intervals.reference[0]]), float(series.times[intervals.reference[-1]])),
    )


def _companions(
    series: SeriesMatrix, intervals: Intervals, strongest: Sequence[ScoredFeature], named: Sequence[int]
) -> list[int]:
    """Where even the best score is modest, the cut runs through a group of series that made the same move.
    Chance could give any one of them its score, but hardly the shape of a named series as well."""
    least, taken = _COMPANION_SHARE * strongest[0].score, set(named)
    others = [best.row for best in strongest if best.score > least and best.row not in taken]
    if not others or not named:
        return []
    before = intervals.reference[-max(len(intervals.abnormal), _FEWEST_COMPARED_POINTS) :]
    values = series.feature(Feature(), np.array([*named, *others]), np.append(before, intervals.abnormal))
    shapes = strength.standardised(values - strength.centre(values)[:, None])
    in_step = np.abs(shapes[len(named) :] @ shapes[: len(named)].T) > CORRELATED
    return [row for row, alike in zip(others, in_step, strict=True) if alike.any()]


def _earliest(
    series: SeriesMatrix,
    intervals: Intervals,
    usual: Indices,
    candidates: Sequence[ScoredFeature],
    favour: Callable[[int], float],
    worse: Mapping[int, int],
) -> list[Option]:
    """The trouble may have begun before the mark. But among many series one has always just moved, so a
    condition from the lead-in gives way to a clearly more favoured one from the mark."""
    marked = options_among(series, intervals, usual, candidates, favour, worse)
    if not len(intervals.lead_in):
        return marked
    whole = replace(intervals, abnormal=np.union1d(intervals.abnormal, intervals.lead_in))
    early = options_among(series, whole, usual, candidates, favour, worse)
    if (
        early
        and marked
        and favour(marked[0].findings[0].row) > favour(early[0].findings[0].row) + CLEARLY_FAVOURED
    ):
        return marked
    return early


def _screen(
    series: SeriesMatrix, intervals: Intervals, features: Sequence[Feature], chance: float, mapper: Mapper
) -> _Screened:
    parts = (series.take(block) for block in _blocks(len(series.values)))
    measured = list(mapper(partial(_contrasts, intervals, features), parts))
    floors, contrast = (np.concatenate(arrays, axis=-1) for arrays in zip(*measured, strict=True))
    differs = contrast > _LEAST_CONTRAST * chance
    left_out = np.argsort(-contrast.max(axis=0), kind="stable")[MOST_VALIDATED_SERIES:]
    notable = int((contrast[:, left_out] > chance).any(axis=0).sum())
    differs[:, left_out] = False
    return _Screened(features, differs, floors, notable)


def _contrasts(
    intervals: Intervals, features: Sequence[Feature], series: SeriesMatrix
) -> tuple[Floats, Floats]:
    """Features by series: the noise floor, and the gap from the reference in units of the noise."""
    rows = np.arange(len(series.values))
    contrast = np.zeros((len(features), len(rows)))
    with np.errstate(all="ignore"):
        everything = np.union1d(intervals.history, intervals.abnormal)
        floor = strength.noise_floor(series.feature(Feature(), rows, everything))
        jitter = strength.jitter(series.feature(Feature(), rows, intervals.history))
        floors = np.array([strength.floor_of(feature, floor, jitter) for feature in features])
        for index, feature in enumerate(features):
            abnormal, reference = _annotated_values(series, intervals, feature, rows)
            noise = strength.deviation(reference) + floors[index]
            contrast[index] = np.nan_to_num(strength.gaps(abnormal, reference) / noise)
    return floors, contrast


def _rank(
    series: SeriesMatrix,
    intervals: Intervals,
    screened: _Screened,
    symptom: int | None,
    chance: float,
    mapper: Mapper,
) -> tuple[list[ScoredFeature], Mask, Mask]:
    """Validates against all history, labels its periods by what stood out, and validates again."""
    periods = earlier_periods(series.times, intervals, series.step)
    everything = np.ones(len(intervals.history), dtype=np.bool_)
    ranked = _validate(series, intervals, periods, screened, everything, mapper)
    strongest = _best_of_each(ranked)
    if not strongest or strongest[0].score < _FAINT * chance:
        for suspect in _lasting(series, intervals, screened, chance):
            normal, recurring = label_history(series, intervals, periods, [suspect])
            if not recurring.any() or on_a_schedule(series.times, intervals, recurring):
                continue
            row = np.array([suspect.row])
            if (
                _scores(intervals, periods, normal, (series.take(row), screened.take(row))).max()
                > _FAINT * chance
            ):
                return _validate(series, intervals, periods, screened, normal, mapper), normal, recurring
    monitored = [best for best in strongest if best.row == symptom] or [
        best for best in strongest[:_MONITORED_FEATURES] if best.score >= strongest[0].score / 2
    ]
    keys = {best.row for best in monitored}
    # A recurrence hides from the features that it spoils, so the best one left may see little of it.
    plain = [one for one in ranked if one.row in keys and one.feature == Feature()]
    for watched in (plain, monitored) if plain != monitored else (plain,):
        normal, recurring = label_history(series, intervals, periods, watched)
        again = _validate(series, intervals, periods, screened, normal, mapper) if recurring.any() else []
        if any(one.row in keys and one.score > _CERTAIN_WITHOUT_RECURRENCES * chance for one in again):
            return again, normal, recurring
    return ranked, everything, ~everything


def _lasting(
    series: SeriesMatrix, intervals: Intervals, screened: _Screened, chance: float
) -> list[ScoredFeature]:
    """What stayed furthest from the reference for most of the interval. A fault that keeps returning spoils
    its own history, and scores less than noise until its returns are known."""
    found = []
    counts = [feature for feature in screened.features if feature.aggregate == "count"]
    for feature in (Feature(), *counts[:1]):
        index = screened.features.index(feature)
        rows = np.flatnonzero(screened.differs[index])
        abnormal, reference = _annotated_values(series, intervals, feature, rows)
        moves = np.abs(np.median(np.nan_to_num(abnormal - strength.centre(reference)[:, None]), axis=1))
        contrasts = moves / (strength.deviation(reference) + screened.floors[index, rows])
        found += [
            ScoredFeature(int(row), feature, far)
            for row, far in zip(rows, contrasts, strict=True)
            if far > chance
        ]
    return sorted(found, key=lambda candidate: -candidate.score)[:_MONITORED_FEATURES]


def _validate(
    series: SeriesMatrix,
    intervals: Intervals,
    periods: Indices,
    screened: _Screened,
    normal: Mask,
    mapper: Mapper,
) -> list[ScoredFeature]:
    """Every screened feature with its score, the best first."""
    rows = np.flatnonzero(screened.differs.any(axis=0))
    blocks = [rows[block] for block in _blocks(len(rows))]
    parts = ((series.take(some), screened.take(some)) for some in blocks)
    scored = mapper(partial(_scores, intervals, periods, normal), parts)
    scores = np.zeros(screened.differs.shape)
    for some, part in zip(blocks, scored, strict=True):
        scores[:, some] = part
    candidates = (
        ScoredFeature(row, screened.features[index], float(scores[index, row]))
        for index, row in np.argwhere(screened.differs).tolist()
    )
    return sorted(candidates, key=lambda candidate: -candidate.score)


def _scores(
    intervals: Intervals, periods: Indices, normal: Mask, part: tuple[SeriesMatrix, _Screened]
) -> Floats:
    """Features by series, where they differ."""
    series, screened = part
    scores = np.zeros(screened.differs.shape)
    for index in np.flatnonzero(screened.differs.any(axis=1)).tolist():
        feature, rows = screened.features[index], np.flatnonzero(screened.differs[index])
        # A smoothed feature has fewer independent points to show its normal range with.
        confidence = max(1 - np.sqrt(feature.size / len(intervals.history)), 0.25)
        with np.errstate(all="ignore"):
            abnormal, reference = _annotated_values(series, intervals, feature, rows)
            history = series.feature(feature, rows, intervals.history)
            # A window still holds a recurrence after it has ended.
            history[:, np.convolve(~normal, np.ones(feature.size))[: len(normal)] > 0] = np.nan
            floor = screened.floors[index, rows]
            scores[index, rows] = confidence * strength.strengths(
                abnormal, reference, history, periods, floor
            )
            # Overlapping windows separate by chance, so only single points earn the reward's bonus.
            if feature.size == 1:
                scores[index, rows] *= 1 + rewards(abnormal, history)
    return scores


def _annotated_values(
    series: SeriesMatrix, intervals: Intervals, feature: Feature, rows: Indices
) -> tuple[Floats, Floats]:
    values = series.feature(feature, rows, np.concatenate((intervals.abnormal, intervals.reference)))
    abnormal, reference = np.hsplit(values, [len(intervals.abnormal)])
    # A reference that follows the anomaly begins with windows that still hold it.
    since = intervals.reference - intervals.abnormal[-1]
    return abnormal, np.where((since > 0) & (since <= feature.size), np.nan, reference)


def _best_of_each(ranked: Iterable[ScoredFeature]) -> list[ScoredFeature]:
    best: dict[int, ScoredFeature] = {}
    for candidate in ranked:
        best.setdefault(candidate.row, candidate)
    return list(best.values())


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK_ROWS) for first in range(0, count, _BLOCK_ROWS)]


def _spans(times: Floats, marked: Mask) -> tuple[tuple[float, float], ...]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(times[first]), float(times[last - 1])) for first, last in edges)
