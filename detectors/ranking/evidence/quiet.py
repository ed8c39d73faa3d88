"""Nothing changed in a component. However many are quiet, together they count as about one suspect."""

import numpy as np

from detectors.ranking.constants import WEAK
from detectors.ranking.evidence import quicker
from detectors.ranking.signals import NOBODY
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies = situation.anomalies
    stirred = situation.best(np.sqrt(anomalies.notability))
    stirred = np.maximum(stirred, np.sqrt(quicker.find(situation).value))
    return TermValues((1 - stirred) * np.log(situation.components), np.full(situation.components, NOBODY))


TERM = EvidenceTerm("quiet", "its metrics barely changed", -WEAK, find)
