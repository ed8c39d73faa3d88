"""Of the components that fail alike, this one is normally the quickest, and so probably the callee."""

import numpy as np

from detectors.ranking.constants import COMPARABLE, MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues, shares


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    losses = losses_of(situation, Role.ERRORS)
    failing = losses.size * losses.matters
    timed = traits.of_role(Role.LATENCY) & ~traits.outbound & (anomalies.found.level > 0)
    usual = situation.best(np.where(situation.in_commonest_metric(timed), anomalies.found.level, 0))
    rivals = (failing >= COMPARABLE * failing.max()) & (usual > 0)
    quickest = usual[rivals].min(initial=usual.max())
    depth = np.where(usual > 0, np.sqrt(shares(np.full(len(usual), quickest), usual)), 1)
    return TermValues(failing * depth, losses.row)


TERM = EvidenceTerm("deepest_errors", "it is among the services that fail most", MODERATE, find)
