"""The causal graph, learnt on a schedule and kept across restarts."""

import logging
import time
from collections.abc import Callable

from pydantic import ValidationError

from detectors.parallel import Mapper
from plugin.compute.priority import Precedence
from plugin.config.analysis import AnalysisSettings
from plugin.incidents.grouping import Neighbours, neighbours_along
from plugin.incidents.repository import IncidentRepository
from plugin.service.warm_up import WarmUp
from plugin.signals.observation import Observation
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store
from plugin.workflows.analyze.analysis import LearntGraph, learn_graph

log = logging.getLogger(__name__)

# History grows fastest just after start, so the pause between two runs doubles from the first to the last.
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 1800.0
_DOCUMENT = ("graph", "current")
_NO_GRAPH_YET = LearntGraph(
    until=0, notes=["Foreshock has just started, and has not learnt a causal graph yet."]
)


class Learner:
    def __init__(
        self,
        watcher: Watcher,
        incidents: IncidentRepository,
        store: Store,
        settings: AnalysisSettings,
        mapper: Mapper,
        warm_up: WarmUp,
        precedence: Precedence,
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._watcher, self._incidents, self._store, self._settings = watcher, incidents, store, settings
        self._mapper, self._warm_up, self._precedence = mapper, warm_up, precedence
        self._pause, self._due = _FIRST_PAUSE, 0.0
        self.graph: LearntGraph | None = None
        self.learnt_at = 0.0
        self.neighbours: Neighbours = {}
        """For each component, those that a learnt edge or the map joins it to."""
        if stored := store.get(*_DOCUMENT):
            try:
                self.graph = LearntGraph.model_validate_json(stored)
            except ValidationError:
                log.warning("The stored causal graph cannot be read, and is learnt again from history.")

    def graph_for_now(self) -> LearntGraph | None:
        """None asks the analysis to learn one, which before the warm-up would wait for the compiler."""
        return self.graph or (None if self._warm_up.done else _NO_GRAPH_YET)

    def learn_when_due(self) -> None:
        self._warm_up.run()
        if not (self._warm_up.done and self._watcher.ready) or time.monotonic() < self._due:
            return
        self._precedence.give_way()
        self._due = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        history = self._watcher.history()
        # The graph must not be learnt from the incident that it is to explain.
        until = min((incident.started_at for incident in self._incidents.open()), default=self._clock())
        self.graph = learn_graph(history, until, self._settings, self._mapper)
        self.neighbours = _neighbours(history, self.graph)
        self.learnt_at = self._clock()
        self._store.put(*_DOCUMENT, self.graph.model_dump_json())


def _neighbours(history: Observation, graph: LearntGraph) -> Neighbours:
    component = {signal.id: signal.component for signal in history.frame.signals}
    learnt = ((component.get(cause, ""), component.get(effect, "")) for cause, effect in graph.edges)
    return neighbours_along((*learnt, *((edge.source, edge.target) for edge in history.system.map)))
