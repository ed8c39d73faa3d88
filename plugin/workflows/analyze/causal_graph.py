"""T-RCA on an observation: crossings, the graph learnt from them, and its roots in an incident."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from connectors.errors import InputError
from detectors import trca
from detectors.arrays import Floats, Indices, median
from detectors.baselines import Limits, quantile_limits, robust_limits, thinned, usable
from detectors.parallel import Mapper
from detectors.ranking.kinds import Kind
from detectors.ranking.signals import Traits
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.ranking_input import describe

# Neighbouring steps that differ by more than this factor lie across a gap, or a change of resolution.
_UNEVEN = 1.5
_CELLS_AT_ONCE = 2_000_000


class LearntGraph(BaseModel, frozen=True):
    """Keyed by signal id, so that it still serves when signals have come and gone."""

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
    """From all signals' history before `until`."""
    frame = observation.frame
    width = int(np.searchsorted(frame.times, until))
    if not width or not frame.signals:
        return LearntGraph(until=until)
    traits = describe(observation).traits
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


def limits_of(values: Floats, first: int, traits: Traits, settings: AnalysisSettings) -> Limits:
    """The user's thresholds, else those of the columns before `first`."""
    below, above = np.full((2, len(values)), np.nan)
    for rows in _blocks(values):
        some, history = traits.take(rows), thinned(values[rows, :first])
        if share := settings.threshold_quantile:
            learnt = quantile_limits(values[rows], share, some.worse < 0)
        else:
            learnt = robust_limits(history, some.floor, some.relative_floor)
        limits = some.limits.unless_usual(median(history)).otherwise(learnt)
        below[rows], above[rows] = limits.below, limits.above
    return Limits(below, above)


def learn(
    times: Floats, history: Floats, limits: Limits, settings: AnalysisSettings, mapper: Mapper = map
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


def hinted_edges(traits: Traits, depends: Sequence[tuple[int, int]]) -> Indices:
    """Trouble in a dependency shows in the latency and errors of what depends on it."""
    rows_of: dict[int, list[int]] = {}
    for row, component in enumerate(traits.component.tolist()):
        rows_of.setdefault(component, []).append(row)
    relayed = traits.of_kind(Kind.LATENCY, Kind.ERRORS, Kind.OTHER)
    telling = ~traits.of_kind(Kind.TRAFFIC, Kind.ACTIVITY, Kind.ROLLOUT)
    edges = [
        (cause, effect)
        for caller, callee in depends
        for effect in rows_of.get(caller, ())
        for cause in rows_of.get(callee, ())
        if relayed[effect] and telling[cause]
    ]
    return np.array(edges, dtype=np.intp).reshape(-1, 2)


def _blocks(values: Floats) -> list[slice]:
    size = max(1, _CELLS_AT_ONCE // max(thinned(values).shape[1], 1))
    return [slice(top, top + size) for top in range(0, len(values), size)]
