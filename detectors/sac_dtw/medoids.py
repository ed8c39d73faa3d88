"""k-medoids on a distance matrix, with the number of clusters found from the data (Algorithm 1).

The paper starts from random centres and takes the number with the least distance within clusters, which
is always the largest. Here the start is greedy, and the silhouette chooses. Ties go to the lower index.
"""

import numpy as np

from detectors.arrays import Flags, Floats, Indices

# By the usual reading of a mean silhouette, this or less shows no structure.
_NO_STRUCTURE = 0.25
# A swap must gain more than rounding, or the search might never end.
_LEAST_GAIN = 1e-9


def _best_addition(distance: Floats, medoids: list[int]) -> tuple[float, int]:
    """The total distance after adding the point that lowers it most, and that point."""
    nearest = distance[medoids].min(axis=0, initial=np.inf)
    totals = np.minimum(distance, nearest).sum(axis=1)
    totals[medoids] = np.inf
    return float(totals.min()), int(totals.argmin())


def k_medoids(distance: Floats, count: int) -> list[int]:
    """Medoids that no single swap improves."""
    medoids: list[int] = []
    for _ in range(count):
        total, point = _best_addition(distance, medoids)
        medoids.append(point)
    while True:
        swaps = [(*_best_addition(distance, medoids[:i] + medoids[i + 1 :]), i) for i in range(count)]
        swapped_total, point, position = min(swaps)
        if swapped_total > total - _LEAST_GAIN:
            return medoids
        total, medoids[position] = swapped_total, point


def assign(distance: Floats, medoids: list[int]) -> Indices:
    """For each point, the position of its nearest medoid."""
    labels: Indices = distance[medoids].argmin(axis=0)
    labels[medoids] = np.arange(len(medoids))
    return labels


def silhouette(distance: Floats, labels: Indices, alone: Floats) -> float:
    """The mean silhouette. A point with no fellows takes `alone` as its distance to them, and scores at
    least the customary 0; without that, two unrelated points could never be parted."""
    member = labels[:, None] == np.arange(labels.max() + 1)
    sums, sizes = distance @ member, member.sum(axis=0)
    fellows = sizes[labels] - 1
    outside = np.where(member, np.inf, sums / sizes).min(axis=1)
    inside = np.where(fellows > 0, sums[member] / np.maximum(fellows, 1), np.minimum(alone, outside))
    widest = np.maximum(inside, outside)
    return float(np.mean((outside - inside) / np.where(widest > 0, widest, 1)))


def partition(distance: Floats, max_clusters: int, *, alike: Flags, alone: Floats) -> Indices:
    """A cluster number for each point.

    The silhouette has no scale, and would split a tight group along its smallest differences. So no two
    medoids may be `alike`.
    """
    best_score, best_labels = _NO_STRUCTURE, np.zeros(len(distance), dtype=np.intp)
    for count in range(2, min(max_clusters, len(distance)) + 1):
        medoids = k_medoids(distance, count)
        if np.triu(alike[np.ix_(medoids, medoids)], 1).any():
            continue
        labels = assign(distance, medoids)
        score = silhouette(distance, labels, alone)
        if score > best_score:
            best_score, best_labels = score, labels
    return best_labels
