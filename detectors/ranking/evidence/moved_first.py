"""A component's trouble began before that of the others, or after it, as far as the samples can tell."""

import numpy as np

from detectors.ranking.constants import COMPARABLE, FEW, MINOR, MODERATE
from detectors.ranking.signals import NOBODY
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues

_MOST_COMPARED = 100


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    strength = anomalies.strength * anomalies.anomalous
    best = situation.best(strength)
    main = strength >= np.maximum(COMPARABLE * best[traits.component], MINOR)
    first = situation.strongest(main * (anomalies.times[-1] + 1 - anomalies.onset))
    movers = np.flatnonzero(first.row != NOBODY)
    movers = movers[np.argsort(-best[movers], kind="stable")[:_MOST_COMPARED]]
    rows = first.row[movers]
    # Targets are scraped out of phase, so a lead counts in full only from two steps on.
    blur = np.maximum(traits.window[rows] - traits.window[rows, None], 0)
    lead = (
        anomalies.times[anomalies.found.last_normal[rows]] - blur - anomalies.onset[rows, None]
    ) / anomalies.step
    # What led by far longer than the trouble then took to spread is another story.
    before = np.where(lead >= 0, np.minimum(MINOR + lead, 1), 0) * (lead <= FEW**2)
    weight = best[movers] ** 2
    value = np.zeros(situation.components)
    others = np.maximum(weight.sum() - weight, 1)
    value[movers] = best[movers] * (before @ weight / others) ** 2
    return TermValues(value, first.row)


TERM = EvidenceTerm("moved_first", "it moved before others", MODERATE, find)
