"""Connections, threads or a queue grew by more than waiting explains.

By Little's law, the requests in flight grow with their latency, whoever causes that.
"""

import numpy as np

from detectors.ranking.anomalies import size_of
from detectors.ranking.constants import MODERATE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    # A queue that was empty has no factor of growth to set against the latency's.
    was_empty = (anomalies.found.level < anomalies.found.scale) & (situation.waiting > 0)
    size = np.where(was_empty, 0, size_of(anomalies.own_growth - situation.waiting))
    size = np.where(anomalies.found.past_limit, anomalies.size, size)
    held = traits.of_role(Role.OCCUPANCY, Role.BACKLOG) & ~traits.host
    return situation.strongest(anomalies.trouble * held * size * anomalies.prominence)


TERM = EvidenceTerm(
    "pile_up", "its connections or queues grew more than its latency explains", MODERATE, find
)
