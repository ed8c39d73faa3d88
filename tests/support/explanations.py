"""A small system with a fault, for the tests of explanations."""

import numpy as np

from connectors.frame import Frame, Signal
from connectors.promql import selector
from plugin.catalog import with_meanings
from plugin.signals.observation import Observation

T0, STEP, POINTS, FAULT = 1_700_000_040.0, 60.0, 330, 300
START, END = T0 + FAULT * STEP, T0 + (POINTS - 1) * STEP


def signal(name, component, **labels):
    query = selector(name, labels or {"service": component})
    return Signal(query, name, labels or {"service": component}, query, component=component)


CPU, LATENCY = signal("cpu_cores", "db"), signal("latency_seconds", "shop")


def observation(*, cpu=0.7, latency=None, blips=(), seed=0, shift=0.0, after=0, signals=(CPU, LATENCY)):
    """The first signal rises at START, and the second two steps later. Both are back for `after` steps."""
    values = np.array([[0.2], [0.05]]) * (
        1 + 0.05 * np.random.default_rng(seed).normal(size=(2, POINTS + after))
    )
    values[0, FAULT:POINTS] += cpu
    values[1, FAULT + 2 : POINTS] += cpu if latency is None else latency
    for blip in blips:
        values[0, blip] += cpu
    times = T0 + shift + STEP * np.arange(POINTS + after)
    return Observation(with_meanings(Frame.of(times, signals, values.round(4))))
