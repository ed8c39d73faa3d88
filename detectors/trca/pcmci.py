"""PCMCI (Runge and others, 2019), split by target so that its parts can run anywhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.parallel import Mapper
from detectors.trca.crossings import Bits, Crossings, delay

# In a storm everything correlates, and PC's later rounds cost far more a pair than its first. So
# the pruned engine takes a target's candidates in batches of this size, and only so many batches.
BATCH_CANDIDATES = 32
MAX_BATCHES = 4
# Targets screened together: few enough for their rows to stay in the processor's cache.
SCREEN_BLOCK = 64
# Enough parts to keep a few workers busy, and few enough that sending each the crossings is cheap.
MAX_PARTS = 16


@dataclass(frozen=True, eq=False)
class Links:
    """Significant lagged links, a signal's links to itself included."""

    sources: Indices
    targets: Indices
    lags: Indices
    g: Floats
    p_values: Floats
    crowded: int = 0
    """How many targets still had promising candidates after the last batch."""


@dataclass(frozen=True, eq=False)
class PcmciProblem:
    """What an engine needs. There is at least one signal, and one usable step."""

    crossings: Crossings
    usable: Bits
    """The steps that may stand as a test's present."""
    max_lag: int
    alpha: float
    pc_alpha: float
    pruned: bool


def find_links(problem: PcmciProblem, mapper: Mapper = map) -> Links:
    """Select each target's parents, then test links given the parents of both ends."""
    signals = len(problem.crossings)
    parts = np.array_split(np.arange(signals), min(MAX_PARTS, -(-signals // SCREEN_BLOCK)))
    selected = [one for part in mapper(partial(_select_parents, problem), parts) for one in part]
    parents = np.concatenate([variables for variables, _ in selected])
    offsets = np.cumsum([0, *(len(variables) for variables, _ in selected)])
    tested = list(mapper(partial(_test_links, problem, parents, offsets), parts))
    targets, variables = np.concatenate([pairs for pairs, _ in tested]).T
    g, p_values = np.concatenate([results for _, results in tested]).T
    level = problem.alpha
    if problem.pruned:
        level = discovery_level(p_values, signals * signals * problem.max_lag, problem.alpha)
    kept = p_values <= level
    lags, sources = np.divmod(variables[kept], signals)
    return Links(sources, targets[kept], lags, g[kept], p_values[kept], sum(cut for _, cut in selected))


def discovery_level(p_values: Floats, hypotheses: int, alpha: float) -> float:
    """The largest p-value that Benjamini and Hochberg accept, or 0. Hypotheses not listed count as p = 1."""
    ordered = np.sort(p_values)
    return float(ordered[ordered <= alpha * np.arange(1, len(ordered) + 1) / hypotheses].max(initial=0.0))


def _select_parents(problem: PcmciProblem, targets: Indices) -> list[tuple[Indices, bool]]:
    """Each target's parents, strongest first, and whether candidates were left untested."""
    blocks = (targets[start : start + SCREEN_BLOCK] for start in range(0, len(targets), SCREEN_BLOCK))
    return [selected for block in blocks for selected in _select_for_block(problem, block)]


def _select_for_block(problem: PcmciProblem, targets: Indices) -> list[tuple[Indices, bool]]:
    """Runs the PC stage for these targets. When pruning, one with many candidates takes them in batches.

    The first batch is the strongest. It can fill up with the relatives of one cause and miss another, so
    each later batch is those that best predict the crossings which the parents so far leave unexplained.
    """
    from detectors.trca import kernels

    signals = len(problem.crossings)
    points = (problem.crossings.crossed, problem.crossings.normal)
    critical = NormalDist().inv_cdf(problem.pc_alpha / 2) ** 2
    batch_size = BATCH_CANDIDATES if problem.pruned else None
    every = np.ones(signals * problem.max_lag, bool)
    overall = kernels.screen(points, np.tile(problem.usable, (len(targets), 1)), targets, every, critical)
    untested = overall >= critical
    parents = [np.empty(0, np.int64) for _ in targets]
    pending, promise = np.arange(len(targets)), overall
    for _ in range(MAX_BATCHES):
        for row, g in zip(pending.tolist(), promise, strict=True):
            batch = _strongest(np.flatnonzero(untested[row] & (g >= critical)), g)[:batch_size]
            untested[row, batch] = False
            columns = _strongest(np.union1d(parents[row] - signals, batch), overall[row])
            variables = columns + signals
            size = kernels.select_parents(
                points,
                problem.usable,
                targets[row],
                variables,
                overall[row, columns],
                problem.pc_alpha,
                problem.pruned,
            )
            parents[row] = variables[:size]
        pending = pending[untested[pending].any(axis=1)]
        if not len(pending):
            break
        unexplained = np.array([_unexplained(problem, parents[row]) for row in pending])
        wanted = np.asarray(untested[pending].any(axis=0))
        promise = kernels.screen(points, unexplained, targets[pending], wanted, critical)
        promising = (untested[pending] & (promise >= critical)).any(axis=1)
        pending, promise = pending[promising], promise[promising]
    return [(variables, row in pending) for row, variables in enumerate(parents)]


def _strongest(columns: Indices, g: Floats) -> Indices:
    from detectors.trca.kernels import RANK_RESOLUTION

    return columns[np.argsort(-np.rint(g[columns] / RANK_RESOLUTION), kind="stable")]


def _unexplained(problem: PcmciProblem, parents: Indices) -> Bits:
    """The usable steps at which no parent had crossed."""
    steps = problem.usable.copy()
    for parent in parents.tolist():
        lag, signal = divmod(parent, len(problem.crossings))
        steps &= ~delay(problem.crossings.crossed[signal], lag)
    return steps


def _test_links(
    problem: PcmciProblem, parents: Indices, offsets: Indices, targets: Indices
) -> tuple[Indices, Floats]:
    """Rows (target, variable) of the links with p at most alpha, and their rows (G, p)."""
    from detectors.trca import kernels

    points = (problem.crossings.crossed, problem.crossings.normal)
    signals = len(problem.crossings)
    every = np.arange(signals, signals * (problem.max_lag + 1))
    pairs, results = [], []
    for target in targets.tolist():
        variables = parents[offsets[target] : offsets[target + 1]] if problem.pruned else every
        tested = kernels.momentary_tests(points, problem.usable, target, variables, parents, offsets)
        passed = tested[:, 1] <= problem.alpha
        pairs.append(np.column_stack([np.full(passed.sum(), target), variables[passed]]))
        results.append(tested[passed])
    return np.concatenate(pairs), np.concatenate(results)
