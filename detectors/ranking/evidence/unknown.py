"""A signal of unknown meaning changed. It counts for less in a component that has many such signals."""

import numpy as np

from detectors.ranking.constants import FEW, MODERATE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    unknown = traits.of_role(Role.UNKNOWN)
    crowd = np.maximum(np.bincount(traits.component, unknown)[traits.component] / FEW**2, 1)
    return situation.strongest(anomalies.strength * (unknown & ~anomalies.echoes_alert) / np.sqrt(crowd))


TERM = EvidenceTerm("unknown", "a signal of unknown meaning changed", MODERATE, find)
