"""T-RCA traces a component's signals to a root in another. The evidence from them is taken back."""

from collections.abc import Sequence

import numpy as np

from detectors.ranking.constants import MODERATE, STRONG
from detectors.ranking.signals import NOBODY
from detectors.ranking.situation import Finding, Situation, Term

NAME, REASON, PRIOR = "explained", "its trouble is traced to {other}", -MODERATE


def find(situation: Situation, others: Sequence[tuple[Term, Finding]]) -> Finding:
    """The other terms' evidence from signals that a root explains, in units of one strong term."""
    total = np.zeros(situation.components)
    for term, finding in others:
        explained = (finding.row != NOBODY) & (situation.explained_by[finding.row] != NOBODY)
        total += term.prior / STRONG * finding.value * explained
    shown = situation.strongest(situation.anomalies.notability * (situation.explained_by != NOBODY))
    return Finding(np.maximum(total, 0), shown.row)
