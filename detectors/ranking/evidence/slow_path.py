"""Calls to or from a component lose time on the way, as their two ends' timings show."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import Finding, Situation, Term, shares


def find(situation: Situation) -> Finding:
    anomalies = situation.anomalies
    seconds = anomalies.seconds * situation.suffering
    weight = np.sqrt(shares(seconds, seconds.max()))
    return situation.strongest(situation.suffering * anomalies.size * weight * anomalies.lost_on_the_way)


TERM = Term("slow_path", "calls to or from it lose time on the way", MODERATE, find)
