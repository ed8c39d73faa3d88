"""The alert is itself about a cause: a target that is down, a full disk, a lack of memory."""

import numpy as np

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import EVENTS, RESOURCES, Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    alerting = np.arange(len(anomalies.values)) == anomalies.symptom
    # Queues and connections pile up for the faults of others too.
    cause = traits.of_role(*EVENTS, *RESOURCES) & ~traits.of_role(Role.BACKLOG, Role.OCCUPANCY)
    return situation.strongest(anomalies.trouble * (alerting & cause))


TERM = EvidenceTerm("alert_is_cause", "the alert itself names a fault in it", STRONG, find)
