"""The causal graph, learnt on a schedule and kept across restarts."""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Mapping

from pydantic import ValidationError

from detectors.parallel import Mapper
from plugin.config.analysis import AnalysisSettings
from plugin.incidents.repository import Ledger
from plugin.signals.observation import Observation
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store
from plugin.workflows.analyze.analysis import LearntGraph, learn_graph

log = logging.getLogger(__name__)

# History grows fastest just after start, so the pause between two runs doubles from the first to the last.
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 1800.0
_DOCUMENT = ("graph", "current")


class Learner:
    def __init__(
        self, watcher: Watcher, ledger: Ledger, store: Store, settings: AnalysisSettings, mapper: Mapper
    ) -> None:
        self._watcher, self._ledger, self._store, self._settings = watcher, ledger, store, settings
        self._mapper = mapper
        self._pause, self._due = _FIRST_PAUSE, 0.0
        self.graph: LearntGraph | None = None
        self.learnt_at = 0.0
        self.neighbours: Mapping[str, Collection[str]] = {}
        """For each component, those that an edge or a topology hint joins it to."""
        if stored := store.get(*_DOCUMENT):
            try:
                self.graph = LearntGraph.model_validate_json(stored)
            except ValidationError:
                log.warning("The stored causal graph cannot be read, and is learnt again from history.")

    def learn_when_due(self) -> None:
        if not self._watcher.ready or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        history = self._watcher.history()
        # The graph must not be learnt from the incident that it is to explain.
        until = min((incident.started_at for incident in self._ledger.open()), default=time.time())
        self.graph = learn_graph(history, until, self._settings, self._mapper)
        self.neighbours = _neighbours(history, self.graph)
        self.learnt_at = time.time()
        self._store.put(*_DOCUMENT, self.graph.model_dump_json())


def _neighbours(history: Observation, graph: LearntGraph) -> dict[str, set[str]]:
    component = {signal.id: signal.component for signal in history.frame.signals}
    learnt = ((component.get(cause), component.get(effect)) for cause, effect in graph.edges)
    neighbours = defaultdict(set)
    for one, other in (*learnt, *((edge.source, edge.target) for edge in history.system.map)):
        if one and other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    return dict(neighbours)
