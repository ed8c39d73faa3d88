"""Types and small array operations that the parts of Prolego share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from detectors.arrays import Floats, Indices

Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]
Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

# Scaled values are capped so that their squares stay finite in single precision.
_LARGEST_SCALED = 1e6
# A signal that was always zero has no unit to measure by: any value that lasts is a change.
SMALLEST_SCALE = 1e-9


def quietly(share: float) -> None:
    """Progress that nobody watches."""


def runs(mask: Mask) -> list[slice]:
    """The stretches in which `mask` is set."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def window_starts(usable: Mask, length: int) -> Indices:
    """Where a window of `length` steps can start and hold only usable steps."""
    count = np.concatenate(([0], np.cumsum(usable)))
    return np.flatnonzero(count[length:] - count[:-length] == length)


def standardise(values: Floats, centre: Floats, scale: Floats) -> Singles:
    with np.errstate(over="ignore"):
        scaled = ((values - centre[:, None]) / scale[:, None]).astype(np.float32)
    return scaled.clip(-_LARGEST_SCALED, _LARGEST_SCALED, out=scaled)
