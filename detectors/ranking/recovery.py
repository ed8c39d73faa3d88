"""Finds a root that is back to normal while the trouble goes on, so that T-RCA's agent looks again."""

import numpy as np

from detectors.arrays import Flags
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import COMPARABLE, FEW, MINOR
from detectors.ranking.model import Ranking
from detectors.ranking.signals import RESOURCES, SYMPTOMS, Role


def recovered_root(ranking: Ranking) -> Flags:
    """Marks the component where the trouble started, if it has recovered while another has not."""
    anomalies, traits = ranking.situation.anomalies, ranking.situation.anomalies.traits
    # A root that recovered lasted less long than the trouble, which must not be held against it here.
    strength = (
        anomalies.strength / anomalies.duration * anomalies.anomalous * ~ranking.without[traits.component]
    )
    recovered = np.zeros_like(ranking.without)
    causes = (strength >= COMPARABLE) & traits.of_role(Role.UP, *RESOURCES)
    if causes.any():
        began = anomalies.onset[causes].min()
        for root in ranking.order[:FEW]:
            own = causes & (traits.component == root)
            if (
                own.any()
                and anomalies.onset[own].min() == began
                and _is_outlasted(anomalies, own, strength > 0)
            ):
                recovered[root] = True
                break
    return recovered


def _is_outlasted(anomalies: Anomalies, own: Flags, counted: Flags) -> bool:
    """Whether the signals in `own` have recovered, and trouble elsewhere has lasted clearly longer."""
    found, traits = anomalies.found, anomalies.traits
    # Fewer points are a blip, or a lull.
    if min(found.calm[own].min(), found.points[own].max()) < FEW:
        return False
    began, ended = anomalies.onset[own].min(), anomalies.times[found.last[own].max()]
    # An effect ends as much later as it began, and a rate later still.
    delay = np.where(anomalies.onset <= ended, np.maximum(anomalies.onset - began, 0), 0) + traits.window
    persists = (
        counted & (found.calm < FEW) & (anomalies.times[found.last] > ended + delay + 2 * anomalies.step)
    )
    if anomalies.alarmed and (began > anomalies.onset[anomalies.symptom] or not persists[anomalies.symptom]):
        return False
    persists &= ~anomalies.echoes_alert
    # A burst of CPU that ends is no recovery while the component's requests still suffer.
    inside = traits.component == traits.component[own][0]
    if (anomalies.strength[persists & inside & traits.of_role(*SYMPTOMS)] >= MINOR).any():
        return False
    return bool(
        (anomalies.strength[persists & ~inside] >= (2 * MINOR if anomalies.alarmed else COMPARABLE)).any()
    )
