"""T-RCA on an observation: crossings, the graph learnt from them, and its roots in an incident."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from connectors.errors import InputError
from connectors.frame import Frame
from detectors import trca
from detectors.arrays import Floats, Indices, quantiles
from detectors.parallel import Mapper
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.baselines import ThresholdPair, quantile_limits, robust_limits, thinned, usable
from detectors.ranking.constants import STEADY
from detectors.ranking.signals import Traits
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.ranking_input import ranking_input

# Neighbouring steps that differ by more than this factor lie across a gap, or a change of resolution.
_UNEVEN = 1.5
_CELLS_AT_ONCE = 2_000_000


class LearntGraph(BaseModel, frozen=True):
    """A causal graph by signal id, so that it still serves when signals have come and gone."""

    version: Literal[1] = 1
    until: float
    """The end of the history that it was learnt from."""
    edges: list[tuple[str, str]] = []
    """(cause, effect)."""
    episodes: dict[str, int] = {}
    """How often each signal that the graph covers began to cross its threshold."""
    notes: list[str] = []

    def among(self, ids: Sequence[str]) -> trca.Graph:
        row_of = {signal_id: row for row, signal_id in enumerate(ids)}
        edges = [
            (row_of[cause], row_of[effect])
            for cause, effect in self.edges
            if cause in row_of and effect in row_of
        ]
        graph = trca.Graph.empty(len(ids))
        graph.episodes[:] = [self.episodes.get(signal_id, 0) for signal_id in ids]
        return graph.with_edges(edges)


def learn_graph(
    observation: Observation, until: float, settings: AnalysisSettings, mapper: Mapper = map
) -> LearntGraph:
    """The causal graph learnt from all signals' history before `until`."""
    frame = observation.frame
    width = int(np.searchsorted(frame.times, until))
    if not width or not frame.signals:
        return LearntGraph(until=until)
    traits = ranking_input(observation).traits
    history = usable(frame.values[:, :width])
    graph = learn(frame.times[:width], history, limits_of(history, width, traits, settings), settings, mapper)
    ids = [signal.id for signal in frame.signals]
    return LearntGraph(
        until=until,
        edges=[(ids[cause], ids[effect]) for cause, effect in graph.edges.tolist()],
        episodes={
            ids[row]: int(graph.episodes[row]) for row in np.flatnonzero(graph.episodes * ~graph.left_out)
        },
        notes=list(graph.notes),
    )


def limits_of(values: Floats, first: int, traits: Traits, settings: AnalysisSettings) -> ThresholdPair:
    """The user's thresholds, else those of the columns before `first`."""
    below, above = np.full((2, len(values)), np.nan)
    for rows in _blocks(values):
        some, history = traits.take(rows), thinned(values[rows, :first])
        if share := settings.threshold_quantile:
            learnt = quantile_limits(values[rows], share, some.worse < 0)
        else:
            learnt = robust_limits(history, some.floor, some.relative_floor)
        limits = _kept_limits(history, some).otherwise(learnt)
        below[rows], above[rows] = limits.below, limits.above
    return ThresholdPair(below, above)


def learn(
    times: Floats, history: Floats, limits: ThresholdPair, settings: AnalysisSettings, mapper: Mapper = map
) -> trca.Graph:
    crossings = trca.cross(history, np.nextafter(limits.above, np.inf), np.nextafter(limits.below, -np.inf))
    steps = np.diff(times)
    breaks = np.zeros(len(times), dtype=np.bool_)
    breaks[2:] = (steps[1:] > _UNEVEN * steps[:-1]) | (steps[:-1] > _UNEVEN * steps[1:])
    try:
        return trca.learn_graph(
            crossings,
            breaks=breaks,
            max_lag=settings.lag,
            alpha=settings.alpha,
            engine=settings.engine,
            mapper=mapper,
        )
    except trca.MissingEngineError as error:
        raise InputError(str(error)) from None


def graph_and_onsets(
    frame: Frame,
    anomalies: Anomalies,
    rows: Indices,
    settings: AnalysisSettings,
    learnt: LearntGraph | None,
    mapper: Mapper,
) -> tuple[trca.Graph, Floats]:
    """The learnt graph among `rows`, and when each of them became anomalous; NaN if it did not.

    A signal with a threshold of the user's is anomalous from its first crossing, as in the paper. So is
    every signal with `threshold_quantile`. The others are anomalous from their deviation's onset.
    """
    traits, first, values = anomalies.traits.take(rows), anomalies.first, anomalies.values[rows]
    limits = limits_of(values, first, traits, settings)
    if learnt:
        graph = learnt.among([frame.signals[row].id for row in rows])
    else:
        graph = learn(anomalies.times[:first], values[:, :first], limits, settings, mapper)
    if not settings.threshold_quantile:
        limits = _kept_limits(thinned(values[:, :first]), traits)
    crossed = limits.crossed(values[:, first:])
    crossing = np.where(crossed.any(axis=1), anomalies.times[first + crossed.argmax(axis=1)], np.nan)
    if settings.threshold_quantile:
        return graph, crossing
    # A rule that seldom fires says when to page, not what is normal.
    defines = (~np.isnan(limits.below) | ~np.isnan(limits.above)) & (traits.binding | graph.informed)
    deviates = (anomalies.anomalous & anomalies.harmful & ~anomalies.appeared)[rows] & ~defines
    return graph, np.where(deviates, anomalies.onset[rows], crossing)


def _kept_limits(history: Floats, traits: Traits) -> ThresholdPair:
    """The user's limits, without those that a signal is nearly always beyond."""
    low, high = quantiles(history, 1 - STEADY, STEADY)
    return ThresholdPair(traits.limits.unless_usual(high).below, traits.limits.unless_usual(low).above)


def _blocks(values: Floats) -> list[slice]:
    size = max(1, _CELLS_AT_ONCE // max(thinned(values).shape[1], 1))
    return [slice(top, top + size) for top in range(0, len(values), size)]
