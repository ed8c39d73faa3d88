"""One replica is slower, fails more or uses more than its peers. That needs no history."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    return situation.strongest(situation.oddness.size)


TERM = EvidenceTerm("odd_replica", "one replica differs from its peers", MODERATE, find)
