"""Reads the very points that were asked for from a server that hides or moves some.

VictoriaMetrics replaces the last 30 s of a range with an older value or with nothing (-search.latencyOffset),
and that is where a new incident lies. It leaves a range alone whose step is a minute or more, or that ends
more than a step in the future. Points read so early are asked for again once they have settled.

The query frontends of Thanos and Cortex move a range back to a multiple of its step, to suit their caches.
"""

import math
from collections.abc import Callable

import numpy as np

from connectors.errors import RejectedError
from connectors.prometheus.responses import Matrix

MAX_SINGLE_POINTS = 5
"""A longer range is left to be moved. Its step is short, so its points are at most a little older."""
_LONGEST_HIDDEN = 300
_UNTOUCHED_STEP = 60.0
# For the request's way to the server, and for clocks that differ.
_MARGIN = 5.0
_TIME = "vector(time())"

Read = Callable[[str, float, float, int], Matrix]
"""Takes a query, a start, a step and a count of points."""


class TimeGrid:
    """Learns each habit when it first matters, from a query that reads no samples."""

    def __init__(self) -> None:
        self._hidden: float | None = None
        self._aligns: bool | None = None

    def widened(self, start: float, step: float, count: int, now: float, read: Read) -> tuple[float, int]:
        """The step and the count to ask for, so that the first `count` points come back as they are."""
        age = now - (start + step * (count - 1))
        if age > _LONGEST_HIDDEN or step >= _UNTOUCHED_STEP:
            return step, count
        if self._hidden is None:
            self._hidden = _hidden_seconds(now, read)
        if not self._hidden or age > self._hidden + _MARGIN:
            return step, count
        if count == 1:
            return _UNTOUCHED_STEP, 1
        return step, max(count, math.ceil((now + _MARGIN - start) / step) + 2)

    def needs_single_points(self, start: float, step: float, count: int, read: Read) -> bool:
        """Whether the server would move these few points by a second or more, unless each is read alone."""
        if count > MAX_SINGLE_POINTS or start % step < 1:
            return False
        if self._aligns is None:
            odd = start // 3600 * 3600 - 3599
            try:
                self._aligns = bool((read(_TIME, odd, 60.0, 2).values[:, 0] < odd).any())
            except RejectedError:
                self._aligns = False
        return self._aligns


def _hidden_seconds(now: float, read: Read) -> float:
    """For how long before `now` the server's `time()` is not the time."""
    times = math.floor(now) - np.arange(_LONGEST_HIDDEN, 0, -1.0)
    try:
        told = read(_TIME, float(times[0]), 1.0, len(times)).values
    except RejectedError:
        return 0.0
    wrong = times[(told != times).any(axis=0)]
    return now - float(wrong[0]) if len(wrong) else 0.0
