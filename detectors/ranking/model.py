"""From terms of evidence to probabilities: a conditional logit over the components and "nothing broke"."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import MODERATE, STRONG
from detectors.ranking.evidence import TERMS, explained
from detectors.ranking.signals import Role
from detectors.ranking.situation import Situation, TermValues

Weights = Mapping[str, float]
"""By the name of a term."""

NO_FAULT_PRIORS = {
    "no_fault": MODERATE,
    # The alert's signal did not newly cross its rule's threshold, as when that is too tight.
    "no_fault_if_alert_is_usual": STRONG,
    "no_fault_if_alert_moved": -MODERATE,
}
PRIORS = {term.name: term.prior for term in TERMS} | explained.PRIORS | NO_FAULT_PRIORS
REASONS = {term.name: term.reason for term in TERMS} | explained.REASONS


@cache
def fitted_weights() -> Weights:
    weights: Weights = json.loads(files(__package__).joinpath("weights.json").read_bytes())["weights"]
    return weights


@dataclass(frozen=True, eq=False)
class Ranking:
    """The components' scores, probabilities and order, computed from the terms' values and weights."""

    situation: Situation
    findings: Mapping[str, TermValues]
    """By the name of a term, in the order of PRIORS."""
    weights: Weights
    without: Flags
    """The components that are out of the question, having been mended."""
    leaning: Floats
    """For each component, log-odds from outside the signals, such as confirmed causes of like incidents."""

    @cached_property
    def features(self) -> Floats:
        """A row for each component and a last one for no fault; a column for each of PRIORS."""
        features = np.zeros((self.situation.components + 1, len(PRIORS)))
        features[:-1, : len(self.findings)] = np.transpose([one.value for one in self.findings.values()])
        features[-1, len(self.findings) :] = _against_a_fault(self.situation.anomalies)
        return features

    @cached_property
    def contributions(self) -> Floats:
        """The features, each times its weight."""
        contributions: Floats = self.features * [self.weights[name] for name in PRIORS]
        return contributions

    @cached_property
    def scores(self) -> Floats:
        """Each component's log-odds, then those of no fault."""
        scores: Floats = self.contributions.sum(axis=1) + np.append(self.leaning, 0)
        return scores

    @property
    def _excluded(self) -> Flags:
        return self.without | self.situation.topology.total

    @cached_property
    def probabilities(self) -> Floats:
        """Each component's probability of being the cause, then that of no fault. They add up to 1."""
        scores = np.where(np.append(self._excluded, False), -np.inf, self.scores)
        odds = np.exp(scores - scores.max())
        probabilities: Floats = odds / odds.sum()
        return probabilities

    @cached_property
    def order(self) -> Indices:
        """Components, the most suspect first. Ties fall to the size of the change, never to a name."""
        size = self.situation.best(self.situation.anomalies.found.sigmas)
        return np.lexsort((-size, -self.scores[:-1].round(9), self._excluded))


def _against_a_fault(anomalies: Anomalies) -> tuple[float, ...]:
    """The values of the terms in NO_FAULT_PRIORS."""
    if (row := anomalies.symptom) is None:
        return 1, 0, 0
    traits = anomalies.traits
    ruled = not np.isnan([traits.below[row], traits.above[row]]).all()
    # That a signal of unknown meaning moved, such as the age of a backup, says nothing of the system.
    moved = anomalies.strength[row] * (traits.role[row] not in (Role.UNKNOWN, Role.BYSTANDER))
    return 1, ruled and not anomalies.alarmed, moved


def rank(situation: Situation, weights: Weights, without: Flags, leaning: Floats) -> Ranking:
    """Evaluates every term of evidence, and returns the ranking."""
    found = [(term, term.find(situation)) for term in TERMS]
    findings = {term.name: finding for term, finding in found} | explained.find(situation, found)
    return Ranking(situation, findings, weights, without, leaning)
