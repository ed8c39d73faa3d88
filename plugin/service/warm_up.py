"""Imports and compiled kernels, loaded at start so that the first alert pays for neither."""

import logging
import threading
from typing import Any

import numpy as np

from connectors.frame import Frame, Signal
from detectors.progress import Progress
from plugin.catalog import with_meanings
from plugin.compute.subprocess import Child, TrainingError
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.analysis import LearntGraph, analyze, learn_graph

log = logging.getLogger(__name__)

_STEPS, _FAULT_AT = 200, 180
_COMPILER_MEGABYTES = 1_024


class _NotCachedError(Exception):
    pass


class WarmUp:
    """Analyses a made-up incident at start, and compiles the kernels that are not cached."""

    def __init__(self, settings: AnalysisSettings) -> None:
        self._settings = settings
        self._child = Child(_COMPILER_MEGABYTES)
        self._stopped = False
        self.done = False
        """Until then, a kernel may take many seconds to compile, and holds numba's one lock meanwhile."""

    def run(self) -> None:
        if self.done:
            return
        try:
            analyze(_sample_incident(), _FAULT_AT, _STEPS, self._settings, graph=LearntGraph(until=0))
            if not _load_cached_kernels(self._settings):
                self._compile()
        finally:
            self.done = not self._stopped

    def stop(self) -> None:
        self._stopped = True
        self._child.stop()

    def _compile(self) -> None:
        """Compiles the kernels in a child process, and then loads them.

        Compiling takes the interpreter's lock, and memory that never comes back.
        """
        log.info("Compiling kernels, once. Until that is done, analyses go without a new causal graph.")
        try:
            self._child(run_kernels, self._settings, progress=lambda _share: None)
        except TrainingError:
            if self._stopped:
                return
        run_kernels(self._settings)


def run_kernels(settings: AnalysisSettings, _progress: Progress | None = None) -> None:
    """Calls each kernel with the types that real work gives it."""
    from detectors.exstream.reward import rewards
    from detectors.prolego.selection import variation
    from detectors.sac_dtw.dtw import shifted_distances

    observation = _sample_incident()
    values = observation.frame.values
    learn_graph(observation, _STEPS, settings)
    shifted_distances(np.ones((2, 2), np.uint8), 0, 1, compiled=True)
    rewards(values, values)
    variation(values, [slice(0, _STEPS)])


def _load_cached_kernels(settings: AnalysisSettings) -> bool:
    """Loads the kernels without compiling any, and returns whether all were in the cache."""
    from numba.core import event

    ours = threading.current_thread()

    class Refusal(event.Listener):
        def on_start(self, _event: Any) -> None:
            if threading.current_thread() is ours:
                raise _NotCachedError

        def on_end(self, _event: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Refusal()):
            run_kernels(settings)
    except _NotCachedError:
        return False
    return True


def _sample_incident() -> Observation:
    """A small incident that spreads from one service to two others."""
    values = np.random.default_rng(0).normal(10, 1, (3, _STEPS))
    for row, series in enumerate(values):
        series[_FAULT_AT + row :] += 50
    signals = [
        Signal(id=f"{name}_latency", name="latency_seconds", labels={}, component=name) for name in "abc"
    ]
    return Observation(with_meanings(Frame.of(np.arange(_STEPS, dtype=np.float64), signals, values)))
