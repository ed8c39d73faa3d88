"""Thresholded series (the paper's definition 2), packed at one bit a point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.arrays import Flags, Floats, Indices

Bits = NDArray[np.uint64]

WORD = 64
# Rows handled at once, so that temporary arrays stay small beside the input.
BLOCK_ROWS = 256


@dataclass(frozen=True, eq=False)
class Crossings:
    """Which points were beyond their threshold. Step t is bit t % 64 of word t // 64.

    A point that is neither `crossed` nor `normal` is unknown, and no test uses it.
    """

    crossed: Bits
    normal: Bits
    steps: int

    def __len__(self) -> int:
        return len(self.crossed)

    def take(self, rows: Indices) -> Crossings:
        """The crossings of some signals only."""
        return Crossings(self.crossed[rows], self.normal[rows], self.steps)

    def episodes(self) -> Indices:
        """How often each signal began to cross. Unknown points neither begin nor end an episode."""
        counts = np.zeros(len(self), np.int64)
        for rows in blocks(len(self)):
            crossed, normal = self.crossed[rows], self.normal[rows]
            counts[rows] = count(crossed & delay(normal, 1))
            for row in np.flatnonzero((count(crossed | normal) < self.steps) & crossed.any(axis=1)):
                states = unpack(crossed[row], self.steps)[unpack(crossed[row] | normal[row], self.steps)]
                counts[rows.start + row] = np.count_nonzero(states[1:] & ~states[:-1])
        return counts


def pack(crossed: ArrayLike, known: ArrayLike | None = None) -> Crossings:
    """Pack flags of shape (signals, steps). `known` has that shape, or one flag a step for all signals."""
    flags = _matrix(np.asarray(crossed, bool))
    seen = to_bits(np.broadcast_to(np.asarray(True if known is None else known, bool), flags.shape))
    bits = to_bits(flags)
    return Crossings(bits & seen, ~bits & seen, flags.shape[1])


def cross(values: ArrayLike, above: ArrayLike = np.nan, below: ArrayLike = np.nan) -> Crossings:
    """Mark the values at or over `above`, or at or under `below`.

    Each limit is one number, or one a signal; NaN means no limit. A NaN value is unknown.
    """
    matrix = _matrix(np.asarray(values))
    signals, steps = matrix.shape
    upper, lower = (np.broadcast_to(np.asarray(limit, float), signals)[:, None] for limit in (above, below))
    crossed, normal = np.empty((2, signals, -(-steps // WORD)), np.uint64)
    for rows in blocks(signals):
        block = matrix[rows]
        part = pack((block >= upper[rows]) | (block <= lower[rows]), ~np.isnan(block))
        crossed[rows], normal[rows] = part.crossed, part.normal
    return Crossings(crossed, normal, steps)


def quantile_thresholds(history: ArrayLike, normal_share: float = 0.9, *, below: bool = False) -> Floats:
    """The paper's thresholds: each leaves at least `normal_share` of a signal's history on its normal side.

    The limit lies just past the quantile, or a constant series would always cross. It is NaN without data.
    """
    if not 0 < normal_share <= 1:
        raise ValueError(f"normal_share must be over 0 and at most 1, not {normal_share}.")
    matrix = _matrix(np.asarray(history))
    sign = -1.0 if below else 1.0
    limits = np.full(len(matrix), np.nan)
    for signal, row in enumerate(matrix):
        seen = sign * row[np.isfinite(row)].astype(float)
        if seen.size:
            quantile = np.quantile(seen, normal_share, method="inverted_cdf")
            limits[signal] = sign * np.nextafter(quantile, np.inf)
    return limits


def appearance_times(crossings: Crossings) -> Floats:
    """The step of each signal's first crossing (definition 8), or NaN if it never crossed."""
    onsets = np.full(len(crossings), np.nan)
    for row in np.flatnonzero(crossings.crossed.any(axis=1)):
        onsets[row] = unpack(crossings.crossed[row], crossings.steps).argmax()
    return onsets


def to_bits(flags: Flags) -> Bits:
    """Pack the last axis into whole words."""
    steps = flags.shape[-1]
    octets = np.zeros((*flags.shape[:-1], -(-steps // WORD) * 8), np.uint8)
    octets[..., : -(-steps // 8)] = np.packbits(flags, axis=-1, bitorder="little")
    return octets.view(np.uint64)


def unpack(bits: Bits, steps: int) -> Flags:
    """The flags that `to_bits` packed."""
    octets = np.ascontiguousarray(bits).view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=steps, bitorder="little").view(np.bool_)


def delay(bits: Bits, lag: int) -> Bits:
    """Rows in which step t holds what step t - lag held, for a lag of 1 to 63."""
    moved = bits << np.uint64(lag)
    moved[..., 1:] |= bits[..., :-1] >> np.uint64(WORD - lag)
    return moved


def count(bits: Bits) -> Indices:
    """The set bits of each row."""
    return np.asarray(np.bitwise_count(bits).sum(axis=-1, dtype=np.int64))


def blocks(rows: int) -> Iterator[slice]:
    """Slices that cover `rows` a few at a time."""
    return (slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS))


def _matrix(array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim != 2:
        raise ValueError(f"Expected one row a signal and one column a step, not the shape {array.shape}.")
    return array
