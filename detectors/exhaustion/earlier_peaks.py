"""How high a signal has been before without harm. Log rotation and the morning's rise look like leaks."""

from collections.abc import Sequence

import numpy as np

from detectors.arrays import Floats, runs

# A week and a day, so that a weekly job has been seen.
REMEMBERED_SECONDS = 8 * 86_400.0


def harmless_peak(
    times: Floats, readings: Floats, block: float, above: float, failures: Sequence[tuple[float, float]]
) -> float:
    """The highest level beyond `above` that one signal kept for half a `block`; else minus infinity.

    A climb that peaked during one of the `failures` (start, end) is left out, so a leak that returns counts.
    """
    kept = np.isfinite(readings) & (times >= times.max(initial=0) - REMEMBERED_SECONDS)
    times, readings = times[kept], readings[kept]
    if not len(times):
        return -np.inf
    starts = np.flatnonzero(np.diff(times // (block / 2), prepend=-np.inf))
    levels = np.minimum.reduceat(readings, starts)
    peaks = [climb.start + int(np.argmax(levels[climb])) for climb in runs(levels > above)]
    for peak in sorted(peaks, key=lambda peak: -levels[peak]):
        # Old history is coarse: the true peak may lie anywhere before the next reading.
        first, last = times[starts[peak]], times[starts[min(peak + 1, len(starts) - 1)]] + block
        if not any(start <= last and end >= first for start, end in failures):
            return float(levels[peak])
    return -np.inf
