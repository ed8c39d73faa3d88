"""What an analysis could not see, and what else its reader should know."""

from collections.abc import Iterator

import numpy as np

from detectors import trca
from detectors.arrays import median
from detectors.ranking.kinds import CAUSES
from detectors.ranking.rank import Ranking
from detectors.ranking.strength import SUBSTANTIAL
from detectors.ranking.traffic import failing_instead, load_factors
from plugin.signals.observation import Observation
from plugin.wording.counts import counted
from plugin.workflows.analyze.evidence import Inquiry

_SHORT_HISTORY = 10
# Traffic is said to have swung when that of most components changed by this factor.
_SWING = 1.4
_COMPONENTS_FOR_A_SWING = 3


def caveats(observation: Observation, inquiry: Inquiry, roots: trca.Roots, ranking: Ranking) -> Iterator[str]:
    yield from _about_the_data(observation, inquiry)
    scene = inquiry.scene
    factors = load_factors(scene)
    swing = float(median(factors))
    swung = swing >= _SWING or (swing <= 1 / _SWING and not failing_instead(scene))
    if swung and np.count_nonzero(factors >= 0) >= _COMPONENTS_FOR_A_SWING:
        yield f"Traffic {'rose' if swing > 1 else 'fell'} across the system, to {swing:.0%} of its level."
    waiting = [inquiry.described.components[c] for c in ranking.order[:3] if scene.waiting[c]]
    if (
        waiting
        and ranking.evidence.max() < SUBSTANTIAL
        and not scene.traits.of_kind(*CAUSES)[ranking.strength.argmax()]
    ):
        yield (
            f"Calls from {waiting[0]} got worse, yet nothing in view plainly accounts for it: "
            "check the network, and dependencies that export no metrics."
        )
    if roots.roots and not len(roots.edges) and not any(root.informed for root in roots.roots):
        yield "History holds too few past crossings for a causal graph, so the other evidence decided."


def _about_the_data(observation: Observation, inquiry: Inquiry) -> Iterator[str]:
    scene = inquiry.scene
    if scene.first < _SHORT_HISTORY:
        yield f"History is only {counted(scene.first, 'sample')} long, too short to know what is normal."
    if unseen := int(np.count_nonzero(inquiry.frame.unknown[:, scene.first :].all(axis=1))):
        yield f"{counted(unseen, 'signal')} could not be seen during the incident."
    if new := int(
        np.count_nonzero(np.isnan(scene.found.level) & scene.moved & ~np.isnan(scene.found.during))
    ):
        yield f"{counted(new, 'signal')} had no history to compare with."
    if observation.symptoms and (scene.symptom is None or np.isnan(scene.values[scene.symptom]).all()):
        yield "The alert's own signal could not be seen."
    elif scene.symptom is not None and not scene.alarmed:
        yield "The alert's own signal did not get worse than usual, so it could not guide the ranking."
