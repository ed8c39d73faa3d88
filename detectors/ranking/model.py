"""From terms of evidence to probabilities: a conditional logit over the components and "nothing broke"."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.constants import MODERATE, WEAK
from detectors.ranking.evidence import TERMS, explained
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation

Weights = Mapping[str, float]
"""By the name of a term."""

NO_FAULT_PRIORS = {
    "no_fault": MODERATE,
    # The more signals there are, the more of them move by chance.
    "no_fault_among_many": WEAK / 2,
    "no_fault_if_alert_is_calm": WEAK,
    "no_fault_if_alert_moved": -MODERATE,
}
PRIORS = {term.name: term.prior for term in TERMS} | {explained.NAME: explained.PRIOR} | NO_FAULT_PRIORS
REASONS = {term.name: term.reason for term in TERMS} | {explained.NAME: explained.REASON}


@cache
def fitted_weights() -> Weights:
    weights: Weights = json.loads(files(__package__).joinpath("weights.json").read_bytes())["weights"]
    return weights


@dataclass(frozen=True, eq=False)
class Ranking:
    situation: Situation
    findings: Mapping[str, Finding]
    """By the name of a term, in the order of PRIORS."""
    weights: Weights
    without: Flags
    """The components that are out of the question, having been mended."""
    leaning: Floats
    """For each component, log-odds from outside the signals, such as confirmed causes of like incidents."""

    @cached_property
    def features(self) -> Floats:
        """A row for each component and a last one for no fault; a column for each of PRIORS."""
        anomalies = self.situation.anomalies
        features = np.zeros((self.situation.components + 1, len(PRIORS)))
        features[:-1, : len(self.findings)] = np.transpose([one.value for one in self.findings.values()])
        alerted = anomalies.symptom is not None
        known = alerted and anomalies.traits.role[anomalies.symptom] != Role.UNKNOWN
        features[-1, len(self.findings) :] = (
            1,
            np.log10(len(anomalies.values)),
            alerted and not anomalies.alarmed,
            anomalies.strength[anomalies.symptom] * known if alerted else 0,
        )
        return features

    @cached_property
    def contributions(self) -> Floats:
        """The features, each times its weight."""
        contributions: Floats = self.features * [self.weights[name] for name in PRIORS]
        return contributions

    @cached_property
    def scores(self) -> Floats:
        """Log-odds, in the rows of `features`."""
        scores: Floats = self.contributions.sum(axis=1) + np.append(self.leaning, 0)
        return scores

    @property
    def _excluded(self) -> Flags:
        return self.without | self.situation.topology.total

    @cached_property
    def probabilities(self) -> Floats:
        """In the rows of `features`. They add up to 1."""
        scores = np.where(np.append(self._excluded, False), -np.inf, self.scores)
        odds = np.exp(scores - scores.max())
        probabilities: Floats = odds / odds.sum()
        return probabilities

    @cached_property
    def order(self) -> Indices:
        """Components, the most suspect first. Ties fall to the size of the change, never to a name."""
        size = self.situation.best(self.situation.anomalies.found.sigmas)
        return np.lexsort((-size, -self.scores[:-1].round(9), self._excluded))


def rank(situation: Situation, weights: Weights, without: Flags, leaning: Floats) -> Ranking:
    found = [(term, term.find(situation)) for term in TERMS]
    findings = {term.name: finding for term, finding in found} | {
        explained.NAME: explained.find(situation, found)
    }
    return Ranking(situation, findings, weights, without, leaning)
