"""What calls do to callers, used to tell callers from the cause without knowing who calls whom.

Time lost and requests failed add up along a call chain, so a cause has about as much of them as its callers.
A caller sees the cause's slowness diluted by its own work. And requests that wait hold on to what they have.
"""

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.kinds import SYMPTOMS, Kind
from detectors.ranking.scene import Scene
from detectors.ranking.traffic import traffic

# Callers retry and queue, so a cause may have lost well less than they. Only under this share is it suspect.
_SMALL_SHARE = 0.05
# Above that share, more of the loss counts a little: enough to decide between otherwise equal rivals.
_SHARE_EXPONENT = 0.15
# A component with less than this share of the alerting one's requests can hardly have moved it.
_FEW_REQUESTS = 0.02
# With this share of the largest loss, a component may be what the others wait for.
_COMPARABLE_SHARE = 0.3
# With this share, it may still be why they hold more: a caller can wait for it many times in one request.
_AWAITED_SHARE = 0.1
# Components whose traffic differs by less than this share may be layers that time the same requests.
_SAME_REQUESTS = 0.15
# Such layers differ by up to this factor in how steeply they rise, according to what each timer covers.
_SAME_STEEPNESS = 3.0
# What a component holds is all its own affair once it slowed this many times as steeply as any other.
_PLAINLY_STEEPEST = 2.0
# Memory grows with at most this power of the latency, since most of it belongs to no request.
_MEMORY_PER_WAIT = 0.15


def along_calls(scene: Scene) -> tuple[Floats, Floats]:
    """Compares latency and errors among components. Returns what each keeps for its impact and its depth."""
    traits, row = scene.traits, scene.symptom
    impact, depth = np.ones((2, len(scene.values)))
    requests = traffic(scene)[1][traits.component]
    relayed = traits.of_kind(*SYMPTOMS)
    worse = relayed & scene.moved & scene.harmful
    lost = np.abs(scene.found.shift) * np.where(traits.flow, 1.0, requests)
    usual = _usual_latency(scene)[traits.component]
    for metric in np.unique(traits.metric[scene.anomalous & worse]):
        peers = scene.peers[metric][worse[scene.peers[metric]]]
        share = _shares(lost[peers], scene.anomalous[peers])
        impact[peers] = _impact_of(share)
        if traits.kind[peers[0]] == Kind.LATENCY:
            depth[peers] = _by_steepness(scene, peers, share > _COMPARABLE_SHARE, requests[peers])
        else:
            depth[peers] = _by_failures(scene, peers, lost[peers], usual[peers])
    if row is not None and relayed[row]:
        # The alert's own metric speaks for a component's other quantiles, which do not add up.
        judged: Flags = (traits.metric == traits.metric[row]) & scene.moved
        alike = (traits.family == traits.family[row]) & (scene.best(judged) > 0)[traits.component] & worse
        if scene.anomalous[judged & worse].any():
            impact = np.where(alike, scene.best(impact * judged * worse)[traits.component], impact)
            depth = np.where(alike, np.maximum(scene.best(depth * judged)[traits.component], depth), depth)
        if requests[row] > 0:
            impact *= np.where(relayed, np.fmin(1, requests / requests[row] / _FEW_REQUESTS), 1)
    return impact, depth


def _shares(amounts: Floats, counted: Flags) -> Floats:
    """Each amount's share of the largest that counts; 1 where it is unknown."""
    most = np.fmax.reduce(amounts[counted], initial=0.0)
    return np.fmin(amounts / most, 1) if most else np.ones(len(amounts))


def _impact_of(share: Floats) -> Floats:
    impact: Floats = share**_SHARE_EXPONENT * share * (1 + _SMALL_SHARE) / (share + _SMALL_SHARE)
    return impact


def _by_steepness(scene: Scene, peers: Indices, comparable: Flags, requests: Floats) -> Floats:
    steepness = scene.steepness[peers]
    rivals = steepness * (scene.anomalous[peers] & comparable)
    if not rivals.any():
        return np.ones(len(peers))
    served = requests[rivals == rivals.max()].max()
    layers = np.abs(requests - served) <= _SAME_REQUESTS * served
    depth: Floats = np.minimum(1, np.where(layers, _SAME_STEEPNESS, 1) * steepness / rivals.max())
    return depth


def _by_failures(scene: Scene, peers: Indices, failed: Floats, usual_latency: Floats) -> Floats:
    """A caller passes on some or all of its callee's failures, and is normally the slower of the two."""
    anomalous = scene.anomalous[peers]
    share = _shares(np.abs(scene.found.shift[peers]) if np.isnan(failed).all() else failed, anomalous)
    quickest = np.fmin.reduce(usual_latency[anomalous & (share > _COMPARABLE_SHARE)], initial=np.inf)
    depth: Floats = np.sqrt(np.fmin(quickest / usual_latency, 1) * np.sqrt(share))
    return depth


def _usual_latency(scene: Scene) -> Floats:
    """Each component's, in the metric that most of them have; else NaN."""
    traits, level = scene.traits, scene.found.level
    timed = traits.of_kind(Kind.LATENCY) & ~traits.outbound & (level > 0)
    usual = scene.best(np.where(scene.in_commonest_metric(timed), level, 0))
    return np.where(usual > 0, usual, np.nan)


def unfelt(scene: Scene) -> Flags:
    """Slow build-ups in a component whose own requests are well, while those of others suffer.

    Something is always growing somewhere. Had it caused the alert, its own requests would show it first.
    """
    traits, row = scene.traits, scene.symptom
    if row is None or not scene.alarmed or traits.kind[row] not in SYMPTOMS:
        return np.zeros(len(traits.kind), dtype=np.bool_)
    suffers = traits.of_kind(*SYMPTOMS) & scene.anomalous & scene.harmful
    elsewhere = (suffers & (traits.component != traits.component[row])).any()
    well = scene.best((traits.family == traits.family[row]) & scene.moved) > scene.best(suffers)
    flags: Flags = scene.found.gradual & well[traits.component] & elsewhere
    return flags


def beyond_waiting(scene: Scene, impact: Floats) -> Floats:
    """The part of each relative change that is not due to requests waiting for another component.

    By Little's law, requests in flight grow with their latency, and with them sockets, threads and memory.
    """
    traits, component = scene.traits, scene.traits.component
    slowed = traits.of_kind(Kind.LATENCY) & ~traits.outbound & scene.moved & scene.harmful & scene.anomalous
    own = scene.best(scene.steepness * slowed)
    rivals = scene.best(scene.steepness * (slowed & (impact > _impact_of(np.array(_AWAITED_SHARE)))))
    if scene.components < 2 or not own.any():
        return scene.ratio
    second, first = np.argsort(rivals, kind="stable")[-2:]
    other = np.where(np.arange(scene.components) == first, second, first)
    lead = np.log((own + 1e-9) / (rivals[other] + 1e-9)) / np.log(_PLAINLY_STEEPEST)
    memory = traits.of_kind(Kind.MEMORY)
    # Between equals, what piles up in several of them tells nothing. Memory, or what does in one alone, does.
    piling = (scene.best(traits.held & scene.harmful & scene.anomalous & ~memory) > 0) & (own > 0)
    common = ~memory & (np.count_nonzero(piling) > 1)
    waits = np.where(scene.waiting[component], 1.0, np.clip(common - lead[component], 0, 1))
    began = np.full(scene.components, np.inf)
    np.minimum.at(began, component[slowed], scene.earliest[slowed])
    ahead = scene.onset < np.minimum(began, began[other])[component]
    growth = np.log1p(scene.ratio)
    explained = np.minimum(np.log1p(own)[component] * np.where(memory, _MEMORY_PER_WAIT, 1.0), growth)
    # A queue that was empty has no factor of growth to set against the latency's.
    explained = np.where((scene.found.level < scene.found.scale) & (own[component] > 0), growth, explained)
    left: Floats = np.expm1(growth - explained * waits * (traits.held & scene.harmful & ~ahead))
    return left
