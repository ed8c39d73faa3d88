"""A consumer stopped working while a backlog grows."""

import numpy as np

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term, shares


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    lost = shares(np.maximum(-anomalies.found.shift, 0), np.nan_to_num(anomalies.found.level))
    stopped = anomalies.belief * lost**2 * traits.of_role(Role.WORK)
    # Without a backlog, there may simply be nothing to do.
    backlog = (anomalies.strength * traits.of_role(Role.BACKLOG)).max()
    return situation.strongest(stopped * backlog)


TERM = Term("stopped_work", "it stopped working while a backlog grows", 2 * STRONG, find)
