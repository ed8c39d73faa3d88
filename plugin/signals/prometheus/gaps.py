"""Which missing points are evidence. A gap in the whole server is not, nor a counter never used."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from connectors.frame import Frame
from connectors.times import format_time
from detectors.arrays import runs

_PROCESS_LABELS = ("instance", "pod", "container")
_RATED = ("rate", "quantile", "mean")


def interpret(frame: Frame, start: float) -> Frame:
    """Changes the frame in place, and returns it from its first point on, noting a gap after `start`."""
    values, unknown, times = frame.values, frame.unknown, frame.times
    if not values.size:
        return frame
    missing = np.isnan(values)
    rated = np.array([signal.derivation in _RATED for signal in frame.signals])
    empty = missing.all(axis=0)
    gap = empty & ~unknown.all(axis=0)
    no_rates = missing.all(axis=0, where=rated[:, None]) & ~unknown.all(axis=0, where=rated[:, None])
    if no_rates.any():
        # For five minutes after its last scrape Prometheus repeats each gauge, while rates end at once.
        still = np.flatnonzero(no_rates)
        moved = np.abs(values[:, still] - values[:, np.maximum(still - 1, 0)]) > 0
        stalled = still[~moved.any(axis=0)]
        _forget_partial_windows(frame, rated, times[stalled])
        unknown[np.ix_(rated, no_rates)] = True
    unknown[:, empty] = True
    _zero_unused_counters(frame)
    if gaps := [times[run] for run in runs(gap & (times >= start))]:
        longest = max(gaps, key=lambda one: one[-1] - one[0])
        span = f"from {format_time(longest[0])} to {format_time(longest[-1])}"
        others = f", the longest of {len(gaps)} gaps" if len(gaps) > 1 else ""
        frame = frame.noting(f"Prometheus has no sample of any signal {span}{others}.")
    return frame.between(float(times[np.argmin(empty)]), np.inf)


def _forget_partial_windows(frame: Frame, rated: NDArray[np.bool_], stalled: NDArray[np.float64]) -> None:
    """A rate whose window reaches into a gap is too low, for every signal at once."""
    if not len(stalled):
        return
    after = np.searchsorted(stalled, frame.times).clip(0, len(stalled) - 1)
    distance = np.minimum(*(np.abs(frame.times - stalled[at]) for at in (after, np.maximum(after - 1, 0))))
    windows = np.array([signal.window for signal in frame.signals])
    for window in np.unique(windows[rated]):
        cells = np.ix_(windows == window, distance <= window)
        frame.values[cells] = np.nan
        frame.unknown[cells] = True
    # VictoriaMetrics ends gauges before rates.
    near = distance <= windows[rated].max()
    frame.unknown[:, near] |= np.isnan(frame.values[:, near])


def _zero_unused_counters(frame: Frame) -> None:
    """`code="500"` exists only from a process's first error. Else, beside its siblings, its rate is zero."""
    siblings = defaultdict(list)
    for row, signal in enumerate(frame.signals):
        if signal.derivation == "rate":
            siblings[signal.name, signal.component, *map(signal.labels.get, _PROCESS_LABELS)].append(row)
    for rows in (rows for rows in siblings.values() if len(rows) > 1):
        values = frame.values[rows]
        missing = np.isnan(values)
        if (unused := missing & ~missing.all(axis=0) & ~frame.unknown[rows]).any():
            frame.values[rows] = np.where(unused, 0.0, values)
