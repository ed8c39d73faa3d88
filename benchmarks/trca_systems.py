"""The simulated systems of the T-RCA paper, sections 5.2.1 to 5.2.3. Every lag is one step.

A system's `run(steps, faults, seed)` gives its values. `faults` maps a signal to the step from which it is
faulty. The noise depends on the seed alone, so a run without one fault shows what repairing it would do.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import networkx as nx
import numba
import numpy as np
from numpy.typing import NDArray

from detectors.arrays import Flags, Floats, Indices
from detectors.trca import quantile_thresholds

HISTORY_STEPS = 20_000
# The paper's figures for its threshold-based system.
SPONTANEOUS_CHANCE = 0.1
IMMUNE_CHANCE = 0.3
LONGEST_ANOMALY = 5
# Steps that are run and discarded, so that a continuous system starts in its steady state.
WARM_UP = 200


class System(Protocol):
    @property
    def graph(self) -> nx.DiGraph: ...

    def history(self, seed: int) -> tuple[Floats, Floats]:
        """The offline values, and each signal's threshold."""

    def run(self, steps: int, faults: Mapping[int, int], seed: int) -> Floats: ...


def small_graph(rng: np.random.Generator) -> nx.DiGraph:
    """Six vertices without a cycle, exactly one without a parent, the largest degree 4 or 5."""
    while True:
        links = np.triu(rng.random((6, 6)) < 0.4, 1)
        graph = nx.from_numpy_array(links, create_using=nx.DiGraph)
        if links[:, 1:].any(axis=0).all() and max(dict(graph.degree).values()) >= 4 and unrelated(graph):
            return nx.relabel_nodes(graph, dict(enumerate(rng.permutation(6).tolist())))


def large_graph(signals: int, rng: np.random.Generator) -> nx.DiGraph:
    """No cycle; each vertex but the first has one or two parents."""
    graph = nx.empty_graph(signals, nx.DiGraph)
    for child in range(1, signals):
        graph.add_edges_from((int(parent), child) for parent in rng.integers(child, size=rng.integers(1, 3)))
    return graph


def related(graph: nx.DiGraph) -> list[tuple[int, int]]:
    """The pairs on one directed path: as root causes they violate assumption 5."""
    return [(a, b) for a in sorted(graph) for b in sorted(nx.descendants(graph, a))]


def unrelated(graph: nx.DiGraph) -> list[tuple[int, int]]:
    """The pairs on no directed path: as root causes they keep assumption 5."""
    joined = {frozenset(pair) for pair in related(graph)}
    return [(a, b) for a in sorted(graph) for b in sorted(graph) if a < b and frozenset((a, b)) not in joined]


def _faulty(signals: int, steps: int, faults: Mapping[int, int]) -> Flags:
    flags = np.zeros((signals, steps), bool)
    for signal, start in faults.items():
        flags[signal, start:] = True
    return flags


@numba.njit(cache=True, nogil=True)
def _propagate(edges: Indices, forced: Flags, longest: int, rng: np.random.Generator) -> Flags:
    signals, steps = forced.shape
    crossed = np.zeros((signals, steps), np.bool_)
    lasted = np.zeros(signals, np.int64)
    for step in range(steps):
        reached = forced[:, step].copy()
        for edge in range(len(edges)):
            if rng.random() >= IMMUNE_CHANCE and lasted[edges[edge, 0]]:
                reached[edges[edge, 1]] = True
        for signal in range(signals):
            crossed[signal, step] = reached[signal] and lasted[signal] < longest
            lasted[signal] = lasted[signal] + 1 if crossed[signal, step] else 0
    return crossed


def _with_self_causes(graph: nx.DiGraph) -> Indices:
    return np.array([*graph.edges, *((signal, signal) for signal in graph)], np.int64)


def past_crossings(
    graph: nx.DiGraph,
    rng: np.random.Generator,
    steps: int = HISTORY_STEPS,
    chance: float = SPONTANEOUS_CHANCE,
    longest: int = LONGEST_ANOMALY,
) -> Flags:
    """The paper's threshold-based model: anomalies arise by chance, spread, and last `longest` at most."""
    forced = np.stack([rng.random(steps) < chance for _ in graph])
    return _propagate(_with_self_causes(graph), forced, longest, rng)


@dataclass(frozen=True)
class ThresholdSystem:
    """Section 5.2.1: only crossings spread, and the thresholds are known."""

    graph: nx.DiGraph
    thresholds: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "ThresholdSystem":
        return cls(small_graph(rng), rng.uniform(0.7, 0.9, 6))

    def history(self, seed: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(seed)
        return self._values(past_crossings(self.graph, rng), rng), self.thresholds

    def run(self, steps: int, faults: Mapping[int, int], seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        forced = _faulty(len(self.graph), steps, faults)
        return self._values(_propagate(_with_self_causes(self.graph), forced, steps, rng), rng)

    def _values(self, crossed: Flags, rng: np.random.Generator) -> Floats:
        limits, share = self.thresholds[:, None], rng.random(crossed.shape)
        return np.where(crossed, limits + share * (1 - limits), share * limits)


@numba.njit(cache=True, nogil=True)
def _autoregress(normal: Floats, changed: Floats, faulty: Flags, noise: Floats) -> Floats:
    values = noise.copy()
    for step in range(1, values.shape[1]):
        for child in range(len(values)):
            weights = changed if faulty[child, step] else normal
            for parent in range(len(values)):
                values[child, step] += weights[parent, child] * values[parent, step - 1]
    return values


@dataclass(frozen=True)
class LinearSystem:
    """Section 5.2.2: a linear model, in which a fault draws a signal's coefficients afresh."""

    graph: nx.DiGraph
    normal: Floats
    changed: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "LinearSystem":
        graph = small_graph(rng)
        links = nx.to_numpy_array(graph, nodelist=range(6), weight=None) + np.eye(6)
        return cls(graph, links * rng.uniform(0.1, 1, (6, 6)), links * rng.uniform(0.1, 1, (6, 6)))

    def history(self, seed: int) -> tuple[Floats, Floats]:
        values = self.run(HISTORY_STEPS, {}, seed)
        return values, quantile_thresholds(values)

    def run(self, steps: int, faults: Mapping[int, int], seed: int) -> Floats:
        noise = 0.1 * np.random.default_rng(seed).standard_normal((6, WARM_UP + steps))
        faulty = np.pad(_faulty(6, steps, faults), ((0, 0), (WARM_UP, 0)))
        return _autoregress(self.normal, self.changed, faulty, noise)[:, WARM_UP:]


# The shop of DoWhy's example on microservice latencies, callees first. A service's own time is a floor plus a
# half-normal draw, or, where there is a cut-off, an exponential draw below it.
SERVICES: dict[str, tuple[tuple[str, ...], float, float, float | None]] = {
    # name: (what it calls, floor, scale, cut-off in scales)
    "product-db": ((), 0, 0.2, 10),
    "customer-db": ((), 0, 0.2, 6),
    "order-db": ((), 0, 0.2, 5),
    "shipping": ((), 0.1, 0.2, None),
    "cache": (("product-db",), 0.1, 0.1, None),
    "product": (("shipping", "cache", "customer-db"), 0.1, 0.2, None),
    "auth": (("customer-db",), 0.1, 0.2, None),
    "order": (("order-db",), 0.5, 0.2, None),
    "api": (("product", "customer-db", "auth", "order"), 0.5, 0.2, None),
    "www": (("api", "auth"), 0, 0.2, 2),
    "website": (("www",), 0, 0.2, 3),
}
ADDED_LATENCY = 2.0
CACHE_MISS_CHANCE = 0.5


class ShopSystem:
    """Section 5.2.3: latencies that add up along calls, in which a fault adds a constant."""

    def __init__(self) -> None:
        rows = {name: row for row, name in enumerate(SERVICES)}
        self.graph = nx.DiGraph((rows[callee], rows[name]) for name in rows for callee in SERVICES[name][0])

    def history(self, seed: int) -> tuple[Floats, Floats]:
        values = self.run(HISTORY_STEPS, {}, seed)
        return values, quantile_thresholds(values)

    def run(self, steps: int, faults: Mapping[int, int], seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        length = WARM_UP + steps
        added = ADDED_LATENCY * np.pad(_faulty(len(SERVICES), steps, faults), ((0, 0), (WARM_UP, 0)))
        latency: dict[str, NDArray[np.float64]] = {}
        for row, (name, (callees, floor, scale, cut_off)) in enumerate(SERVICES.items()):
            if cut_off is None:
                own = np.abs(rng.standard_normal(length))
            else:
                own = -np.log1p(rng.random(length) * np.expm1(-cut_off))
            calls = np.array([np.zeros(length), *(np.roll(latency[callee], 1) for callee in callees)])
            # The product service makes its calls in parallel.
            waited = calls.max(axis=0) if name == "product" else calls.sum(axis=0)
            if name == "cache":
                waited *= rng.random(length) < CACHE_MISS_CHANCE
            latency[name] = waited + floor + scale * own + added[row]
        return np.array(list(latency.values()))[:, WARM_UP:]
