"""A component went down, is not ready, has failed, or has fallen silent."""

import numpy as np

from detectors.ranking.constants import DECISIVE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    down = anomalies.strength * traits.of_role(Role.UP)
    # Where `up` says that it went down, that says it best.
    said = situation.best(down)[traits.component] >= situation.best(anomalies.silence)[traits.component] / 2
    planned = situation.topology.ended[traits.component]
    return situation.strongest(np.where(said, down, anomalies.silence) * ~planned)


TERM = EvidenceTerm("outage", "it went down or disconnected", DECISIVE, find)
