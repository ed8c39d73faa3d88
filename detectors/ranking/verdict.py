"""Whether the first suspect may be named as the cause."""

from typing import Literal

from detectors.ranking.constants import CLEAR_PROBABILITY, MINOR
from detectors.ranking.evidence import change, odd_replica, own_errors, own_time
from detectors.ranking.model import Ranking

Verdict = Literal["clear", "ambiguous", "none"]


# These say something new even of the alert's own signal.
_LOCATING = (change.TERM, odd_replica.TERM, own_time.TERM, own_errors.TERM)


def judge(ranking: Ranking) -> Verdict:
    """Returns `clear`, `ambiguous` or `none`, by the first suspect's probability.

    It is `none` if "no fault" is likelier than every suspect, or if nothing is known but the alert itself.
    """
    first = int(ranking.order[0])
    if ranking.probabilities[-1] >= ranking.probabilities[first] or not _shows_more_than_the_alert(
        ranking, first
    ):
        return "none"
    return "clear" if ranking.probabilities[first] >= CLEAR_PROBABILITY else "ambiguous"


def _shows_more_than_the_alert(ranking: Ranking, first: int) -> bool:
    """Whether anything notable was found besides the alert's own symptom."""
    anomalies = ranking.situation.anomalies
    others = anomalies.anomalous & ~anomalies.echoes_alert & ~ranking.without[anomalies.traits.component]
    located = max(ranking.findings[term.name].value[first] for term in _LOCATING)
    return bool(max((anomalies.notability * others).max(), located) >= MINOR)
