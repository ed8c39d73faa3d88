"""The search for root causes in the anomalous subgraph (the paper's algorithm 1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors.arrays import Indices
from detectors.trca.graph import Graph


@dataclass(frozen=True)
class Root:
    """An anomalous signal that no other anomaly explains."""

    signal: int
    onset: float
    ambiguous: bool
    """Another signal of its cycle began at the same time, and is returned too."""
    informed: bool
    """False if history was insufficient: then it may be a root only for want of edges."""
    explains: tuple[int, ...]
    """The other anomalous signals that can be reached from it."""


@dataclass(frozen=True, eq=False)
class Roots:
    """The root causes, earliest first, and the anomalous subgraph that they were read from."""

    roots: tuple[Root, ...]
    edges: Indices
    """One row (source, target) for each edge that was used."""
    cycles: tuple[tuple[int, ...], ...]
    """The strongly connected components of more than one signal."""

    @property
    def signals(self) -> tuple[int, ...]:
        return tuple(root.signal for root in self.roots)


def find_roots(
    graph: Graph,
    onsets: ArrayLike,
    *,
    ignore_later_parents: bool = False,
    tolerance: float = 0.0,
) -> Roots:
    """Find the earliest signals of each strongly connected component that has no anomalous parent.

    `onsets` holds each signal's appearance time, in any unit, or NaN if it is not anomalous. Onsets at most
    `tolerance` apart count as simultaneous. With `ignore_later_parents`, which the paper lacks, a parent
    that crossed after its child does not explain it.
    """
    times = np.array(onsets, float)
    if times.shape != (graph.signals,):
        raise ValueError(
            f"Expected an onset for each of {graph.signals} signals, not the shape {times.shape}."
        )
    if not tolerance >= 0:
        raise ValueError(f"tolerance must be 0 or more, not {tolerance}.")
    anomalous = np.isfinite(times)
    edges = graph.edges[anomalous[graph.edges].all(axis=1)]
    if ignore_later_parents:
        edges = edges[times[edges[:, 0]] <= times[edges[:, 1]] + tolerance]

    sources, cycles = _components(edges)
    anomalous[edges] = False
    sources += [([signal], [signal]) for signal in np.flatnonzero(anomalous).tolist()]

    informed = graph.informed
    roots = []
    for members, reached in sources:
        start = times[members].min()
        earliest = [signal for signal in members if times[signal] <= start + tolerance]
        for signal in earliest:
            explains = tuple(other for other in reached if other != signal)
            roots.append(
                Root(signal, float(times[signal]), len(earliest) > 1, bool(informed[signal]), explains)
            )
    roots.sort(key=lambda root: (root.onset, -len(root.explains), root.signal))
    return Roots(tuple(roots), edges, tuple(sorted(cycles)))


def _components(edges: Indices) -> tuple[list[tuple[list[int], list[int]]], list[tuple[int, ...]]]:
    """The members of each component without a parent, with all that they reach; and the cycles."""
    if not len(edges):
        return [], []
    import networkx as nx

    condensed = nx.condensation(nx.DiGraph(edges.tolist()))
    members = {node: sorted(signals) for node, signals in condensed.nodes(data="members")}
    sources = [
        (members[node], sorted(s for part in (node, *nx.descendants(condensed, node)) for s in members[part]))
        for node, parents in condensed.in_degree()
        if not parents
    ]
    return sources, [tuple(signals) for signals in members.values() if len(signals) > 1]
