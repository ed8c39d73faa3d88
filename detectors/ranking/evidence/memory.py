"""Memory grew by more than the requests that wait in a slowed component would take."""

import numpy as np

from detectors.ranking.anomalies import size_of
from detectors.ranking.constants import MINOR, STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    # Most memory belongs to no request, so it grows far less than the latency does.
    size = size_of(anomalies.own_growth - MINOR * situation.waiting)
    size = np.where(anomalies.found.past_limit, anomalies.size, size)
    rose = anomalies.trouble * (traits.of_role(Role.MEMORY) & ~traits.host)
    return situation.strongest(rose * size * anomalies.prominence)


TERM = EvidenceTerm("memory", "its memory grew", STRONG, find)
