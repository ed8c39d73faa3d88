"""PromQL's functions over time, and its quantile of buckets, on `values[series, time]`."""

import numpy as np

from detectors.arrays import Floats, Indices

_STRAY_DIPS = 0.02
"""Of a counter's rises. A summed counter dips when a pod goes; a rate dips as often as it rises."""
_RESETS_PER_RISE = 0.25


def accumulate(values: Floats) -> bool:
    """Whether the series of one metric are running totals, and not rates under a counter's name."""
    rises = dips = resets = zeros = points = 0
    fractional = False
    for row in values:
        present = row[~np.isnan(row)]
        before, after = present[:-1], present[1:]
        rises += int((after > before).sum())
        resets += int(((after < before) & (after <= before / 2)).sum())
        dips += int(((after < before) & (after > before / 2)).sum())
        if present.any():
            zeros, points = zeros + int((present == 0).sum()), points + len(present)
            fractional = fractional or bool((present % 1).any())
    # Errors a second that leave zero and only grow look like a total, except that events come whole.
    if (values < 0).any() or (fractional and 2 * zeros > points):
        return False
    return dips <= _STRAY_DIPS * rises and resets <= _RESETS_PER_RISE * rises


def starts_of(times: Floats, window: float, least: int = 1) -> Indices:
    """Where each point's window begins. It widens to `least` rows where the file is coarser than that."""
    starts = np.searchsorted(times, times - window + 1e-6, "right")
    return np.maximum(np.minimum(starts, np.arange(len(times)) - least + 1), 0)


def _last_present(values: Floats) -> Indices:
    """-1 before the first."""
    return np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(values.shape[1])), axis=1)


def _steps(values: Floats) -> tuple[Floats, Floats]:
    """Each point's change since the last present one (0 if there is none), and the point itself."""
    held = np.take_along_axis(values, np.maximum(_last_present(values), 0), axis=1)
    return np.nan_to_num(np.diff(held, axis=1, prepend=np.nan)), held


def _ends(values: Floats, starts: Indices) -> tuple[Indices, Indices]:
    """The first and last present point of each window; the first is the greater where it holds none."""
    end = values.shape[1] - 1
    first = (end - _last_present(values[:, ::-1])[:, ::-1])[:, starts]
    return first, _last_present(values)


def _across(totals: Floats, first: Indices, last: Indices) -> Floats:
    end = totals.shape[1] - 1
    late, early = (np.take_along_axis(totals, np.clip(at, 0, end), axis=1) for at in (last, first))
    return np.where(first < last, late - early, np.nan)


def slope(times: Floats, values: Floats, starts: Indices, *, counter: bool) -> Floats:
    """Change a second between a window's first and last sample. A counter that falls was reset to zero."""
    steps, held = _steps(values)
    totals = np.where(steps < 0, held, steps).cumsum(axis=1) if counter else held
    first, last = _ends(values, starts)
    return _across(totals, first, last) / _across(np.broadcast_to(times, values.shape), first, last)


def count_steps(values: Floats, starts: Indices, *, falls_only: bool = False) -> Floats:
    steps, _ = _steps(values)
    first, last = _ends(values, starts)
    counted = _across(
        (steps < 0 if falls_only else steps != 0).cumsum(axis=1).astype(np.float64), first, last
    )
    return np.where(first == last, 0.0, counted)


def over_time(operation: str, values: Floats, starts: Indices) -> Floats:
    """`sum`, `avg`, `count`, `min`, `max` or `last` of each window."""
    first, last = _ends(values, starts)
    if operation == "last":
        result = _steps(values)[1]
    elif operation in ("min", "max"):
        result = _extreme(np.fmin if operation == "min" else np.fmax, values, starts)
    else:
        total, count = (
            _window_sums(part, starts) for part in (np.nan_to_num(values), ~np.isnan(values) * 1.0)
        )
        result = {"sum": total, "count": count, "avg": total / np.maximum(count, 1)}[operation]
    return np.where(first <= last, result, np.nan)


def _window_sums(values: Floats, starts: Indices) -> Floats:
    totals = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(totals[:, 1:] - totals[:, starts])


def _extreme(pick: np.ufunc, values: Floats, starts: Indices) -> Floats:
    """Two overlapping spans of a power of two cover any window."""
    lengths = np.arange(len(starts)) - starts + 1
    result, spans, size = np.empty_like(values), values, 1
    while size <= lengths.max():
        ends = np.flatnonzero((size <= lengths) & (lengths < 2 * size))
        result[:, ends] = pick(spans[:, starts[ends]], spans[:, ends - size + 1])
        spans, size = pick(spans[:, :-size], spans[:, size:]), 2 * size
    return result


def bucket_quantile(quantile: float, bounds: Floats, counts: Floats) -> Floats:
    """`histogram_quantile` of `counts[bucket, time]`, whose rising `bounds` end in +Inf."""
    if len(bounds) < 2 or bounds[-1] != np.inf:
        return np.full(counts.shape[1], np.nan)
    total = counts[-1]
    counts = np.fmax.accumulate(np.nan_to_num(counts), axis=0)
    rank = quantile * counts[-1]
    bucket, column = (counts >= rank).argmax(axis=0), np.arange(counts.shape[1])
    below = np.where(bucket > 0, counts[bucket - 1, column], 0.0)
    upper = bounds[np.minimum(bucket, len(bounds) - 2)]
    lower = np.where(bucket > 0, bounds[bucket - 1], min(bounds[0], 0.0))
    with np.errstate(invalid="ignore", divide="ignore"):
        inside = lower + (upper - lower) * (rank - below) / (counts[bucket, column] - below)
    return np.where(total > 0, inside, np.nan)


def bound_of(text: str) -> float:
    """Of an `le` label; NaN if it is no number."""
    try:
        return float(text)
    except ValueError:
        return np.nan
