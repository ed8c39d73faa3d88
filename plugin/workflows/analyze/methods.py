"""Runs the methods on one incident: deviations, SAC-DTW's clusters, and the graph that T-RCA traverses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.frame import Frame
from detectors import trca
from detectors.arrays import Flags, Floats, Indices
from detectors.parallel import Mapper
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.baselines import usable
from detectors.ranking.constants import LEVEL_POINTS, STALE_SPANS
from detectors.ranking.propagation import lag_edges, map_edges
from detectors.ranking.signals import Role
from detectors.ranking.slow_paths import with_slow_paths
from detectors.ranking.topology import Topology
from detectors.sac_dtw.clusters import SignalCluster
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.system.model import Change
from plugin.workflows.analyze.causal_graph import LearntGraph, graph_and_onsets
from plugin.workflows.analyze.clusters import clusters_of
from plugin.workflows.analyze.incident_window import (
    alerted_column,
    first_column,
    leading_symptom,
    traced_back,
    with_symptom_placed,
)
from plugin.workflows.analyze.ranking_input import ranking_input, role_of, topology_of

MOST_RELATED = 200
"""T-RCA and SAC-DTW compare signals in pairs, so only this many go into them: the strongest."""
# A system this small gets a graph of all its signals, so that a quiet common cause is not left out.
_SMALL_SYSTEM = 50


@dataclass(frozen=True, eq=False)
class Measurements:
    """All that is known of an incident before any weight is applied."""

    frame: Frame
    """Up to the incident's end, without bookkeeping."""
    components: list[str]
    anomalies: Anomalies
    topology: Topology
    changes: tuple[Change, ...]
    """Those shortly before the incident or during it."""
    related: Indices
    """The rows that the graph and `onsets` are about."""
    learnt: trca.Graph
    from_map: Indices
    from_lags: Indices
    onsets: Floats
    """When each related signal crossed its threshold; NaN if it did not."""
    clusters: tuple[SignalCluster, ...]
    """Their members are rows of the frame, and their steps index `cluster_times`."""
    cluster_times: Floats
    notes: tuple[str, ...]

    @property
    def graph(self) -> trca.Graph:
        return self.learnt.with_edges(np.concatenate([self.from_map, self.from_lags]))


def measure_incident(
    observation: Observation,
    start: float,
    end: float,
    settings: AnalysisSettings,
    graph: LearntGraph | None = None,
    start_is_alert: bool = False,
    mapper: Mapper = map,
) -> Measurements:
    """Runs the methods on the interval. Raises InputError without a sample in it, or before it."""
    given = first_column(observation.frame, start, end, start_is_alert)
    frame = _without_bystanders(observation).between(-np.inf, end)
    frame = replace(frame, values=usable(frame.values))
    described = ranking_input(replace(observation, frame=frame))
    if start_is_alert:
        given = alerted_column(frame, given, described.traits, observation.symptoms)
    symptom = leading_symptom(frame, given, described.traits, observation.symptoms)
    if symptom is not None and (placed := with_symptom_placed(frame, symptom, described.traits)):
        frame, described = placed, ranking_input(replace(observation, frame=placed))
    first = traced_back(frame, given, described.traits, symptom, start_is_alert)
    anomalies = Anomalies.of(frame.times, frame.values, frame.unknown, first, described.traits, symptom)
    anomalies = replace(anomalies, dated=first == given and not start_is_alert)
    anomalies = with_slow_paths(anomalies, len(described.components))

    changes = _recent_changes(observation, anomalies)
    topology = topology_of(observation.system, described.components, _suspect_changes(changes, anomalies))

    order, anomalous = _strongest_first(anomalies)
    notes = []
    if (count := np.count_nonzero(anomalies.anomalous)) > MOST_RELATED:
        notes.append(
            f"All {count:,} anomalous signals were ranked, but only the strongest {MOST_RELATED} "
            "were searched for causal links and clusters."
        )
    related = (
        order[:MOST_RELATED] if len(order) <= _SMALL_SYSTEM or settings.threshold_quantile else anomalous
    )
    learnt, onsets = graph_and_onsets(frame, anomalies, related, settings, graph, mapper)
    notes += graph.notes if graph else learnt.notes
    clusters, cluster_times = clusters_of(anomalies, anomalous, settings, mapper)
    return Measurements(
        frame=frame,
        components=described.components,
        anomalies=anomalies,
        topology=topology,
        changes=changes,
        related=related,
        learnt=learnt,
        from_map=map_edges(anomalies, topology, related),
        from_lags=lag_edges(anomalies, topology, clusters, related, learnt),
        onsets=onsets,
        clusters=clusters,
        cluster_times=cluster_times,
        notes=tuple(notes),
    )


def _without_bystanders(observation: Observation) -> Frame:
    """Leaves out bookkeeping signals, unless an alert or a threshold watches them."""
    frame, watched = observation.frame, {*observation.symptoms, *observation.thresholds}
    rows = [
        row
        for row, signal in enumerate(frame.signals)
        if signal.id in watched or role_of(signal) is not Role.BYSTANDER
    ]
    return frame.take(rows) if 0 < len(rows) < len(frame.signals) else frame


def _recent_changes(observation: Observation, anomalies: Anomalies) -> tuple[Change, ...]:
    began, end = anomalies.times[anomalies.first], anomalies.times[-1]
    reach = max(STALE_SPANS * (end - began), LEVEL_POINTS * anomalies.step)
    return tuple(
        change for change in observation.system.changes if began - reach <= change.at <= end + anomalies.step
    )


def _suspect_changes(changes: Sequence[Change], anomalies: Anomalies) -> list[Change]:
    """For each component, its last change before the trouble began, or else its first since.

    A later one is a response to the trouble, such as a rollback.
    """
    row = int(np.argmax(anomalies.notability)) if anomalies.symptom is None else anomalies.symptom
    onset = anomalies.onset[row] if anomalies.anomalous[row] else anomalies.times[anomalies.first]
    # A new version shows only with the next scrape.
    began = onset + 2 * anomalies.step
    chosen: dict[str, Change] = {}
    # Restarts and scalings are as often the effects of trouble as its causes, and have signals of their own.
    for change in (change for change in changes if change.kind not in ("restart", "scaling")):
        if change.at <= began or change.component not in chosen:
            chosen[change.component] = change
    return list(chosen.values())


def _strongest_first(anomalies: Anomalies) -> tuple[Indices, Indices]:
    """All rows, and the first of them that are anomalous. Neither names nor the order of columns decide."""
    alerting: Flags = (np.arange(len(anomalies.values)) == anomalies.symptom) & anomalies.alarmed
    order = np.lexsort((-anomalies.found.sigmas, -anomalies.notability, ~anomalies.anomalous, ~alerting))
    return order, order[: min(np.count_nonzero(anomalies.anomalous | alerting), MOST_RELATED)]
