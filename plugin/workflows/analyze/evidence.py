"""Gathers the evidence of one incident from every method, ready to be ranked."""

from dataclasses import dataclass, replace

import numpy as np

from connectors.frame import Frame
from detectors import trca
from detectors.arrays import Flags, Floats, Indices
from detectors.baselines import usable
from detectors.parallel import Mapper
from detectors.ranking.departures import RECENT, Change
from detectors.ranking.rank import Links, Ranking, rank
from detectors.ranking.scene import Scene
from detectors.ranking.strength import Strengths, weigh
from detectors.ranking.weights import Weights
from detectors.sac_dtw.clusters import Cluster, find_clusters
from detectors.sac_dtw.options import Options
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.causal_graph import LearntGraph, hinted_edges, learn, limits_of
from plugin.workflows.analyze.exhaustion import with_exhaustion
from plugin.workflows.analyze.incident_window import (
    alerted_column,
    first_column,
    leading_symptom,
    traced_back,
    twin_of,
    with_component_of,
)
from plugin.workflows.analyze.ranking_input import Described, describe

MOST_RELATED = 200
"""T-RCA and SAC-DTW compare signals in pairs, so only this many go into them: the strongest."""
# A system this small gets a graph of all its signals, so that a quiet common cause is not left out.
_SMALL_SYSTEM = 50
_MOST_CLUSTERED_STEPS = 240
_CLUSTER_BASELINE = 100
_STEPS_BEFORE_ONSET = 2


@dataclass(frozen=True, eq=False)
class Inquiry:
    frame: Frame
    """Up to the incident's end."""
    described: Described
    scene: Scene
    related: Indices
    """The rows that `graph` and `onsets` are about."""
    graph: trca.Graph
    onsets: Floats
    """When each related signal crossed its threshold; NaN if it did not."""
    clusters: tuple[Cluster, ...]
    """Their members are rows of the frame, and their steps index `cluster_times`."""
    cluster_times: Floats
    depends: list[tuple[int, int]]
    notes: tuple[str, ...]

    def search(
        self, strengths: Strengths, weights: Weights, mended: Flags | None = None
    ) -> tuple[trca.Roots, Ranking]:
        """One round of T-RCA's agent: the roots and the ranking, without the mended components."""
        without = np.zeros(self.scene.components, dtype=np.bool_) if mended is None else mended
        fixed = np.flatnonzero(without[self.scene.traits.component[self.related]])
        roots = trca.find_roots(self.graph, self.onsets, fixed=fixed.tolist())
        rows, onset = self.related.tolist(), self.scene.onset
        links = Links(
            explains=[(rows[root.signal], rows[other]) for root in roots.roots for other in root.explains],
            leads=[
                (cluster.leader, member)
                for cluster in self.clusters
                for member, lag in zip(cluster.members, cluster.lags, strict=True)
                # In a few noisy samples, a shifted course can fit better by chance.
                if lag and onset[member] > onset[cluster.leader]
            ],
            depends=self.depends,
        )
        return roots, rank(self.scene, strengths, links, weights, without)


def inquire(
    observation: Observation,
    start: float,
    end: float,
    settings: AnalysisSettings,
    graph: LearntGraph | None = None,
    start_is_alert: bool = False,
    mapper: Mapper = map,
) -> Inquiry:
    frame = observation.frame.between(-np.inf, end)
    frame = replace(frame, values=usable(frame.values))
    given = first_column(observation.frame, start, end, start_is_alert)
    described = describe(observation)
    if start_is_alert:
        given = alerted_column(frame, given, described.traits, observation.symptoms)
    symptom = leading_symptom(frame, given, described.traits, observation.symptoms)
    if symptom is not None and (twin := twin_of(symptom, frame, described.traits)) is not None:
        frame = with_component_of(twin, symptom, frame)
        described = describe(replace(observation, frame=frame))
    first = traced_back(frame, given, described.traits, symptom, start_is_alert)
    described = with_exhaustion(described, frame.values, first)
    scene = Scene.of(frame.times, frame.values, frame.unknown, first, described.traits, symptom)
    scene = replace(scene, dated=first == given and not start_is_alert)

    strengths = weigh(scene, Weights())
    # By content alone, so that neither names nor the order of columns decide what is left out.
    order = np.lexsort((-scene.found.sigmas, -strengths.total, ~scene.anomalous))
    anomalous = order[: np.count_nonzero(scene.anomalous)]
    notes = []
    if len(anomalous) > MOST_RELATED:
        notes.append(
            f"All {len(anomalous):,} anomalous signals were ranked, but only the strongest {MOST_RELATED} "
            "were searched for causal links and clusters."
        )
        anomalous = anomalous[:MOST_RELATED]
        if scene.alarmed and symptom is not None and symptom not in anomalous:
            anomalous[-1] = symptom
    related = anomalous
    if len(order) <= _SMALL_SYSTEM or settings.threshold_quantile:
        related = order[:MOST_RELATED]

    number = {name: index for index, name in enumerate(described.components)}
    depends = [
        (number[e.source], number[e.target])
        for e in observation.system.map
        if {e.source, e.target} <= number.keys()
    ]
    causal, onsets = _causal_graph(frame, scene, related, settings, graph, mapper)
    notes += graph.notes if graph else causal.notes
    causal = causal.with_edges(hinted_edges(scene.traits.take(related), depends))
    # Series come and go all the time. Only those of a component that fell silent are part of the story.
    told = scene.moved | (strengths.role >= Weights().bystander)
    clusters, cluster_times = _clusters(scene, anomalous[told[anomalous]], settings, mapper)
    return Inquiry(
        frame, described, scene, related, causal, onsets, clusters, cluster_times, depends, tuple(notes)
    )


def _causal_graph(
    frame: Frame,
    scene: Scene,
    rows: Indices,
    settings: AnalysisSettings,
    learnt: LearntGraph | None,
    mapper: Mapper,
) -> tuple[trca.Graph, Floats]:
    traits, found, first = scene.traits.take(rows), scene.found.take(rows), scene.first
    values = scene.values[rows]
    limits = limits_of(values, first, traits, settings)
    if learnt:
        graph = learnt.among([frame.signals[row].id for row in rows])
    else:
        graph = learn(scene.times[:first], values[:, :first], limits, settings, mapper)

    crossed = limits.crossed(values[:, first:])
    appeared = np.where(crossed.any(axis=1), scene.times[first + crossed.argmax(axis=1)], np.nan)
    if settings.threshold_quantile:
        return graph, appeared
    own = traits.limits.unless_usual(found.level)
    limited = ~np.isnan(np.where(found.shift > 0, own.above, own.below)) & (found.change == Change.MOVED)
    past = own.crossed(values) & (np.arange(len(scene.times)) >= found.onset[:, None])
    onsets = np.where(found.past_limit, scene.times[past.argmax(axis=1)], scene.onset[rows])
    return graph, np.where(scene.anomalous[rows] & (found.past_limit | ~limited), onsets, np.nan)


def _clusters(
    scene: Scene, rows: Indices, settings: AnalysisSettings, mapper: Mapper
) -> tuple[tuple[Cluster, ...], Floats]:
    if not len(rows):
        return (), scene.times[:0]
    found = scene.found.take(rows)
    # A signal that moved long before the others must not use up their baseline.
    soonest = max(int(found.onset.min()), scene.first - min(scene.first, RECENT) // 3)
    begin = max(soonest - _STEPS_BEFORE_ONSET, 1)
    stride = (len(scene.times) - begin - 1) // _MOST_CLUSTERED_STEPS + 1
    columns = np.arange(begin, len(scene.times), stride)
    before = np.arange(begin - 1, -1, -stride)[:_CLUSTER_BASELINE][::-1]
    baseline, incident = (scene.values[np.ix_(rows, part)] for part in (before, columns))
    # Errors that did not exist before were none.
    empty = np.isnan(baseline).all(axis=1)
    baseline[empty] = np.nan_to_num(found.level[empty, None])
    during = (columns >= found.onset[:, None]) & (columns <= found.last[:, None])
    incident[during & (found.change != Change.MOVED)[:, None]] = np.inf
    options = Options(
        fit=settings.cluster_fit,
        estimator=settings.cluster_estimator,
        states=settings.cluster_states,
        band=settings.cluster_band,
    )
    clusters = find_clusters(
        baseline, incident, scale_floor=np.nan_to_num(found.scale), options=options, map=mapper
    ).clusters
    return tuple(_on_rows(cluster, rows, scene, stride) for cluster in clusters), scene.times[columns]


def _on_rows(cluster: Cluster, rows: Indices, scene: Scene, stride: int) -> Cluster:
    """Names members by their rows, and drops the lags by which a rate may trail anyway."""
    members = rows[list(cluster.members)]
    blur = scene.traits.window[members] - scene.traits.window[members[0]]
    lags = np.array(cluster.lags)
    lags[lags * stride * scene.step <= blur] = 0
    return replace(cluster, members=tuple(members.tolist()), lags=tuple(lags.tolist()))
