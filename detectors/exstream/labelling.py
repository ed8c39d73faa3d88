"""Labels the intervals of related partitions by hierarchical clustering (section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from detectors.arrays import Floats
from detectors.exstream.reward import rewards

_SAMPLE_POINTS = 8
# Distances as shares of the one between the two annotated intervals.
_SAME_CLUSTER = 0.4
_FAR = 0.7


class Label(IntEnum):
    NORMAL = 0
    UNCERTAIN = 1
    ABNORMAL = 2


@dataclass(frozen=True, eq=False)
class IntervalProfile:
    """What the monitored features did in one interval."""

    progress: Floats
    """A line for each feature: 0 at its normal level, and 1 where it stood in the annotated anomaly."""
    frequency: float
    """The share of its points that are present."""


def label(
    abnormal: IntervalProfile, reference: IntervalProfile, related: Sequence[IntervalProfile]
) -> NDArray[np.int_]:
    """Abnormal in the anomaly's cluster; normal in a cluster far from it and nearer to the reference;
    else uncertain. An interval in which the features have no values at all shows nothing, and is normal.
    """
    # The anomaly may fill only part of its interval, so intervals are compared by as many of their peaks.
    longest = max((interval.progress.shape[1] for interval in related), default=1)
    peaks = int(np.clip((abnormal.progress > 2 / 3).sum(axis=1).min(), 1, max(longest // 2, 1)))
    described = np.array([_describe(interval, peaks) for interval in (abnormal, reference, *related)])
    distinct, kind = np.unique(described, axis=0, return_inverse=True)
    anomaly, normal, kinds = kind[0], kind[1], kind[2:]
    if anomaly == normal or np.isin(kinds, (normal,)).all():
        return np.full(len(related), Label.NORMAL)
    distance = _distances(distinct)
    contrast = distance[anomaly, normal]
    cluster = _clusters(distance, _SAME_CLUSTER * contrast)
    labels = np.full(len(distinct), Label.UNCERTAIN)
    for members in (cluster == number for number in np.unique(cluster)):
        to_anomaly, to_normal = distance[members, anomaly].mean(), distance[members, normal].mean()
        if members[normal] or (to_anomaly >= _FAR * contrast and to_normal < to_anomaly):
            labels[members] = Label.NORMAL
        elif members[anomaly]:
            labels[members] = Label.ABNORMAL
    blank = np.array([np.isnan(interval.progress).all() for interval in related])
    return np.where(blank, Label.NORMAL, labels[kinds])


def _describe(interval: IntervalProfile, peaks: int) -> Floats:
    """Its frequency, then a sample of each feature on three levels.

    On exact values any two smooth stretches separate perfectly, and every distance would be 1.
    """
    levels = np.clip(np.floor(np.nan_to_num(interval.progress) * 3), 0, 2)
    highest = -np.sort(-levels, axis=1)[:, :peaks]
    sample = highest[:, np.arange(_SAMPLE_POINTS) * highest.shape[1] // _SAMPLE_POINTS]
    return np.append(round(interval.frequency, 1), np.abs(sample))


def _distances(described: Floats) -> Floats:
    """The larger of the mean entropy distance and the normalised difference of frequencies."""
    left, right = np.triu_indices(len(described), 1)
    samples = described[:, 1:]
    pairs = samples[left].reshape(-1, _SAMPLE_POINTS), samples[right].reshape(-1, _SAMPLE_POINTS)
    entropy = (rewards(*pairs) * (pairs[0] != pairs[1]).any(axis=1)).reshape(len(left), -1).mean(axis=1)
    frequencies = described[left, 0], described[right, 0]
    frequency = np.abs(np.subtract(*frequencies)) / np.maximum(np.maximum(*frequencies), 1e-9)
    distance = np.zeros((len(described), len(described)))
    distance[left, right] = distance[right, left] = np.maximum(entropy, frequency)
    return distance


def _clusters(distance: Floats, cut: float) -> NDArray[np.int_]:
    from scipy.cluster.hierarchy import fcluster, linkage

    tree = linkage(distance[np.triu_indices(len(distance), 1)], method="average")
    return np.asarray(fcluster(tree, cut, criterion="distance"))
