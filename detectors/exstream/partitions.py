"""The false-positive filter's related partitions (section 5.2): earlier periods, and sibling series."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.exstream.features import Feature, SeriesMatrix
from detectors.exstream.intervals import Intervals
from detectors.exstream.labelling import IntervalProfile, Label, label
from detectors.exstream.strength import centre

# What fills more of the history than this is routine, however much it resembles the anomaly.
_MOST_RECURRENT_SHARE = 0.25
# Healthy siblings that moved this share of the way show that a move is no part of the anomaly.
_SHARED_MOVE = 0.5
# Returns whose distances differ by less than this share keep a schedule.
_PUNCTUAL = 0.1
_FEWEST_FOR_RHYTHM = 3
_DAY = 86_400.0


@dataclass(frozen=True)
class ScoredFeature:
    """One feature of one series."""

    row: int
    feature: Feature
    score: float


@dataclass(frozen=True)
class Kinship:
    """For each series, what it belongs to and what it measures. Siblings differ only in the former."""

    owners: Sequence[Hashable]
    measures: Sequence[Hashable]


def label_history(
    series: SeriesMatrix, intervals: Intervals, periods: Indices, monitored: Sequence[ScoredFeature]
) -> tuple[Flags, Flags]:
    """Which points of the history are normal, and which repeat the anomaly. The rest are uncertain."""
    normal = np.ones(len(intervals.history), dtype=np.bool_)
    if not len(periods) or not monitored:
        return normal, ~normal
    parts = (intervals.abnormal, intervals.reference, intervals.history)
    abnormal, reference, history = (
        np.vstack([_progress(series, intervals, key, key.row, part) for key in monitored]) for part in parts
    )
    rows = [key.row for key in monitored]
    seen = _presence(series, rows, intervals.history)
    labels = label(
        IntervalProfile(abnormal, float(_presence(series, rows, intervals.abnormal).mean())),
        IntervalProfile(reference, float(_presence(series, rows, intervals.reference).mean())),
        [
            IntervalProfile(history[:, first:last], float(seen[first:last].mean()))
            for _, first, last in periods
        ],
    )
    recurring = ~normal
    for (_, first, last), verdict in zip(periods, labels, strict=True):
        normal[first:last] &= verdict == Label.NORMAL
        recurring[first:last] |= verdict == Label.ABNORMAL
    # A recurrence's first and last points lie in periods that are otherwise normal.
    reach = int((periods[:, 2] - periods[:, 1]).max()) // 2
    normal &= np.convolve(recurring, np.ones(2 * reach + 1), "same") == 0
    if not recurring.any() or (~normal).mean() > _MOST_RECURRENT_SHARE:
        return np.ones_like(normal), np.zeros_like(normal)
    return normal, recurring


def on_a_schedule(times: Floats, intervals: Intervals, recurring: Flags) -> bool:
    """Whether the interval and its recurrences come evenly, or a day apart, as a job does."""
    edges = np.flatnonzero(np.diff(recurring, prepend=False, append=False)).reshape(-1, 2)
    middles = np.append(
        intervals.history[edges.sum(axis=1) // 2], intervals.abnormal[len(intervals.abnormal) // 2]
    )
    distances = np.diff(times[middles])
    if len(distances) < _FEWEST_FOR_RHYTHM:
        distances = np.append(distances, _DAY)
    return bool(np.ptp(distances) < _PUNCTUAL * distances.mean())


def shared_with_healthy_siblings(
    series: SeriesMatrix,
    intervals: Intervals,
    kinship: Kinship,
    monitored: ScoredFeature,
    found: Sequence[ScoredFeature],
) -> set[int]:
    """The series that moved alike in the monitored series' owner and in owners that stayed healthy."""
    rows_of = defaultdict(list)
    for row, measure in enumerate(kinship.measures):
        rows_of[measure].append(row)
    home = kinship.owners[monitored.row]
    siblings = [row for row in rows_of[kinship.measures[monitored.row]] if kinship.owners[row] != home]
    if not siblings:
        return set()

    def interval(row: int, part: Indices) -> IntervalProfile:
        progress = _progress(series, intervals, monitored, row, part)
        return IntervalProfile(progress, float(_presence(series, [row], part).mean()))

    labels = label(
        interval(monitored.row, intervals.abnormal),
        interval(monitored.row, intervals.reference),
        [interval(row, intervals.abnormal) for row in siblings],
    )
    healthy = {kinship.owners[row] for row in siblings}
    healthy -= {kinship.owners[row] for row, verdict in zip(siblings, labels, strict=True) if verdict}
    shared: set[int] = set()
    for own in found:
        measure = kinship.measures[own.row]
        if kinship.owners[own.row] != home or measure == kinship.measures[monitored.row]:
            continue
        others = [row for row in rows_of[measure] if kinship.owners[row] in healthy]
        moves = _moves(series, intervals, own.feature, [own.row, *others])
        alike = moves[1:] / moves[0] >= _SHARED_MOVE
        if alike.sum() > len(others) / 2:
            shared.update((own.row, *np.compress(alike, others).tolist()))
    return shared


def _moves(series: SeriesMatrix, intervals: Intervals, feature: Feature, rows: Sequence[int]) -> Floats:
    index = np.array(rows, dtype=np.intp)
    during, before = (series.feature(feature, index, at) for at in (intervals.abnormal, intervals.reference))
    return centre(during) - centre(before)


def _progress(
    series: SeriesMatrix, intervals: Intervals, key: ScoredFeature, row: int, at: Indices
) -> Floats:
    """How far `row` stands from its own reference, in units of the way that the key's series went."""
    rows = np.array([key.row, row])
    levels = centre(series.feature(key.feature, rows, intervals.reference))
    moved = series.feature(key.feature, rows[:1], intervals.abnormal)[0] - levels[0]
    peak = moved[np.argmax(np.nan_to_num(np.abs(moved)))]
    far = moved[moved / peak >= 0.5]
    way = np.median(far) if len(far) else np.nan
    return np.asarray((series.feature(key.feature, rows[1:], at) - levels[1]) / way)


def _presence(series: SeriesMatrix, rows: Sequence[int], at: Indices) -> Floats:
    cells = np.ix_(np.array(rows, dtype=np.intp), at)
    return np.asarray((~np.isnan(series.values[cells]) | series.unknown[cells]).mean(axis=0))
