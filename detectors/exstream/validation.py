"""Scores the screened features against all history, without the earlier bouts of the same trouble."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.exstream import strength
from detectors.exstream.features import Feature, SeriesMatrix
from detectors.exstream.intervals import Intervals, earlier_periods
from detectors.exstream.partitions import ScoredFeature, label_history, on_a_schedule
from detectors.exstream.reward import rewards
from detectors.exstream.screening import Screened, annotated_values, blocks_of
from detectors.parallel import Mapper

# Noise with heavier tails than Gaussian reaches this many times chance.
FAINT = 2.5
# Leaving out a signal's largest excursions flatters even noise, so recurrences must reveal this much.
_CERTAIN_WITHOUT_RECURRENCES = 5.0
_MONITORED_FEATURES = 3


def rank(
    series: SeriesMatrix,
    intervals: Intervals,
    screened: Screened,
    symptom: int | None,
    chance: float,
    mapper: Mapper,
) -> tuple[list[ScoredFeature], Flags, Flags]:
    """The scored features, the best first, and which points of the history are normal and which recur.

    It validates against all history, labels its periods by what stood out, and validates again.
    """
    periods = earlier_periods(series.times, intervals, series.step)
    everything = np.ones(len(intervals.history), dtype=np.bool_)
    ranked = _validate(series, intervals, periods, screened, everything, mapper)
    strongest = best_of_each(ranked)
    if not strongest or strongest[0].score < FAINT * chance:
        for suspect in _lasting(series, intervals, screened, chance):
            normal, recurring = label_history(series, intervals, periods, [suspect])
            if not recurring.any() or on_a_schedule(series.times, intervals, recurring):
                continue
            row = np.array([suspect.row])
            if (
                _scores(intervals, periods, normal, (series.take(row), screened.take(row))).max()
                > FAINT * chance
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
    series: SeriesMatrix, intervals: Intervals, screened: Screened, chance: float
) -> list[ScoredFeature]:
    """The features that stayed furthest from the reference for most of the interval.

    A fault that keeps returning spoils its own history, and scores low until its returns are known.
    """
    found = []
    counts = [feature for feature in screened.features if feature.aggregate == "count"]
    for feature in (Feature(), *counts[:1]):
        index = screened.features.index(feature)
        rows = np.flatnonzero(screened.differs[index])
        abnormal, reference = annotated_values(series, intervals, feature, rows)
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
    screened: Screened,
    normal: Flags,
    mapper: Mapper,
) -> list[ScoredFeature]:
    """Every screened feature with its score, the best first."""
    rows = np.flatnonzero(screened.differs.any(axis=0))
    blocks = [rows[block] for block in blocks_of(len(rows))]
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
    intervals: Intervals, periods: Indices, normal: Flags, part: tuple[SeriesMatrix, Screened]
) -> Floats:
    """Features by series, where they differ."""
    series, screened = part
    scores = np.zeros(screened.differs.shape)
    for index in np.flatnonzero(screened.differs.any(axis=1)).tolist():
        feature, rows = screened.features[index], np.flatnonzero(screened.differs[index])
        # A smoothed feature has fewer independent points to show its normal range with.
        confidence = max(1 - np.sqrt(feature.size / len(intervals.history)), 0.25)
        with np.errstate(all="ignore"):
            abnormal, reference = annotated_values(series, intervals, feature, rows)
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


def best_of_each(ranked: Iterable[ScoredFeature]) -> list[ScoredFeature]:
    best: dict[int, ScoredFeature] = {}
    for candidate in ranked:
        best.setdefault(candidate.row, candidate)
    return list(best.values())
