"""Lost time and failed requests, compared among components without knowing who calls whom.

Both add up along a chain of calls, so a cause has about as much of them as its callers. A caller sees them
diluted by its own work and its other calls, so they rise more steeply in the cause.
"""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Floats, Indices, median
from detectors.ranking.constants import MINOR
from detectors.ranking.signals import Role
from detectors.ranking.situation import Situation, shares


@dataclass(frozen=True)
class Losses:
    """One entry per component, for latency or for errors. All but `row` go from 0 to 1."""

    row: Indices
    size: Floats
    """How surely and how much its requests suffer, less where there are few to compare with."""
    share: Floats
    """Its lost time or failed requests, beside the largest."""
    steepness: Floats
    """The factor by which it got worse, beside the largest that matters."""

    @property
    def matters(self) -> Floats:
        return _matters(self.share)


def losses_of(situation: Situation, role: Role) -> Losses:
    """Returns each component's lost time or failed requests, as `role` says."""
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    suffering = situation.suffering * traits.of_role(role)
    loss = np.abs(anomalies.found.shift) * _requests(situation) * suffering
    share = situation.share_of_peers(loss)
    steep = np.expm1(anomalies.growth) * suffering * _matters(share)
    steepness = np.sqrt(situation.share_of_peers(steep) * shares(steep, steep.max()))
    strength = suffering * anomalies.size
    size, share, steepness = _over_statistics(
        situation, role, (strength, strength * share, strength * steepness)
    )
    return Losses(
        situation.strongest(strength).row,
        size * rivalry(situation, role),
        shares(share, size),
        shares(steepness, size),
    )


def rivalry(situation: Situation, role: Role) -> float:
    """Returns a weight from 1/2 to 1 that grows with the number of components measured in this role.

    Being the worst of few says little.
    """
    traits = situation.anomalies.traits
    measured = max(len(np.unique(traits.component[traits.of_role(role)])), 1)
    return measured / (measured + 1)


def _matters(share: Floats) -> Floats:
    """Returns a weight that is near 1 unless the share is tiny. Callers retry, so a cause may lose less."""
    return share**2 * (1 + MINOR**2) / (share**2 + MINOR**2)


def _requests(situation: Situation) -> Floats:
    """For each signal, the requests that its change applies to."""
    traits = situation.anomalies.traits
    before, during = situation.requests
    # A slow component gets fewer requests for being slow. A success rate without requests means nothing.
    rates = np.where(traits.is_success, during[traits.component], np.fmax(before, during)[traits.component])
    return np.where(traits.flow, 1, np.nan_to_num(rates, nan=float(np.nan_to_num(median(before), nan=1))))


def _over_statistics(situation: Situation, role: Role, amounts: tuple[Floats, ...]) -> list[Floats]:
    """For each component and amount, the largest of its families' means over their statistics.

    One wild quantile then decides little. The alert's own statistic counts as much as all the others.
    """
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    rows = np.flatnonzero(traits.of_role(role) & ~traits.to_unknown_callee & anomalies.moved)
    metrics = len(anomalies.peers)
    _, first, cell = np.unique(traits.component[rows] * metrics + traits.metric[rows], True, True)
    cells = rows[first]
    _, head, group = np.unique(traits.component[cells] * metrics + traits.family[cells], True, True)
    alerting = traits.metric[cells] == (traits.metric[anomalies.symptom] if anomalies.alarmed else -1)
    weight = np.where(alerting, np.bincount(group)[group], 1)
    results = []
    for amount in amounts:
        largest, result = np.zeros(len(cells)), np.zeros(situation.components)
        np.maximum.at(largest, cell, amount[rows])
        mean = np.bincount(group, largest * weight) / np.bincount(group, weight)
        np.maximum.at(result, traits.component[cells[head]], mean)
        results.append(result)
    return results
