"""A deploy, a reload or a flag came just before the component's own trouble.

A change without such trouble is no evidence, however close it comes to the incident.
"""

import numpy as np

from detectors.ranking.constants import DECISIVE, LEVEL_POINTS
from detectors.ranking.signals import SYMPTOMS, Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues, shares


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    trouble = anomalies.strength * (
        traits.of_role(Role.UP, Role.EVICTIONS, Role.CONTENTION, *SYMPTOMS) | anomalies.exhausted
    )
    trouble = np.maximum(trouble, situation.oddness.size * traits.of_role(*SYMPTOMS))
    # A new replica has no history, so nothing is traced to it. It shares the fate of its component.
    symptoms = anomalies.strength * traits.of_role(*SYMPTOMS) * anomalies.anomalous
    traced = shares(situation.best(symptoms * situation.explained), situation.best(symptoms))
    trouble *= 1 - np.where(
        anomalies.anomalous & anomalies.moved, situation.explained, traced[traits.component]
    )
    # Calls that fail or slow down while their callee is well may have been misdirected by the caller.
    inside = traits.of_role(Role.UP, *SYMPTOMS) & ~traits.outbound
    well = (situation.best(inside) > 0) & (
        situation.best(anomalies.anomalous & anomalies.harmful & inside) == 0
    )
    owner = np.where(traits.outbound & well[traits.component], traits.caller, traits.component)
    delay = anomalies.onset - situation.topology.changed_at[owner]
    # A version shows with the next scrape, and trouble may need a while to show.
    prompt = 1 / (1 + (delay / (LEVEL_POINTS * anomalies.step + traits.window)) ** 2)
    follows = np.where(delay >= -2 * anomalies.step - traits.window, prompt, 0)
    return situation.strongest(trouble * follows, owner)


TERM = EvidenceTerm("change", "its trouble began just after a deploy or other change", DECISIVE, find)
