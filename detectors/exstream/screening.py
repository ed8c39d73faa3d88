"""Which features of which series differ from the reference at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.exstream import strength
from detectors.exstream.features import Feature, SeriesMatrix
from detectors.exstream.intervals import Intervals
from detectors.parallel import Mapper

MOST_VALIDATED_SERIES = 2000
"""Only this many series, those that differ most from the reference, are compared with the history."""
# A gap below this many deviations of the reference, times chance, is not worth validating.
_LEAST_CONTRAST = 0.125
_BLOCK_ROWS = 500


@dataclass(frozen=True, eq=False)
class Screened:
    """What differs from the reference at all."""

    features: Sequence[Feature]
    differs: Flags
    """Features by series."""
    floors: Floats
    """The noise of each feature of each series."""
    left_out: int

    def take(self, rows: Indices) -> "Screened":
        return replace(self, differs=self.differs[:, rows], floors=self.floors[:, rows])


def screen(
    series: SeriesMatrix, intervals: Intervals, features: Sequence[Feature], chance: float, mapper: Mapper
) -> Screened:
    """The features whose gap from the reference is large enough to be worth validating."""
    parts = (series.take(block) for block in blocks_of(len(series.values)))
    measured = list(mapper(partial(_contrasts, intervals, features), parts))
    floors, contrast = (np.concatenate(arrays, axis=-1) for arrays in zip(*measured, strict=True))
    differs = contrast > _LEAST_CONTRAST * chance
    left_out = np.argsort(-contrast.max(axis=0), kind="stable")[MOST_VALIDATED_SERIES:]
    notable = int((contrast[:, left_out] > chance).any(axis=0).sum())
    differs[:, left_out] = False
    return Screened(features, differs, floors, notable)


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
            abnormal, reference = annotated_values(series, intervals, feature, rows)
            noise = strength.deviation(reference) + floors[index]
            contrast[index] = np.nan_to_num(strength.gaps(abnormal, reference) / noise)
    return floors, contrast


def annotated_values(
    series: SeriesMatrix, intervals: Intervals, feature: Feature, rows: Indices
) -> tuple[Floats, Floats]:
    """The feature's values in the interval and in the reference."""
    values = series.feature(feature, rows, np.concatenate((intervals.abnormal, intervals.reference)))
    abnormal, reference = np.hsplit(values, [len(intervals.abnormal)])
    # A reference that follows the anomaly begins with windows that still hold it.
    since = intervals.reference - intervals.abnormal[-1]
    return abnormal, np.where((since > 0) & (since <= feature.size), np.nan, reference)


def blocks_of(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK_ROWS) for first in range(0, count, _BLOCK_ROWS)]
