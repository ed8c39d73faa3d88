"""The SAC-DTW paper's simulation: five groups of ten series, lagged and unlagged, beside C-DTW.

Each series has 50 steps after a baseline of 100, a scale between 1 and 1e5, and rises or falls at random.
Groups begin 9 steps apart. In a lagged group one series leads and the rest follow by 1 to 4 steps.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.common import parser, print_table
from benchmarks.dtw_speed import with_dtaidistance
from detectors.arrays import Floats
from detectors.sac_dtw import kalman
from detectors.sac_dtw.clusters import find_clusters
from detectors.sac_dtw.medoids import assign, k_medoids
from detectors.sac_dtw.options import Options
from detectors.sac_dtw.states import discretise

GROUPS, GROUP_SIZE, BASELINE, STEPS, SPACING, LONGEST_LAG = 5, 10, 100, 50, 9, 4
TRUTH = np.repeat(np.arange(GROUPS), GROUP_SIZE)
# The defaults were chosen on seeds from 0. The tables use seeds that had no part in that.
FRESH_SEEDS = 1000


class Anomaly(NamedTuple):
    height: float = 8.0
    """In standard deviations of the noise."""
    durations: tuple[int, int] = (5, 5)
    rise_time: int = 1
    autocorrelation: float = 0.0
    missing: float = 0.0


ANOMALIES = {
    "8σ pulse": Anomaly(),
    "4σ pulse": Anomaly(height=4.0),
    "3.3σ pulse": Anomaly(height=3.3),
    "Step": Anomaly(durations=(STEPS, STEPS)),
    "Ramp": Anomaly(durations=(STEPS, STEPS), rise_time=8),
    "Spike": Anomaly(durations=(1, 1)),
    "Autocorrelated": Anomaly(autocorrelation=0.8),
    "Unequal durations": Anomaly(durations=(3, 7)),
    "5% gaps": Anomaly(missing=0.05),
}


class Group(NamedTuple):
    """What a method says of one cluster. The rivals name no leader."""

    members: Sequence[int]
    causality_index: float
    leader: int | None = None


class Scores(NamedTuple):
    lagged_error: float
    unlagged_error: float
    auc: float
    leader_found: float
    """The share of lagged groups in which order was claimed and the leader was right."""
    false_order: float
    """The share of unlagged groups in which order was claimed."""


Method = Callable[[Floats], list[Group]]


def simulate(anomaly: Anomaly, lagged: bool, seed: int) -> Floats:
    """Rows are in the order of TRUTH, and each group's first row is its leader."""
    random = np.random.default_rng([seed, lagged])
    count = len(TRUTH)
    values = random.normal(size=(count, BASELINE + STEPS))
    fresh_share = np.sqrt(1 - anomaly.autocorrelation**2)
    for step in range(1, values.shape[1]):
        values[:, step] = anomaly.autocorrelation * values[:, step - 1] + fresh_share * values[:, step]
    lags = random.integers(1, LONGEST_LAG + 1, count) * (np.arange(count) % GROUP_SIZE > 0) * lagged
    since = np.arange(values.shape[1]) - (BASELINE + 2 + SPACING * TRUTH + lags)[:, None]
    durations = random.integers(*anomaly.durations, (count, 1), endpoint=True)
    shape = np.clip((since + 1) / anomaly.rise_time, 0, 1) * (since < durations)
    values += anomaly.height * shape * random.choice([-1, 1], (count, 1))
    values[random.random(values.shape) < anomaly.missing] = np.nan
    return np.asarray((values + 20) * 10 ** random.uniform(0, 5, (count, 1)))


def sac_dtw(values: Floats, options: Options) -> list[Group]:
    found = find_clusters(values[:, :BASELINE], values[:, BASELINE:], options=options).clusters
    return [Group(c.members, c.causality_index, c.leader if c.ordered else None) for c in found]


def _as_published(series: Floats, band: int) -> list[Group]:
    """Equations 4 and 5 as they stand. It is told the number of groups and the longest lag."""
    shifted = with_dtaidistance(series, LONGEST_LAG, band)
    best = np.minimum(shifted.min(axis=0), shifted.min(axis=0).T)
    index = np.divide(best, shifted[0], out=np.ones_like(best), where=shifted[0] > 0)
    labels = assign(shifted[0], k_medoids(shifted[0], GROUPS))
    groups = []
    for members in (np.flatnonzero(labels == label) for label in range(GROUPS)):
        pairs = index[np.ix_(members, members)][np.triu_indices(len(members), 1)]
        groups.append(Group(members.tolist(), float(pairs.mean()) if len(pairs) else 1.0))
    return groups


def c_dtw(values: Floats, band: int = STEPS) -> list[Group]:
    """The paper's rival: raw values scaled to lie between 0 and 1."""
    steps = np.arange(STEPS)
    series = np.array([np.interp(steps, steps[row == row], row[row == row]) for row in values[:, BASELINE:]])
    return _as_published((series - series.min(axis=1)[:, None]) / np.ptp(series, axis=1)[:, None], band)


def literal_sac_dtw(values: Floats) -> list[Group]:
    """The smoother sees the incident, and warping has no band."""
    series = values[:, BASELINE:]
    series = (series - np.nanmean(series, axis=1)[:, None]) / np.nanstd(series, axis=1)[:, None]
    residuals = series - kalman.kalman_smoother(series, kalman.fit_on_grid(series)).mean
    states = discretise(residuals / np.nanstd(residuals, axis=1)[:, None], "thresholds")
    return _as_published(states.astype(np.float64), STEPS)


def _overlap(groups: list[Group]) -> NDArray[np.intp]:
    return np.array([np.bincount(TRUTH[list(group.members)], minlength=GROUPS) for group in groups])


def classification_error(groups: list[Group]) -> float:
    """The share of series outside their group's cluster, under the best one-to-one matching."""
    from scipy.optimize import linear_sum_assignment

    overlap = _overlap(groups)
    return float(1 - overlap[linear_sum_assignment(overlap, maximize=True)].sum() / len(TRUTH))


def score(method: Method, anomaly: Anomaly, seeds: Iterable[int]) -> Scores:
    """A true group is judged by the found cluster that holds most of it."""
    errors: dict[bool, list[float]] = {True: [], False: []}
    matched: dict[bool, list[Group]] = {True: [], False: []}
    for seed in seeds:
        for lagged in (True, False):
            groups = method(simulate(anomaly, lagged, seed))
            errors[lagged].append(classification_error(groups))
            matched[lagged] += [groups[best] for best in _overlap(groups).argmax(axis=0)]
    margin = np.subtract.outer(*([g.causality_index for g in matched[lagged]] for lagged in (False, True)))
    return Scores(
        lagged_error=float(np.mean(errors[True])),
        unlagged_error=float(np.mean(errors[False])),
        auc=float(np.mean((np.sign(margin) + 1) / 2)),
        leader_found=float(
            np.mean([g.leader == n % GROUPS * GROUP_SIZE for n, g in enumerate(matched[True])])
        ),
        false_order=float(np.mean([g.leader is not None for g in matched[False]])),
    )


DEFAULT = partial(sac_dtw, options=Options())
VARIANTS: dict[str, Method] = {
    "Smoother, graded": partial(sac_dtw, options=Options(estimator="smoother")),
    "Filter, thresholds": partial(sac_dtw, options=Options(states="thresholds")),
    "Smoother, thresholds": partial(sac_dtw, options=Options(estimator="smoother", states="thresholds")),
    "Filter, HMM": partial(sac_dtw, options=Options(states="hmm")),
    "Smoother, HMM": partial(sac_dtw, options=Options(estimator="smoother", states="hmm")),
    "Filter, graded, band 1": partial(sac_dtw, options=Options(band=1)),
}
RIVALS: dict[str, Method] = {
    "SAC-DTW read literally": literal_sac_dtw,
    "C-DTW": c_dtw,
    "C-DTW, band 0": partial(c_dtw, band=0),
}
HEADER = ("Error, lagged", "Error, unlagged", "Index AUC", "Leader found", "False order")


def _cells(scores: Iterable[float]) -> list[str]:
    return [f"{value:.3f}" for value in scores]


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--first-seed", type=int, default=FRESH_SEEDS)
    arguments.add_argument("--seeds", type=int, default=10, help="sets for each anomaly, lagged and unlagged")
    args = arguments.parse_args(argv)
    seeds = range(args.first_seed, args.first_seed + args.seeds)

    def overall(method: Method) -> list[str]:
        return _cells(np.mean([score(method, anomaly, seeds) for anomaly in ANOMALIES.values()], axis=0))

    default = {name: score(DEFAULT, anomaly, seeds) for name, anomaly in ANOMALIES.items()}
    rows = [("**Filter, graded** (default)", *_cells(np.mean(list(default.values()), axis=0)))]
    rows += [(name, *overall(method)) for name, method in VARIANTS.items()]
    rows += [(name, *overall(method)[:3], "–", "–") for name, method in RIVALS.items()]
    print_table("SAC-DTW: the mean over all anomalies", ("Method", *HEADER), rows)
    by_anomaly = ((name, *_cells(scores)) for name, scores in default.items())
    print_table("SAC-DTW: the default, by anomaly", ("Anomaly", *HEADER), by_anomaly)


if __name__ == "__main__":
    main()
