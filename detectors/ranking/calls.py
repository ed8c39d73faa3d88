"""Latency and errors along the map: what each component shows, and how much of that its callees explain."""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.ranking.constants import COMPARABLE
from detectors.ranking.signals import NOBODY, Role
from detectors.ranking.situation import Situation, shares


@dataclass(frozen=True)
class OwnShare:
    """One entry per component, for latency or for errors."""

    row: Indices
    """The signal that shows the largest rise in the requests to it."""
    awaited: Floats
    """The share of that rise that its calls to others explain."""
    own: Floats
    """The rest, beside the largest rest of any component. It is 0 for one that is not on the map."""


def own_share(situation: Situation, role: Role) -> OwnShare:
    """Splits each component's rise in latency or errors into its own part and its callees'."""
    anomalies, traits, count = situation.anomalies, situation.anomalies.traits, situation.components
    amount = anomalies.seconds if role is Role.LATENCY else situation.failure_share
    believed = traits.of_role(role) * anomalies.anomalous * anomalies.trouble
    rise = amount * believed
    inbound = situation.strongest(rise * ~traits.to_unknown_callee)

    # A call that only the callee times still tells its caller what it waits for.
    outbound = situation.best(rise, traits.caller)
    timed = traits.of_role(role) & (traits.caller != NOBODY) & ~np.isnan(anomalies.found.during)
    calls = situation.topology.calls
    untimed = calls[~np.isin(calls @ (count, 1), (traits.caller * count + traits.component)[timed])]
    untimed = untimed[~np.isin(untimed[:, 1], traits.component[anomalies.lost_on_the_way])]
    np.maximum.at(outbound, untimed[:, 0], inbound.value[untimed[:, 1]])
    # Quantiles of buckets are coarse, so a callee explains somewhat more than it shows.
    awaited = shares(outbound, COMPARABLE * inbound.value)
    # A request may make many calls, so a figure for all calls together is compared by its growth.
    mixed = situation.best(anomalies.growth * believed * traits.to_unknown_callee)
    awaited = np.maximum(
        awaited, shares(mixed, (anomalies.growth * believed)[inbound.row]) * (inbound.value > 0)
    )

    own = inbound.value * (1 - awaited) * np.isin(np.arange(count), calls)
    # Beside a far larger rise elsewhere, even the largest own share is not where the trouble is.
    return OwnShare(inbound.row, awaited, shares(own, max(own.max(), COMPARABLE**2 * inbound.value.max())))
