"""Fits the ranking's weights: a conditional logit, with signs constrained and shrunk towards the priors."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from scipy.optimize import minimize

from benchmarks.ranking.examples import Example
from detectors.arrays import Floats
from detectors.ranking.model import PRIORS

SHRINKAGE = 0.01
"""The penalty on a weight's squared distance from its prior, relative to the prior's size."""
TRACELESS = 0.1
"""The share of faults that is expected to leave no trace in metrics. They must not flatten the weights."""
CALM_SHARE = 0.2
"""Of a source's weight, the share of the examples in which nothing broke."""


def fit(examples: Sequence[Example], without: Collection[str] = ()) -> dict[str, float]:
    """The weights, with each source counting equally. The terms in `without` are held at zero."""
    examples = [one for one in examples if one.right.any()]
    priors = np.array([0.0 if name in without else prior for name, prior in PRIORS.items()])
    features = np.concatenate([one.features for one in examples])
    right = np.concatenate([one.right for one in examples])
    sizes = np.array([len(one.right) for one in examples])
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    share, by_chance = _shares(examples), TRACELESS / sizes
    stiffness = SHRINKAGE / np.maximum(np.abs(priors), 1)

    def loss(weights: Floats) -> tuple[float, Floats]:
        scores = features @ weights
        odds = np.exp(scores - np.maximum.reduceat(scores, starts)[owner])
        probability = odds / np.add.reduceat(odds, starts)[owner]
        hit = np.add.reduceat(probability * right, starts)
        likelihood = (1 - TRACELESS) * hit + by_chance
        pull = (share * (1 - TRACELESS) / likelihood)[owner] * probability * (right - hit[owner])
        away = weights - priors
        return float(stiffness @ away**2 - share @ np.log(likelihood)), 2 * stiffness * away - pull @ features

    bounds = [(0 if prior >= 0 else None, 0 if prior <= 0 else None) for prior in priors]
    fitted = minimize(loss, priors, jac=True, method="L-BFGS-B", bounds=bounds).x
    return dict(zip(PRIORS, fitted.round(3).tolist(), strict=True))


def cross_validated(
    examples: Sequence[Example], without: Collection[str] = ()
) -> dict[str, dict[str, float]]:
    """For each source, the weights fitted on all the others."""
    sources = dict.fromkeys(one.source for one in examples)
    folds = {source: [one for one in examples if one.source != source] for source in sources}
    unfitted = {name: 0.0 if name in without else prior for name, prior in PRIORS.items()}
    return {source: fit(others, without) if others else unfitted for source, others in folds.items()}


def probabilities(example: Example, weights: dict[str, float]) -> Floats:
    scores = example.features @ [weights[name] for name in PRIORS]
    odds = np.exp(scores - scores.max())
    return odds / odds.sum()


def _shares(examples: Sequence[Example]) -> Floats:
    counts = Counter((one.source, one.is_fault) for one in examples)
    shares = np.array(
        [
            (1 - CALM_SHARE if one.is_fault else CALM_SHARE) / counts[one.source, one.is_fault]
            for one in examples
        ]
    )
    sources = np.unique([one.source for one in examples], return_inverse=True)[1]
    return shares / np.bincount(sources, shares)[sources] / (sources.max() + 1)
