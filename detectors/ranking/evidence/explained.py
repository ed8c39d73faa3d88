"""T-RCA traces a component's signal to a root in another component.

The evidence that rests on that signal is taken from its component (`explained`) and credited to the root's
(`explains_others`).
"""

from collections.abc import Sequence

import numpy as np

from detectors.ranking.constants import MODERATE, STRONG, WEAK
from detectors.ranking.signals import NOBODY
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues

PRIORS = {"explained": -MODERATE, "explains_others": WEAK}
REASONS = {
    "explained": "its trouble is traced to {other}",
    "explains_others": "others' trouble is traced to it",
}


def find(situation: Situation, others: Sequence[tuple[EvidenceTerm, TermValues]]) -> dict[str, TermValues]:
    """Returns both terms, in units of one strong term's evidence. A doubtful root explains only in part."""
    anomalies, root_of = situation.anomalies, situation.explained_by
    belief = situation.explained
    total = np.zeros(situation.components)
    for term, finding in others:
        total += term.prior / STRONG * finding.value * np.where(finding.row == NOBODY, 0, belief[finding.row])
    explained = TermValues(np.maximum(total, 0), situation.strongest(anomalies.notability * belief).row)
    credit = np.zeros(len(root_of))
    shown = explained.row != NOBODY
    # Victims are not independent, so many of them add up to far less than their sum.
    np.add.at(credit, root_of[explained.row[shown]], explained.value[shown] ** 2)
    return {"explained": explained, "explains_others": situation.strongest(np.sqrt(credit))}
