"""Signals on one time grid: what files and servers both yield."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from connectors.meaning import UNKNOWN, Call, Meaning

Derivation = Literal["raw", "rate", "quantile", "mean", "expression"]


@dataclass(frozen=True)
class Signal:
    """One series worth watching."""

    id: str
    """A file's header, or the PromQL of a derived series. It survives a pod's replacement."""
    name: str = ""
    """The metric that it is read or derived from; its naming conventions tell kind and unit."""
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    query: str = ""
    """PromQL that yields exactly this series. Empty when the id is no PromQL (a legend's name)."""
    derivation: Derivation = "raw"
    window: float = 0.0
    """Seconds of the rate window behind each point, which blurs its onset; 0 for a gauge."""
    component: str = ""
    """What it belongs to. Connectors leave it empty; plugin.signals fills it in."""
    meaning: Meaning = UNKNOWN
    """What it measures. Connectors leave it unknown; plugin.catalog fills it in."""
    call: Call | None = None
    """Set when it measures calls from one component to another."""
    replica: str = ""
    """The pod or instance that it measures, where its component has several."""
    definition: str = ""
    """Where it reads recorded series: its PromQL with their recording rules written out."""


@dataclass(frozen=True, eq=False)
class Frame:
    """`values[i, t]` is signal i at `times[t]`, in Unix seconds.

    Times rise strictly but need not be evenly spaced: old history is coarser than recent history.
    A point that is not present is NaN. It is *unknown* where `unknown` is set (a query failed or was
    cut, or the whole source has a gap), and *absent* otherwise. Only absence is evidence.
    """

    times: NDArray[np.float64]
    signals: tuple[Signal, ...]
    values: NDArray[np.float64]
    unknown: NDArray[np.bool_]
    notes: tuple[str, ...] = ()
    """What could not be seen, and why, in sentences for the report."""

    def __post_init__(self) -> None:
        shape = (len(self.signals), len(self.times))
        if self.values.shape != shape or self.unknown.shape != shape:
            raise ValueError(f"a frame of shape {shape} got {self.values.shape} and {self.unknown.shape}")

    @classmethod
    def of(
        cls,
        times: Iterable[float],
        signals: Iterable[Signal],
        values: NDArray[np.float64],
        notes: Iterable[str] = (),
    ) -> "Frame":
        """A frame in which every NaN is an absent point."""
        values = np.asarray(values, dtype=np.float64)
        grid = np.fromiter(times, dtype=np.float64)
        return cls(grid, tuple(signals), values, np.zeros(values.shape, dtype=np.bool_), tuple(notes))

    @cached_property
    def row_of(self) -> Mapping[str, int]:
        return {signal.id: row for row, signal in enumerate(self.signals)}

    @property
    def step(self) -> float:
        """The usual spacing of the most recent points; 0 with fewer than two."""
        return float(np.median(np.diff(self.times[-31:]))) if len(self.times) > 1 else 0.0

    def between(self, start: float, end: float) -> "Frame":
        """The points from `start` to `end`, both included, sharing this frame's memory."""
        span = slice(np.searchsorted(self.times, start, "left"), np.searchsorted(self.times, end, "right"))
        return replace(
            self, times=self.times[span], values=self.values[:, span], unknown=self.unknown[:, span]
        )

    def take(self, rows: Sequence[int] | NDArray[np.intp]) -> "Frame":
        index = np.asarray(rows, dtype=np.intp)
        signals = tuple(self.signals[row] for row in index)
        return replace(self, signals=signals, values=self.values[index], unknown=self.unknown[index])

    def noting(self, *notes: str) -> "Frame":
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))
