"""One replica is slower, fails more or uses more than its peers. That needs no history."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    return situation.strongest(situation.oddness.size)


TERM = Term("odd_replica", "one replica differs from its peers", MODERATE, find)
