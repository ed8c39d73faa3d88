"""A component restarted or was killed for lack of memory, and no deploy accounts for it."""

import numpy as np

from detectors.ranking.constants import DECISIVE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    unplanned = np.isnan(situation.topology.changed_at) & ~situation.topology.ended
    return situation.strongest(
        anomalies.strength * (traits.of_role(Role.RESTARTS) & unplanned[traits.component])
    )


TERM = EvidenceTerm("restart", "it restarted", DECISIVE, find)
