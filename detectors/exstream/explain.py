"""The whole method, from series and an interval to an explanation."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.exstream import strength
from detectors.exstream.cnf import Clause
from detectors.exstream.conditions import CLEARLY_FAVOURED, CORRELATED, FeatureFinding, Option, options_among
from detectors.exstream.features import WINDOW_SIZES, Feature, SeriesMatrix, feature_space
from detectors.exstream.intervals import Intervals, annotated
from detectors.exstream.lead_in import without_lead_in
from detectors.exstream.partitions import Kinship, ScoredFeature, shared_with_healthy_siblings
from detectors.exstream.reward import leap
from detectors.exstream.screening import screen
from detectors.exstream.validation import FAINT, best_of_each, rank
from detectors.parallel import Mapper

FEWEST_REFERENCE_POINTS = 5
MOST_CLUSTERED_SERIES = 60
"""Only this many, the strongest, enter the pairwise correlations and may appear in a clause."""

# A window needs this many of its own length in the history before its normal range is known.
_WINDOWS_OF_HISTORY = 10
# The best score in Gaussian noise stays under _CHANCE * records ** _CHANCE_GROWTH, where `records` is how
# many series can be expected to set a record by chance. benchmarks.explain measures how often it does not.
_CHANCE, _CHANCE_GROWTH, _LEAST_CHANCE = 6.0, 0.17, 4.0
# The best score must pass chance by this factor, or nothing is reported.
_CONVINCING = 1.25
# A score this many times chance is kept, whatever stands above it.
_CERTAIN = 2.0
# A series that moved in step with a named one is named too, if it has this share of the best score.
_COMPANION_SHARE = 0.25
_FEWEST_COMPARED_POINTS = 10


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
        screened = screen(series, intervals, features, chance, mapper)
        ranked, normal, recurring = rank(series, intervals, screened, symptom, chance, mapper)
        strongest = best_of_each(ranked)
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
        faint_below=FAINT * chance,
        reference=(float(series.times[intervals.reference[0]]), float(series.times[intervals.reference[-1]])),
    )


def _companions(
    series: SeriesMatrix, intervals: Intervals, strongest: Sequence[ScoredFeature], named: Sequence[int]
) -> list[int]:
    """The rows below the cut that moved in step with a named one.

    Chance could give any one of them its score, but hardly the shape of a named series as well.
    """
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
    """The options over the interval with its lead-in, since the trouble may have begun before the mark.

    Among many series one has always just moved, so they give way to clearly more favoured ones from the mark.
    """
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


def _spans(times: Floats, marked: Flags) -> tuple[tuple[float, float], ...]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(times[first]), float(times[last - 1])) for first, last in edges)
