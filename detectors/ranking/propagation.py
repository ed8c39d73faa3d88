"""The one graph that T-RCA traverses: learnt edges, edges from the map, and SAC-DTW's lags.

Its vertices are the related signals, numbered by their place in `rows`.
"""

from collections.abc import Sequence

import numpy as np

from detectors import trca
from detectors.arrays import Flags, Indices
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import COMPARABLE, MINOR
from detectors.ranking.signals import EVENTS, NOBODY, RESOURCES, SYMPTOMS, Role, Traits
from detectors.ranking.situation import Situation
from detectors.ranking.topology import Topology
from detectors.sac_dtw.clusters import SignalCluster


def map_edges(anomalies: Anomalies, topology: Topology, rows: Indices) -> Indices:
    """(cause, effect) pairs: the ways in which trouble spreads within a component and along the map."""
    traits = anomalies.traits.take(rows)
    linked = _within_components(traits) | _along_calls(anomalies, topology, rows)
    linked |= _from_stores(anomalies, topology, rows) | _from_machines(anomalies, topology, rows)
    # Over an unknown number of hops, with retries and queues, seconds cannot be compared.
    guessed = _guessed_calls(anomalies, topology, rows)
    return np.argwhere(
        ((linked & _accounts_for(anomalies, rows)) | guessed) & _strong_enough(anomalies, rows)
    )


def _within_components(traits: Traits) -> Flags:
    """Marks the pairs of one component's signals along which trouble spreads.

    It goes from a cause or a flood to the component's own requests, and on to what others see of them.
    """
    symptom, inside = traits.of_role(*SYMPTOMS) & ~traits.to_unknown_callee, ~traits.outbound
    linked = _causes(traits)[:, None] & symptom
    linked |= (symptom & inside)[:, None] & symptom & ~inside
    linked |= traits.to_unknown_callee[:, None] & _waits(traits) & inside
    linked |= traits.of_role(Role.REQUESTS)[:, None] & traits.of_role(*SYMPTOMS, *RESOURCES)
    same: Flags = traits.component[:, None] == traits.component
    return linked & same


def _along_calls(anomalies: Anomalies, topology: Topology, rows: Indices) -> Flags:
    """Marks the pairs of signals from a callee to its waiting callers, and from a flood to its callees."""
    traits, everything = anomalies.traits.take(rows), anomalies.traits
    calls = _linked(topology.calls, traits.component, topology.components)
    # A callee whose requests are measured reaches its callers only through those.
    timed = np.isin(traits.component, everything.component[everything.of_role(*SYMPTOMS)])
    felt = traits.of_role(*SYMPTOMS) & ~traits.to_unknown_callee
    felt |= _down(anomalies, topology)[rows] | (_causes(traits) & ~timed)
    caller = np.where(traits.to_unknown_callee, NOBODY, traits.caller)[:, None]
    up = calls.T & ((caller == NOBODY) | (caller == traits.component)) & felt[:, None] & _waits(traits)
    flood = traits.of_role(Role.REQUESTS)
    linked: Flags = up | (calls & flood[:, None] & flood)
    return linked


def _from_stores(anomalies: Anomalies, topology: Topology, rows: Indices) -> Flags:
    """Marks the pairs from a troubled database or cache to its possible users, or to the database behind.

    Few services measure their queries, so one whose calls are unknown may use any store.
    """
    traits, everything, count = anomalies.traits.take(rows), anomalies.traits, topology.components
    signs = (Role.CONTENTION, Role.EVICTIONS)
    store = np.isin(traits.component, everything.component[everything.of_role(*signs) & ~everything.host])
    troubled = store & (traits.of_role(*signs) | (_down(anomalies, topology) | anomalies.exhausted)[rows])
    may_use = _linked(topology.calls, traits.component, count).T | ~np.isin(
        traits.component, topology.calls[:, 0]
    )
    linked = troubled[:, None] & may_use & _waits(traits) & ~store
    cache = np.isin(traits.component, everything.component[everything.of_role(Role.EVICTIONS)])
    linked |= (troubled & cache)[:, None] & store & ~cache & ~traits.of_role(*EVENTS)
    in_time: Flags = anomalies.earliest[rows, None] <= anomalies.onset[rows]
    return linked & in_time


def _guessed_calls(anomalies: Anomalies, topology: Topology, rows: Indices) -> Flags:
    """Marks guessed pairs, from a troubled component to the symptoms of those that may call it.

    The component is down and has no known caller, or is short of a resource and its requests suffer.
    """
    traits = anomalies.traits.take(rows)
    short = (
        traits.of_role(Role.CPU, Role.MEMORY, Role.DISK)
        & ~traits.host
        & (anomalies.strength[rows] >= COMPARABLE)
    )
    symptom = traits.of_role(*SYMPTOMS) & ~traits.to_unknown_callee
    inside = np.isin(traits.component, traits.component[short])
    source = symptom & inside & ~anomalies.echoes_alert[rows]
    target = symptom & ~inside & ~np.isin(traits.component, topology.calls)
    in_time = anomalies.earliest[rows, None] <= anomalies.onset[rows]
    linked: Flags = source[:, None] & target & (traits.role[:, None] == traits.role)
    down = _down(anomalies, topology)[rows] & ~traits.host
    linked |= (down & ~np.isin(traits.component, topology.calls[:, 1]))[:, None] & symptom
    return linked & in_time


def _from_machines(anomalies: Anomalies, topology: Topology, rows: Indices) -> Flags:
    """Marks the pairs from a node, volume or consumer to what needs it, unless a tenant may be the cause."""
    traits = anomalies.traits.take(rows)
    needs = _linked(topology.dependencies[len(topology.calls) :], traits.component, topology.components).T
    strength, fatal = anomalies.strength[rows], (_down(anomalies, topology) | anomalies.exhausted)[rows]
    tenants = (strength * (traits.of_role(*RESOURCES) & ~traits.host)).max(initial=0)
    cause = _causes(traits) & (fatal | ~traits.host | (COMPARABLE * strength > tenants))
    linked: Flags = needs & cause[:, None] & (_waits(traits) | (fatal[:, None] & _causes(traits)))
    return linked


def _down(anomalies: Anomalies, topology: Topology) -> Flags:
    """Marks the signals that show an outage or a restart, unless it was planned or belongs to a deploy."""
    traits = anomalies.traits
    restarted = traits.of_role(Role.RESTARTS) & np.isnan(topology.changed_at)[traits.component]
    down = ((traits.of_role(Role.UP) | restarted) & anomalies.moved) | (anomalies.silence >= COMPARABLE)
    unplanned: Flags = down & ~topology.ended[traits.component]
    return unplanned


def _causes(traits: Traits) -> Flags:
    return traits.of_role(*EVENTS, *RESOURCES, Role.WORK)


def _waits(traits: Traits) -> Flags:
    return traits.of_role(*SYMPTOMS, Role.OCCUPANCY, Role.BACKLOG)


def lag_edges(
    anomalies: Anomalies,
    topology: Topology,
    clusters: Sequence[SignalCluster],
    rows: Indices,
    learnt: trca.Graph,
) -> Indices:
    """(leader, follower) pairs of SAC-DTW's clusters, unless history or the map knows better."""
    place = {row: index for index, row in enumerate(rows.tolist())}
    pairs = [
        (place[cluster.leader], place[member])
        for cluster in clusters
        for member, lag in zip(cluster.members, cluster.lags, strict=True)
        if lag
    ]
    edges = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    traits, (leader, follower) = anomalies.traits.take(rows), edges.T
    kept = (anomalies.strength[rows] >= COMPARABLE)[leader]
    # In a few noisy samples, a shifted course can fit better by chance.
    blur = np.maximum(traits.window[follower] - traits.window[leader], 0)
    kept &= (
        anomalies.times[anomalies.found.last_normal[rows[follower]]] - blur > anomalies.onset[rows[leader]]
    )
    mapped = np.isin(traits.component, topology.calls)
    kept &= ~(mapped[leader] & mapped[follower]) & ~(learnt.informed | traits.of_role(Role.UP))[follower]
    return edges[kept]


def situation_of(anomalies: Anomalies, topology: Topology, rows: Indices, roots: trca.Roots) -> Situation:
    """Returns the input of the terms of evidence, with the root that explains each signal."""
    component = anomalies.traits.component
    explained_by = np.full(len(component), NOBODY)
    explains_alert = np.zeros(len(component), dtype=np.bool_)
    for root in sorted(roots.roots, key=lambda root: anomalies.strength[rows[root.signal]]):
        row, reached = rows[root.signal], rows[list(root.explains)]
        elsewhere = reached[component[reached] != component[row]]
        explained_by[elsewhere] = row
        explains_alert[row] = anomalies.symptom is not None and anomalies.symptom in elsewhere
    return Situation(anomalies, topology, explained_by, explains_alert)


def _linked(edges: Indices, component: Indices, components: int) -> Flags:
    """For each pair of signals, whether an edge leads from the first's component to the second's."""
    return np.isin(component[:, None] * components + component, edges @ (components, 1))


def _strong_enough(anomalies: Anomalies, rows: Indices) -> Flags:
    """For each pair of signals, whether the first is about as strong as the second."""
    strength = anomalies.notability[rows]
    enough: Flags = (strength[:, None] >= np.maximum(COMPARABLE * strength, MINOR)) & (strength > 0)
    return enough


def _accounts_for(anomalies: Anomalies, rows: Indices) -> Flags:
    """For each pair of latencies or of error counts, whether the first's amount can make up the second's."""
    traits, growth = anomalies.traits.take(rows), anomalies.growth[rows]
    seconds = np.where(traits.of_role(Role.LATENCY), anomalies.seconds[rows], np.nan)
    # A callee that is called many times in a request shows a smaller delay, but a steeper one.
    needed = np.where(growth[:, None] >= growth, MINOR, COMPARABLE) * seconds
    # Each request that fails for a callee takes at least one failed call.
    failures = np.where(traits.of_role(Role.ERRORS) & traits.flow, anomalies.found.shift[rows], np.nan)
    enough: Flags = ~(seconds[:, None] < needed) & ~(failures[:, None] < COMPARABLE**2 * failures)
    return enough
