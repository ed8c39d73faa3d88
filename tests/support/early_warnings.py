"""Small systems for the predictor's tests. All have four signals, so one compilation serves them all."""

from functools import cache

import numpy as np

from benchmarks.common import in_this_process
from connectors.frame import Frame, Signal
from plugin.config.predict import PredictSettings
from plugin.signals.observation import Observation, Threshold
from plugin.workflows.predict.training import train_model

START, STEP = 1_700_000_100.0, 300.0
HISTORY, LENGTH, ONSET = 1_000, 1_600, 1_200
MIB = 2.0**20
MEMORY, REQUESTS, CPU, DEPTH = IDS = tuple(
    f'{name}{{service="orders"}}' for name in ("memory_bytes", "requests_per_second", "cpu_cores", "depth")
)
SIGNALS = tuple(
    Signal(id_, id_.partition("{")[0], {"service": "orders"}, id_, component="orders") for id_ in IDS
)


def at(step):
    return START + STEP * step


def healthy(length=LENGTH, seed=0):
    random = np.random.default_rng(seed)
    traffic = 1 + 0.5 * np.sin(2 * np.pi * np.arange(length) / 288)
    levels = np.array([np.full(length, 400 * MIB), 200 * traffic, 0.5 * traffic, np.full(length, 20.0)])
    return levels * random.normal(1, [[0.005], [0.03], [0.03], [0.1]], levels.shape)


def leaking(length=LENGTH, onset=ONSET, rate=2 * MIB):
    values = healthy(length)
    values[0] += rate * np.maximum(np.arange(length) - onset, 0)
    return values


def observation_of(values, signals=SIGNALS, times=None):
    times = at(np.arange(values.shape[1])) if times is None else times
    return Observation(Frame.of(times, signals, values), {MEMORY: Threshold(above=1024 * MIB)})


def train_on(values, history=HISTORY, coarse=(), **settings):
    return train_model(
        observation_of(values), at(history - 1), PredictSettings(**settings), in_this_process, coarse
    )


@cache
def trained():
    return train_on(healthy())
