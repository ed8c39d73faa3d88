"""The summary causal graph over thresholded signals (the paper's definition 7)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from detectors.arrays import Flags, Floats, Indices

# With fewer past episodes than this, many of a signal's edges are missed, so that lacking one proves little.
MIN_EPISODES = 5


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between different signals, sorted by source and then target, and what history could not show."""

    edges: Indices
    """One row (source, target) an edge."""
    lags: Indices
    """The edge's most significant lag, in steps; 0 for an edge that was only supplied."""
    strengths: Floats
    """How much a crossing of the source raises the chance that the target begins to cross; 1 if supplied."""
    p_values: Floats
    """Of the edge's test, uncorrected; NaN for an edge that was only supplied."""
    episodes: Indices
    """For each signal, how often it began to cross in the history."""
    left_out: Flags
    """For each signal, whether a cap kept it from having learnt edges."""
    notes: tuple[str, ...] = ()
    """What was narrowed, in sentences for a report."""

    @classmethod
    def empty(cls, signals: int) -> Graph:
        """A graph without edges or history."""
        return cls(
            edges=np.empty((0, 2), np.int64),
            lags=np.empty(0, np.int64),
            strengths=np.empty(0),
            p_values=np.empty(0),
            episodes=np.zeros(signals, np.int64),
            left_out=np.zeros(signals, bool),
        )

    @property
    def signals(self) -> int:
        return len(self.episodes)

    @property
    def informed(self) -> Flags:
        """For each signal, whether history could show its edges. False means "insufficient history"."""
        return (self.episodes >= MIN_EPISODES) & ~self.left_out

    def with_edges(self, supplied: ArrayLike) -> Graph:
        """Add (cause, effect) pairs known from topology. An edge that was also learnt keeps its figures."""
        pairs = np.asarray(supplied, np.int64).reshape(-1, 2)
        if ((pairs < 0) | (pairs >= self.signals)).any():
            raise ValueError(f"A supplied edge names a signal outside the graph's {self.signals}.")
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        edges = np.concatenate([self.edges, pairs])
        return replace(
            self,
            edges=edges,
            lags=np.concatenate([self.lags, np.zeros(len(pairs), np.int64)]),
            strengths=np.concatenate([self.strengths, np.ones(len(pairs))]),
            p_values=np.concatenate([self.p_values, np.full(len(pairs), np.nan)]),
        ).tidy()

    def take(self, rows: ArrayLike) -> Graph:
        """The graph for another list of signals: each one's distinct row here, or -1 for a new signal."""
        old = np.asarray(rows, np.int64)
        kept = np.flatnonzero(old >= 0)
        position = np.full(self.signals, -1)
        position[old[kept]] = kept
        edges = position[self.edges]
        moved = replace(
            self,
            edges=edges,
            episodes=np.append(self.episodes, 0)[old],
            left_out=np.append(self.left_out, False)[old],
        )
        return moved._select(np.flatnonzero((edges >= 0).all(axis=1))).tidy()

    def tidy(self) -> Graph:
        """Sort the edges, and keep the first of each pair of signals."""
        _, first = np.unique(self.edges[:, 0] * self.signals + self.edges[:, 1], return_index=True)
        return self._select(first)

    def _select(self, chosen: Indices) -> Graph:
        return replace(
            self,
            edges=self.edges[chosen],
            lags=self.lags[chosen],
            strengths=self.strengths[chosen],
            p_values=self.p_values[chosen],
        )
