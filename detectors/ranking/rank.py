"""Components in order of suspicion: their signals' strengths, less what other components explain."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.kinds import CAUSES, RESOURCES, SYMPTOMS, Kind
from detectors.ranking.order import Forerunner, find_forerunner, moved_after
from detectors.ranking.scene import Scene, discount, explains, largest
from detectors.ranking.strength import NOTABLE, SUBSTANTIAL, Strengths
from detectors.ranking.topology import out_of_reach, troubled_dependencies
from detectors.ranking.weights import Weights

# Each further kind of signal adds this share of what the one before could. More of one kind add nothing.
_FURTHER_KIND = 0.5
# What is kept of the alert's own symptom, and of the symptoms of a component that waits on others.
_PASSED_ON = 0.5
_WAITING = 0.3
# A resource or a restart is seldom another component's doing, so order counts this much less against it.
_CAUSE_STANDS = 0.4
# What all others lose to a component that plainly moved first.
_BEHIND = 0.6
# Without other evidence, the place to look is where the alert is.
_ALERTED = 0.2
# Only this many components, the most suspect, are tried as what explains another.
_RIVALS = 100


@dataclass(frozen=True)
class Links:
    """What is known of who affects whom."""

    explains: Collection[tuple[int, int]] = ()
    """(root, signal that it reaches) from T-RCA, as rows."""
    leads: Collection[tuple[int, int]] = ()
    """(leader, follower) from SAC-DTW, as rows."""
    depends: Collection[tuple[int, int]] = ()
    """(component, its dependency) from topology hints."""


@dataclass(frozen=True)
class Ranking:
    order: Indices
    """Components, the most suspect first."""
    evidence: Floats
    """For each component."""
    strength: Floats
    """For each signal, after all discounts."""
    after: dict[int, int]
    """For a component, one that was seen to move before it. The next three are alike."""
    explained_by: dict[int, int]
    follows: dict[int, int]
    depends_on: dict[int, int]
    forerunner: Forerunner | None

    @property
    def scores(self) -> Floats:
        """Shares of the suspicion. They add up to less than 1: the rest is for a cause that we cannot see."""
        odds = self.evidence**3
        shares: Floats = odds / (odds.sum() + (SUBSTANTIAL * 2 / 3) ** 3)
        return shares


def rank(scene: Scene, strengths: Strengths, links: Links, weights: Weights, without: Flags) -> Ranking:
    """`without` marks the components that are out of the question, having been mended."""
    traits, component = scene.traits, scene.traits.component
    strength = strengths.total * ~without[component]
    strength *= np.where(traits.of_kind(*SYMPTOMS) & scene.harmful & scene.waiting[component], _WAITING, 1.0)
    if not _starts_at_alert(scene, strength):
        strength *= np.where(scene.echoes_alert, _PASSED_ON, 1.0)
    strength *= _unless_dragged_along(scene, strength, weights)
    ahead = find_forerunner(scene, strengths, strength)
    if ahead:
        strength[component == ahead.component] *= 1 + weights.forerunner * (ahead.gain - 1)
    alone = _combined(scene, strength)
    rivals = np.argsort(-alone, kind="stable")[:_RIVALS]

    after, in_order = moved_after(scene, strength, alone, rivals)
    explained_by = _strongest_source(scene, links.explains, strength, alone)
    follows = _strongest_source(scene, links.leads, strength, alone)
    depends_on = troubled_dependencies(links.depends, rivals[alone[rivals] >= NOTABLE].tolist())
    yields = np.where(traits.of_kind(*CAUSES) | ~scene.moved, _CAUSE_STANDS, 1.0)
    yields[_outage_alerted(scene)] = 0
    in_front = _unless_behind(scene, ahead, alone, weights)
    strength *= np.minimum(discount(weights.onset * yields, in_order[component]), in_front[component])
    for weight, kept in (
        (weights.graph * yields, _unexplained(explained_by, alone)),
        (weights.leaders * yields, _unexplained(follows, alone)),
        # A hint is a fact, so even a dependency with much less evidence explains its callers.
        (weights.topology * (yields == 1), _unexplained(depends_on, np.sqrt(alone))),
    ):
        strength *= discount(weight, kept[component])
    evidence = _combined(scene, strength)
    if scene.symptom is not None:
        home = int(component[scene.symptom])
        evidence[out_of_reach(links.depends, home)] *= 1 - weights.topology / 2
        least = _ALERTED * in_front[home] * (_PASSED_ON if scene.waiting[home] else 1)
        evidence[home] = max(evidence[home], least * ~without[home])
    # Ties fall to the size of the change, never to a name or a position.
    order = np.lexsort((-scene.best(scene.found.sigmas), -evidence, without))
    return Ranking(order, evidence, strength, after, explained_by, follows, depends_on, ahead)


def _combined(scene: Scene, strength: Floats) -> Floats:
    cell = scene.traits.component * len(Kind) + scene.traits.kind
    by_kind = largest(strength, cell, scene.components * len(Kind)).reshape(-1, len(Kind))
    total: Floats = (-np.sort(-by_kind, axis=1) * _FURTHER_KIND ** np.arange(len(Kind))).sum(axis=1)
    return total


def _outage_alerted(scene: Scene) -> Flags:
    """The signals of the alert's component, if the alert is that it died and nothing else did.

    Trouble that was already going on elsewhere seldom kills a process.
    """
    traits, row = scene.traits, scene.symptom
    died = scene.best(scene.outage) > 0
    alone = row is not None and scene.outage[row] and np.count_nonzero(died) == 1
    flags: Flags = died[traits.component] & bool(alone)
    return flags


def _unless_behind(scene: Scene, ahead: Forerunner | None, evidence: Floats, weights: Weights) -> Floats:
    """What each component keeps beside the forerunner. Even a resource follows it, but an outage does not."""
    if ahead is None:
        return np.ones(scene.components)
    behind = ahead.belief * explains(np.sqrt(evidence[ahead.component]), np.sqrt(evidence))
    behind[scene.best(scene.outage) > 0] = 0
    behind[ahead.component] = 0
    return discount(weights.forerunner * _BEHIND, 1 - behind)


def _starts_at_alert(scene: Scene, strength: Floats) -> bool:
    """Whether the other anomalies look more like effects of the alert's signal than like its causes."""
    row, traits, found = scene.symptom, scene.traits, scene.found
    if row is None or not scene.alarmed:
        return False
    others = strength * (scene.anomalous & (traits.component != traits.component[row]))
    later = scene.earliest > scene.onset[row]
    # A caller is slower than its callee in normal times, and so rises less steeply.
    caller = (traits.metric == traits.metric[row]) & (traits.kind[row] == Kind.LATENCY)
    caller &= (
        (found.level > found.level[row])
        & (scene.ratio < scene.ratio[row])
        & (scene.onset >= scene.onset[row])
    )
    effect = traits.of_kind(*SYMPTOMS) & (later | (scene.best(caller) > 0)[traits.component])
    return bool((others * effect).max() > 2 * (others * ~effect).max())


def _unless_dragged_along(scene: Scene, strength: Floats, weights: Weights) -> Floats:
    """A caller that waits piles up threads and memory: they rise after it slowed, and it after another."""
    traits = scene.traits
    suffering = strength * (traits.of_kind(*SYMPTOMS) & scene.harmful & scene.anomalous)
    evidence = scene.best(suffering)
    _, in_order = moved_after(scene, suffering, evidence, np.argsort(-evidence, kind="stable")[:_RIVALS])
    slowed = np.full(scene.components, np.inf)
    np.minimum.at(slowed, traits.component[suffering > 0], scene.onset[suffering > 0])
    dragged = traits.of_kind(*RESOURCES) & (scene.earliest >= slowed[traits.component])
    return np.where(dragged, discount(weights.onset, in_order)[traits.component] ** 2, 1.0)


def _unexplained(source_of: dict[int, int], evidence: Floats) -> Floats:
    kept = np.ones(len(evidence))
    kept[list(source_of)] -= explains(evidence[list(source_of.values())], evidence[list(source_of)])
    return kept


def _strongest_source(
    scene: Scene, pairs: Collection[tuple[int, int]], strength: Floats, evidence: Floats
) -> dict[int, int]:
    """For each component whose best signal stems from other components only, the most suspect of them."""
    component = scene.traits.component
    best = scene.best(strength)
    sources: dict[int, set[int]] = {}
    for source, target in pairs:
        if strength[target] == best[component[target]] > 0:
            sources.setdefault(int(component[target]), set()).add(int(component[source]))
    strongest = {
        target: max(found, key=lambda source: evidence[source])
        for target, found in sources.items()
        if target not in found
    }
    return {
        target: source for target, source in strongest.items() if evidence[source] >= evidence[target] / 3
    }
