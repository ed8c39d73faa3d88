"""What each term and each method adds, on sources that are left out of the fit."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import common
from benchmarks.fit import SIMULATED_RUNS, SIMULATED_SEED
from benchmarks.ranking import logit, sources
from benchmarks.ranking.examples import Example, example_of, measured
from detectors import trca
from detectors.ranking.model import NO_FAULT_PRIORS, PRIORS
from plugin.workflows.analyze.methods import Measurements

_NO_EDGES = np.empty((0, 2), dtype=np.intp)
_EDGES: dict[str, Callable[[Measurements], Measurements]] = {
    "Learnt edges": lambda one: replace(one, learnt=trca.Graph.empty(len(one.related))),
    "The map's edges": lambda one: replace(one, from_map=_NO_EDGES),
    "SAC-DTW's lags": lambda one: replace(one, from_lags=_NO_EDGES),
}


def print_ablations(real: Sequence[sources.CaseSet], examples: Sequence[Example]) -> None:
    sets = (*real, sources.simulated_set(SIMULATED_RUNS, SIMULATED_SEED))
    without_edges = defaultdict(list)
    for cases in sets:
        for one in (*cases.faults, *cases.calm):
            measurements = measured(one)
            for title, remove in _EDGES.items():
                without_edges[title].append(example_of(cases, one, remove(measurements)))
    examples = [one for one in examples if one.set in {cases.name for cases in sets}]
    rows = [("Nothing", *scores(examples)), ("T-RCA's traversal", *scores(examples, ("root", "explained")))]
    rows += [(title, *scores(some)) for title, some in without_edges.items()]
    rows += [(f"`{name}`", *scores(examples, (name,))) for name in PRIORS if name not in NO_FAULT_PRIORS]
    header = ("Left out", "Top-1, real", "Log loss, real", "Top-1, simulated", "Log loss, simulated")
    common.print_table("Cross-validated without one kind of evidence", header, rows)


def scores(examples: Sequence[Example], without: Collection[str] = ()) -> list[str]:
    """Top-1 and log loss of the first round: the means over the real sets, then those of the simulations."""
    folds = logit.cross_validated(examples, without)
    by_set = defaultdict(list)
    for one in examples:
        if one.is_fault:
            probability = logit.probabilities(one, folds[one.source])
            likelihood = (1 - logit.TRACELESS) * probability[one.right].sum() + logit.TRACELESS / len(
                probability
            )
            by_set[one.set].append((one.right[np.argmax(probability[:-1])], -np.log(likelihood)))
    simulated = np.mean(by_set.pop(sources.SIMULATIONS), axis=0)
    real = np.mean([np.mean(some, axis=0) for some in by_set.values()], axis=0)
    return [f"{figure:.3f}" for figure in (*real, *simulated)]
