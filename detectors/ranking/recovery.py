"""When T-RCA's agent should look again: a root is back to normal, and yet the trouble goes on."""

import numpy as np

from detectors.arrays import Flags
from detectors.ranking.kinds import SYMPTOMS, Kind
from detectors.ranking.rank import Ranking
from detectors.ranking.scene import Scene
from detectors.ranking.strength import NOTABLE, SUBSTANTIAL, Strengths

# Fewer points than this are a blip, or a lull.
_LEAST_POINTS = 3
# What persists takes over only with this share of the root's strength, so that a trace left behind does not.
_WORTH_ANOTHER_ROUND = 0.3
_CANDIDATES = 5


def recovered_root(scene: Scene, strengths: Strengths, ranking: Ranking, mended: Flags) -> int | None:
    """A component where the trouble started, if it has recovered while another has not."""
    first = int(ranking.order[0])
    roots = [first, ranking.explained_by.get(first), ranking.depends_on.get(first)]
    # A root that has been well for long is no longer first. It still shows as what came before the first.
    own = _telling(scene, strengths, first)
    if own.any() and (not scene.alarmed or scene.onset[scene.symptom] < scene.earliest[own].min()):
        for other in ranking.order[1:_CANDIDATES].tolist():
            if (scene.onset[_telling(scene, strengths, other)] < scene.earliest[own].min()).any():
                roots.append(other)
    candidates = (root for root in roots if root is not None and not mended[root])
    return next((root for root in candidates if _is_outlasted(scene, strengths, root, mended)), None)


def _telling(scene: Scene, strengths: Strengths, component: int) -> Flags:
    strength = strengths.while_it_lasted * ((scene.traits.component == component) & scene.anomalous)
    telling: Flags = (strength > 0) & (strength >= strength.max() / 2)
    return telling


def _is_outlasted(scene: Scene, strengths: Strengths, root: int, mended: Flags) -> bool:
    found, traits, strength = scene.found, scene.traits, strengths.while_it_lasted
    own = _telling(scene, strengths, root)
    # The count of restarts settles at once, which is no sign of health.
    if strength[own].max(initial=0) < SUBSTANTIAL or traits.of_kind(Kind.RESTARTS)[own].any():
        return False
    if min(found.calm[own].min(), found.points[own].max()) < _LEAST_POINTS or scene.echoes_alert[own].all():
        return False
    began, ended = scene.onset[own].min(), scene.times[found.last[own].max()]
    # An effect ends as much later as it began, and a rate later still.
    delay = np.where(scene.onset <= ended, np.maximum(scene.onset - began, 0), 0) + traits.window
    persists = scene.anomalous & scene.harmful & (found.calm < _LEAST_POINTS)
    persists &= scene.times[found.last] > ended + delay + 2 * scene.step
    if scene.alarmed and not persists[scene.symptom]:
        return False
    # A burst of CPU that ends is no recovery while the component's requests still suffer.
    suffering = persists & (traits.component == root) & traits.of_kind(*SYMPTOMS) & ~traits.outbound
    if np.any(strength[suffering & ~scene.echoes_alert] >= NOTABLE):
        return False
    persists &= (traits.component != root) & ~mended[traits.component] & ~scene.echoes_alert
    # Without an alert to say that the trouble goes on, it takes more.
    needed = _WORTH_ANOTHER_ROUND * strength[own].max() if scene.alarmed else SUBSTANTIAL
    return bool(np.any(strengths.total[persists] >= needed))
