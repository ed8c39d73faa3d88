"""Array types, stretches of flags, and statistics along the last axis that skip NaN."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def quantiles(values: Floats, *shares: float) -> list[Floats]:
    """Returns an array for each share, with that quantile along the last axis; NaN for an empty row.

    It is many times faster than numpy.nanquantile, which loops over rows.
    """
    if not values.shape[-1]:
        return [np.full(values.shape[:-1], np.nan) for _ in shares]
    ordered = np.sort(values, axis=-1)
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1, 0)
    found = []
    for position in (last * share for share in shares):
        low = np.take_along_axis(ordered, np.floor(position).astype(np.intp), -1)
        high = np.take_along_axis(ordered, np.ceil(position).astype(np.intp), -1)
        found.append((low + (high - low) * (position % 1))[..., 0])
    return found


def quantile(values: Floats, share: float) -> Floats:
    return quantiles(values, share)[0]


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def runs(flags: Flags) -> list[slice]:
    """The stretches in which `flags` are set."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def window_starts(usable: Flags, length: int) -> Indices:
    """Where a window of `length` steps can start and hold only usable steps."""
    count = np.concatenate(([0], np.cumsum(usable)))
    return np.flatnonzero(count[length:] - count[:-length] == length)
