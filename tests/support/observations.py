"""Small observations, written by hand, for tests of the analysis."""

from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Call
from plugin.catalog import with_meanings
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.system.model import Edge, System
from plugin.workflows.analyze.analysis import analyze

EPOCH = 1_741_942_800.0
LATENCY, CPU, MEMORY = "latency_seconds", "cpu_cores", "memory_bytes"
CHAIN = {"frontend": 0.4, "orders": 0.2, "db": 0.05}


def signal_id(component, name):
    return f'{name}{{service="{component}"}}'


class Shop:
    """frontend calls orders, which calls db. Columns count from the incident's start."""

    def __init__(self, history=120, length=20, step=15.0, seed=0):
        self.rng = np.random.default_rng(seed)
        self.history = history
        self.times = EPOCH + step * np.arange(history + length)
        self.series, self.windows, self.fields = {}, {}, {}
        for component, latency in CHAIN.items():
            self.add(component, LATENCY, latency)
            self.add(component, CPU, 0.2)
            self.add(component, MEMORY, 5e8, noise=0.01)

    def at(self, column):
        return float(self.times[self.history + column])

    def add(self, component, name, level, noise=0.03):
        self.series[component, name] = level * (1 + noise * self.rng.normal(size=len(self.times)))
        return self

    def add_as(self, component, name, level, noise=0.03, *, metric=None, meaning=None, **fields):
        """A series with given fields of its Signal. `meaning` holds those to change in the catalogue's."""
        self.fields[component, name] = {"name": metric or name, "meaning": meaning or {}, **fields}
        return self.add(component, name, level, noise)

    def time_calls(self, caller, callee, level):
        """The caller's own timing of its calls, as the series `calls to CALLEE`."""
        call = Call(caller, callee, "caller")
        return self.add_as(caller, f"calls to {callee}", level, metric="client_latency_seconds", call=call)

    def shift(self, component, name, by, begin=0, end=None):
        self.series[component, name][self.history + begin : None if end is None else self.history + end] += by
        return self

    def slow(self, lag=0, begin=0, end=None):
        for hop, component in enumerate(reversed(CHAIN)):
            self.shift(component, LATENCY, 0.9, begin + hop * lag, None if end is None else end + hop * lag)
        return self

    def observation(self, alert=("frontend", LATENCY), **more):
        signals = [
            Signal(
                signal_id(*key),
                key[1],
                query=signal_id(*key),
                component=key[0],
                window=self.windows.get(key, 0.0),
            )
            for key in self.series
        ]
        given = [self.fields.get(key, {}) for key in self.series]
        signals = [replace(s, **{**f, "meaning": s.meaning}) for s, f in zip(signals, given, strict=True)]
        frame = with_meanings(Frame.of(self.times, signals, np.array(list(self.series.values()))))
        signals = tuple(
            replace(signal, meaning=replace(signal.meaning, **fields.get("meaning", {})))
            for signal, fields in zip(frame.signals, given, strict=True)
        )
        symptoms = (signal_id(*alert),) if alert else ()
        return Observation(replace(frame, signals=signals), symptoms=symptoms, **more)

    def analyze(self, start=0, observation=None, settings=None, **options):
        observation = observation or self.observation()
        return analyze(observation, self.at(start), self.times[-1], settings or AnalysisSettings(), **options)


def system(*calls, changes=(), **more):
    """`calls` are (caller, callee), or (source, target, kind)."""
    return System(tuple(Edge(*call) for call in calls), changes=tuple(changes), **more)


def names(report):
    return [suspect.component for suspect in report.suspects]
