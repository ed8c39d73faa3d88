"""How many requests each component serves, and how much of a departure that load explains."""

import numpy as np

from detectors.arrays import Floats, quantile, quantiles
from detectors.baselines import LARGEST
from detectors.ranking.kinds import EVENTS, SYMPTOMS, Kind
from detectors.ranking.scene import Scene

_PEERS_FOR_A_SWING = 4
# Under load, a signal may well grow a little faster than the load does.
_STEEPER_THAN_LOAD = 1.1
# Memory and disks grow far less than the load does.
_HOLDS_LESS = 0.3


def traffic(scene: Scene) -> tuple[Floats, Floats]:
    """Each component's requests before and during, in the metric that most of them have; else NaN."""
    traits, found = scene.traits, scene.found
    counted = scene.in_commonest_metric(
        traits.of_kind(Kind.TRAFFIC) & (scene.typical >= 0) & (found.level >= 0)
    )
    before, during = np.full((2, scene.components), np.nan)
    owners = traits.component[counted]
    before[owners] = np.bincount(owners, found.level[counted])[owners]
    during[owners] = np.bincount(owners, scene.typical[counted])[owners]
    return before, during


def load_factors(scene: Scene) -> Floats:
    """By what factor each component's traffic grew; NaN where that is unknown."""
    before, during = traffic(scene)
    return during / np.where(before > 1 / LARGEST, before, np.nan)


def failing_instead(scene: Scene) -> bool:
    """Whether errors make up for most of the lost traffic, as where only good answers count as traffic."""
    before, during = traffic(scene)
    failing = scene.traits.of_kind(Kind.ERRORS) & scene.traits.flow & scene.anomalous & scene.harmful
    return bool(scene.found.shift[failing].sum() > np.nansum(before - during) / 2)


def beyond_load(scene: Scene) -> Floats:
    """The part of each relative change that neither the system's traffic nor its peers' common move explains.

    Traffic that rose at one component alone explains nothing away: that is where to look.
    """
    traits = scene.traits
    growth = np.log1p(scene.ratio) * np.sign(scene.found.shift)
    shift = scene.typical - scene.found.level
    base = np.fmin(np.abs(scene.typical), np.abs(scene.found.level)) + scene.found.scale
    typical = np.log1p(np.abs(shift) / base) * np.sign(shift)
    factors = load_factors(scene)
    load = np.log(np.fmax(np.fmin(factors, quantile(factors, 0.5)), 1))
    explained = np.where(
        ~traits.of_kind(Kind.TRAFFIC, Kind.ROLLOUT) & (growth > 0), load[traits.component], 0.0
    )
    explained[traits.of_kind(Kind.MEMORY, Kind.STORAGE)] *= _HOLDS_LESS
    # Where there are peers, they show better than traffic how this metric answers to load.
    for metric in np.unique(traits.metric[scene.anomalous & ~traits.of_kind(*SYMPTOMS)]):
        peers = scene.peers[metric]
        if len(np.unique(traits.component[peers])) >= _PEERS_FOR_A_SWING:
            low, middle, high = quantiles(typical[peers], 0.25, 0.5, 0.75)
            # Only a move of three peers in four is the system's.
            common = np.where(growth[peers] > 0, np.minimum(middle, 2 * low), -np.maximum(middle, 2 * high))
            explained[peers] = np.fmax(common, 0)
    left = np.expm1(np.maximum(np.abs(growth) - _STEEPER_THAN_LOAD * explained, 0))
    return np.where(traits.of_kind(*EVENTS), scene.ratio, left)
