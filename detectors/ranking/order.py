"""Who moved before whom, as far as samples can tell.

Targets are scraped out of phase, so a lead of one step means something only where trouble is seen to take
longer than that to spread. A rate may trail by its window; two rates over the same window trail alike.
"""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.kinds import Kind
from detectors.ranking.scene import Scene, explains
from detectors.ranking.strength import SUBSTANTIAL, Strengths

# How much a lead of one step counts where trouble spreads slowly, and where it may be everywhere at once.
_ONE_STEP, _ONE_STEP_AT_ONCE = 0.7, 0.15
# A forerunner's signal keeps this much of its size through all discounts.
_UNDOUBTED = 0.8
# Traffic and bookkeeping are forever on the move, and need this relative change.
_FLOOD = 3.0
# A link in a chain may take this many steps, and twice as long as the links after it.
_LINK_STEPS = 4
# Whatever its kind, a signal with this strength shows that its component was not behind.
_STIRRING = 0.35
# Trouble spreads within this many seconds or steps. What has not in three times as long is something else.
_PROMPT_SECONDS, _PROMPT_STEPS = 60.0, 3
# What alone moved before the start that a person gave is probably another story.
_ALONE_BEFORE_THE_START = 0.25
# A forerunner's kind counts up to this many times its usual weight.
_PROMOTION = 3.0


@dataclass(frozen=True)
class Forerunner:
    """The component that plainly moved before all others.

    Latency, traffic and unnamed signals count less than resources because they are usually effects. What
    moved before everything else is no effect of anything that can be seen.
    """

    component: int
    belief: float
    """From 0 to 1."""
    gain: float
    """The factor by which its signals count more."""


def find_forerunner(scene: Scene, strengths: Strengths, strength: Floats) -> Forerunner | None:
    """`strength` is what is left of each signal's total so far; 0 where it is out of the question."""
    traits = scene.traits
    counted = (strength > 0) & scene.anomalous & scene.harmful & (scene.moved | (strengths.role > 1))
    strongest = int(np.lexsort((scene.onset, -strength))[0])
    counted &= scene.onset >= _earliest_link(scene, strongest)
    regardless = strengths.total / np.maximum(strengths.role, 1e-9) * counted
    promoted = np.minimum(strengths.role * _PROMOTION, 1) * regardless
    striking = _is_striking(scene, strengths, regardless) & (promoted >= SUBSTANTIAL)
    if not striking.any():
        return None
    row = int(np.argmax(strengths.total * (striking & (scene.onset == scene.onset[striking].min()))))
    own = traits.component == traits.component[row]
    others = regardless >= _STIRRING
    if scene.alarmed:
        others[scene.symptom] = True
    belief = _belief_in_lead(scene, row, others & ~own)
    if belief <= 0:
        return None
    gain = max(float(promoted[row] / strengths.total[own].max()) - 1, 0)
    return Forerunner(int(traits.component[row]), belief, 1 + belief * gain)


def _earliest_link(scene: Scene, strongest: int) -> float:
    """How early something may have begun and still lead up to the strongest signal.

    Something is always stirring somewhere, so its lead must be in step with how fast the trouble then spread.
    """
    began = float(scene.onset[strongest])
    spreading = max(float(scene.onset[scene.symptom]) - began, 0) if scene.alarmed else 0
    return began - 2 * spreading - _LINK_STEPS * scene.step - float(scene.traits.window[strongest])


def _is_striking(scene: Scene, strengths: Strengths, regardless: Floats) -> Flags:
    traits = scene.traits
    # Steepness and impact tell callers apart, which is idle when one is far ahead, unless it is tiny.
    needed = _UNDOUBTED * strengths.size * strengths.depth * np.maximum(strengths.impact, 1 / 2)
    striking: Flags = scene.moved & (regardless >= needed) & ~traits.of_kind(Kind.ROLLOUT)
    striking &= ~traits.of_kind(Kind.TRAFFIC, Kind.ACTIVITY) | (scene.ratio >= _FLOOD)
    return striking & ~traits.outbound & ~scene.waiting[traits.component]


def _belief_in_lead(scene: Scene, row: int, others: Flags) -> float:
    if not others.any():
        return 0.0
    began, window = scene.onset[[row]], scene.traits.window[[row]]
    lead = _leads(scene, np.flatnonzero(others), began, window).min()
    prompt = (3 - lead * scene.step / max(_PROMPT_SECONDS, _PROMPT_STEPS * scene.step)) / 2
    belief = min(float(_belief(lead, _spreads_slowly(scene, others, began, window))[0]), float(prompt))
    if scene.dated and began[0] < scene.times[scene.first] - scene.step <= scene.onset[others].min():
        belief *= _ALONE_BEFORE_THE_START
    return belief


def moved_after(
    scene: Scene, strength: Floats, evidence: Floats, rivals: Indices
) -> tuple[dict[int, int], Floats]:
    """Who was still normal when a comparable rival had already moved, and what each keeps for that."""
    component = scene.traits.component
    share = scene.anomalous * strength / np.maximum(scene.best(strength), 1e-9)[component]
    # It takes a main signal to be ahead of others, and a lesser one is enough not to be behind.
    telling, lesser = share >= 2 / 3, share >= 1 / 3
    began, normal = np.full((2, scene.components), np.inf)
    np.minimum.at(began, component[telling], scene.onset[telling])
    np.minimum.at(normal, component[lesser], scene.times[scene.found.last_normal[lesser]])
    window = scene.best(scene.traits.window * (lesser & (scene.onset <= began[component])))
    kept = np.ones(scene.components)
    movers, rivals = np.flatnonzero(np.isfinite(began)), rivals[np.isfinite(began[rivals])]
    if not len(rivals):
        return {}, kept
    blur = np.maximum(window[movers, None] - window[rivals], 0)
    lead = (normal[movers, None] - blur - began[rivals]) / scene.step
    main = telling & (strength >= strength.max() / 2)
    against = _belief(lead, _spreads_slowly(scene, main, began[rivals], window[rivals]))
    against *= explains(evidence[rivals], evidence[movers, None])
    kept[movers] = 1 - against.max(axis=1)
    shown = against * (lead >= 1 / 2)
    told = np.flatnonzero(shown.max(axis=1) > 1 / 2)
    return dict(zip(movers[told].tolist(), rivals[shown[told].argmax(axis=1)].tolist(), strict=True)), kept


def _leads(scene: Scene, rows: Indices, began: Floats, window: Floats) -> Floats:
    """For how many steps each row (axis 0) was still normal after each beginning (axis 1)."""
    blur = np.maximum(scene.traits.window[rows, None] - window, 0)
    leads: Floats = (scene.times[scene.found.last_normal[rows], None] - blur - began) / scene.step
    return leads


def _spreads_slowly(scene: Scene, main: Flags, began: Floats, window: Floats) -> Flags:
    """Whether the alert's signal, or else a main one, came two steps or more after each beginning."""
    rows = np.array([scene.symptom]) if scene.alarmed else np.flatnonzero(main)
    slowly: Flags = _leads(scene, rows, began, window).max(axis=0, initial=0) >= 1 / 2
    return slowly


def _belief(lead: Floats, slowly: Flags) -> Floats:
    """A `lead` of 0 is one of a single step: the follower was last normal when the leader had moved."""
    one_step = np.where(slowly, _ONE_STEP, _ONE_STEP_AT_ONCE)
    return np.where(lead >= 0, np.minimum(one_step + (1 - one_step) * lead, 1), 0)
