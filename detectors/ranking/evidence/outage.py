"""A component went down, is not ready, has failed, or has fallen silent."""

import numpy as np

from detectors.arrays import Floats
from detectors.ranking.constants import STRONG
from detectors.ranking.deviation import Presence
from detectors.ranking.signals import SYMPTOMS, Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    down = anomalies.strength * traits.of_role(Role.UP)
    planned = situation.topology.ended[traits.component]
    # Where `up` says that it went down, that says it best.
    said = situation.best(down)[traits.component] > 0
    return situation.strongest(np.where(said, down, _silence(situation)) * ~planned)


def _silence(situation: Situation) -> Floats:
    """For each series that vanished, the squared share of its component's series that vanished with it."""
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    presence, component = anomalies.found.presence, traits.component
    metric = component * len(anomalies.peers) + traits.metric
    replaced = np.isin(metric, metric[presence == Presence.APPEARED])
    vanished = (presence == Presence.VANISHED) & ~replaced
    live = (vanished | ~np.isnan(anomalies.found.during)) & ~traits.outbound
    # Latency and error ratios have no value without requests, so they tell only where nothing else does.
    steady = live & ~traits.of_role(*SYMPTOMS)
    telling = steady | (live & (situation.best(steady) == 0)[component])
    silent = np.bincount(component, vanished & telling) / np.maximum(np.bincount(component, telling), 1)
    # A target that is no longer scraped is gone, though others may still report on it.
    share = np.where(traits.of_role(Role.UP), 1, silent[component] ** 2)
    silence: Floats = anomalies.belief * share * (vanished & telling)
    return silence


TERM = Term("outage", "it went down", 2 * STRONG, find)
