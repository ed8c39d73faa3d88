"""From a feature's values to predicates, and from predicates to conjunctive normal form (section 5.4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from detectors.arrays import Flags, Floats
from detectors.exstream.features import Feature

Operator = Literal["<", ">"]

# A threshold stands in this part of the way from the last normal value to a typical abnormal one.
_NEAREST, _FARTHEST = 0.25, 0.6
# Leaving 1% of the normal points beyond a threshold costs as much as half the incident is worth.
_COST_OF_STRAYS = 50.0
# A short history is counted as this long, or a single stray point would outweigh everything.
_SHORTEST_HISTORY = 500
# A hole of this share of the normal range, with this share of the points on each side, parts two modes.
_MODE_GAP, _MODE_SHARE = 0.3, 0.05
# Beside the feature's best range, one with less than this share of its weight is chance.
_MINOR_RANGE = 0.15


@dataclass(frozen=True)
class FeaturePredicate:
    row: int
    feature: Feature
    op: Operator
    value: float


Clause = tuple[FeaturePredicate, ...]


@dataclass(frozen=True, order=True)
class Range:
    """Abnormal values, both ends left out."""

    low: float = -math.inf
    high: float = math.inf


def within(values: Floats, ranges: Sequence[Range]) -> Flags:
    return np.asarray(np.any([(values > part.low) & (values < part.high) for part in ranges], axis=0))


def clauses_of(row: int, feature: Feature, ranges: Sequence[Range]) -> list[Clause]:
    """The clauses for a union of ranges: above the first, below the last, and in no hole between them."""
    ordered = sorted(ranges)
    clauses: list[Clause] = [
        (FeaturePredicate(row, feature, "<", left.high), FeaturePredicate(row, feature, ">", right.low))
        for left, right in pairwise(ordered)
    ]
    if math.isfinite(ordered[0].low):
        clauses.insert(0, (FeaturePredicate(row, feature, ">", ordered[0].low),))
    if math.isfinite(ordered[-1].high):
        clauses.append((FeaturePredicate(row, feature, "<", ordered[-1].high),))
    return clauses


def abnormal_ranges(abnormal: Floats, normal: Floats) -> list[Range]:
    """The abnormal ranges: above the normal values, below them, or between two of their modes."""
    abnormal, normal = np.sort(abnormal[~np.isnan(abnormal)]), np.sort(normal[~np.isnan(normal)])
    if not len(abnormal) or not len(normal):
        return []
    weighed = _between_modes(abnormal, normal)
    if upper := _upper_tail(abnormal, normal):
        weighed.append((upper[0], Range(low=upper[1])))
    if lower := _upper_tail(-abnormal[::-1], -normal[::-1]):
        weighed.append((lower[0], Range(high=0.0 - lower[1])))
    best = max((weight for weight, _ in weighed), default=0.0)
    return sorted(part for weight, part in weighed if weight >= _MINOR_RANGE * best)


def _upper_tail(abnormal: Floats, normal: Floats) -> tuple[float, float] | None:
    """The weight and threshold of the best upper range; a few stray normal points may lie inside it."""
    edges = normal[::-1][: max(len(normal) // 10, 1)]
    covered = 1 - np.searchsorted(abnormal, edges, "right") / len(abnormal)
    strays = (len(normal) - np.searchsorted(normal, edges, "right")) / max(len(normal), _SHORTEST_HISTORY)
    # The root says that catching the incident at all counts for more than covering the rest of it.
    worth = np.sqrt(covered) - _COST_OF_STRAYS * strays
    best = int(np.argmax(worth))
    if worth[best] <= 0:
        return None
    edge = float(edges[best])
    typical = float(np.median(abnormal[abnormal > edge]))
    return float(covered[best]) * (typical - edge), round_between(edge, typical)


def _between_modes(abnormal: Floats, normal: Floats) -> list[tuple[float, Range]]:
    found = []
    for hole in np.flatnonzero(np.diff(normal) > _MODE_GAP * np.ptp(normal)):
        low, high = float(normal[hole]), float(normal[hole + 1])
        margin = _NEAREST * (high - low) / 2
        inside = abnormal[(abnormal > low + margin) & (abnormal < high - margin)]
        # Values that only pass through, on their way from one mode to the other, are no state.
        if _MODE_SHARE <= (hole + 1) / len(normal) <= 1 - _MODE_SHARE and len(inside) >= len(abnormal) / 4:
            first, last = (float(value) for value in np.quantile(inside, (0.25, 0.75)))
            weight = len(inside) / len(abnormal) * min(first - low, high - last)
            found.append((weight, Range(round_between(low, first), round_between(high, last))))
    return found


def round_between(normal: float, abnormal: float) -> float:
    """The roundest number well between the two: 0.5 for 0.31 and 0.95, 300 for 212 and 498."""
    low, high = sorted(normal + share * (abnormal - normal) for share in (_NEAREST, _FARTHEST))
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    for exponent in range(largest, max(largest - 15, -300), -1):
        for multiple in (5, 1):
            digits = round(middle / (multiple * 10.0**exponent)) * multiple
            if low <= (rounded := float(f"{digits}e{exponent}")) <= high:
                return rounded
    return middle
