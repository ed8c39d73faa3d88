"""Calls that take longer as their caller times them than as their callee does: the time is lost on the way.

A slow network slows all calls of one component, in and out. So each slow call is put down to the end that
has the fewest sound calls, and between equals to the callee.
"""

from dataclasses import replace

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import COMPARABLE, FEW, MINOR
from detectors.ranking.signals import NOBODY, Role


def with_slow_paths(anomalies: Anomalies, components: int) -> Anomalies:
    """The anomalies with `lost_on_the_way` set, and with each such call given to the end that is blamed."""
    traits = anomalies.traits
    timed = traits.of_role(Role.LATENCY) & ~traits.to_unknown_callee & ~np.isnan(anomalies.found.during)
    rise = anomalies.seconds * anomalies.anomalous * anomalies.trouble
    # The callee's figure for all its requests is surely its own. One for each caller may be the caller's.
    whole = timed & (traits.caller == NOBODY) & ~traits.outbound
    inside = whole | (timed & ~traits.outbound & ~np.isin(traits.component, traits.component[whole]))
    rows = np.flatnonzero(
        timed & ~inside & (traits.caller != NOBODY) & np.isin(traits.component, traits.component[inside])
    )
    if not len(rows):
        return anomalies
    keys, edge = np.unique(traits.caller[rows] * components + traits.component[rows], return_inverse=True)
    caller, callee = np.divmod(keys, components)
    seen = _largest(rise[rows], edge, len(keys))
    lost = seen - _largest(rise[inside], traits.component[inside], components)[callee]
    slow = lost > np.maximum(MINOR * lost.max(), (1 - COMPARABLE) * seen)
    if not slow.any():
        return anomalies

    slow_in, slow_out = (np.bincount(end, slow, components) for end in (callee, caller))
    calls_in, calls_out = (np.bincount(end, None, components) for end in (callee, caller))
    one_side = np.maximum(slow_in / np.maximum(calls_in, 1), slow_out / np.maximum(calls_out, 1))
    suspicion = (slow_in + slow_out) * (one_side + (slow_in + slow_out) / np.maximum(calls_in + calls_out, 1))
    # A caller that is short of CPU or memory is slow to read its answers.
    short = anomalies.strength * traits.of_role(Role.CPU, Role.MEMORY) >= COMPARABLE
    suspicion[traits.component[short & ~traits.host]] *= 2 * FEW
    moved = rows[(slow & (suspicion[caller] > suspicion[callee]))[edge]]
    component, callers, outbound = traits.component.copy(), traits.caller.copy(), traits.outbound.copy()
    component[moved], callers[moved], outbound[rows[slow[edge]]] = traits.caller[moved], NOBODY, True
    on_the_way = np.isin(np.arange(len(rise)), rows[slow[edge]]) & (rise > 0)
    traits = replace(traits, component=component, caller=callers, outbound=outbound)
    return replace(anomalies, traits=traits, lost_on_the_way=on_the_way)


def _largest(amounts: Floats, group: Indices, groups: int) -> Floats:
    largest = np.zeros(groups)
    np.maximum.at(largest, group, amounts)
    return largest
