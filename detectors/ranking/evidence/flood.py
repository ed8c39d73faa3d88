"""Far more requests arrive than usual, and no caller that is flooded too sends them."""

import numpy as np

from detectors.ranking.constants import DECISIVE, MINOR
from detectors.ranking.signals import NOBODY, RESOURCES, SYMPTOMS, Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    requests, reached = traits.of_role(Role.REQUESTS), situation.explained_by != NOBODY
    # More requests are no fault until something suffers from them, here or further on.
    hurts = situation.best(anomalies.strength * (traits.of_role(*SYMPTOMS, *RESOURCES) & anomalies.anomalous))
    victims = situation.best(
        anomalies.strength * (reached & ~requests), traits.component[situation.explained_by]
    )
    harm = np.maximum(np.maximum(hurts, victims), MINOR)[traits.component]
    return situation.strongest(anomalies.strength * (requests & ~reached) * harm)


TERM = EvidenceTerm("flood", "it gets far more requests than usual", DECISIVE, find)
