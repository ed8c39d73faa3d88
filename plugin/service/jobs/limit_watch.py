"""Checks the signals that have a known limit for trends, in the history that the service holds."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from plugin.signals.observation import Observation
from plugin.signals.prometheus.watcher import Watcher
from plugin.workflows.predict.echoes import IncidentSpan
from plugin.workflows.predict.known_limits import (
    Limited,
    check_interval,
    check_limits,
    limited_signals,
)
from plugin.workflows.predict.tracker import Finding

# Finding the limits reads every signal, though only this much of it. New ones are rare.
_LIST_EVERY_SECONDS, _LIST_EVERY_CHECKS, _LISTED_SECONDS = 300.0, 4, 600.0
# A reading that is older than this many checks, and than this many seconds, is no longer fresh.
_STALE_CHECKS, _STALE_SECONDS = 2, 300.0


class LimitWatch:
    """It asks Prometheus nothing."""

    def __init__(self, watcher: Watcher, within: float) -> None:
        self._watcher, self._within = watcher, within
        self._limited: list[Limited] = []
        self._list_due = self._check_due = self._newest = -math.inf
        self._interval = check_interval(0.0)
        self.alerting: frozenset[str] = frozenset()
        """The ids of the signals that were beyond a limit of the user's at the last check."""

    @property
    def count(self) -> int:
        return len({one.signal.id for one in self._limited})

    def with_limits(self, observation: Observation) -> Observation:
        """`observation`, with the limits that a few signals lose when they are read without the others."""
        known = {one.signal.id: one.signal for one in self._limited}
        signals = tuple(known.get(signal.id, signal) for signal in observation.frame.signals)
        return replace(observation, frame=replace(observation.frame, signals=signals))

    def is_fresh(self, now: float) -> bool:
        """Whether the last check saw recent readings."""
        return now - self._newest <= max(_STALE_CHECKS * self._interval, _STALE_SECONDS)

    def check_when_due(
        self, now: float, incidents: Sequence[IncidentSpan], trending: Collection[str]
    ) -> tuple[float, Sequence[Finding]] | None:
        """The newest step's time and what was found there; None if no check was due or no step is new."""
        if now < self._check_due:
            return None
        # Set first, so that a check that fails is not repeated every second.
        self._check_due = now + self._interval
        if now >= self._list_due:
            self._limited = limited_signals(self._watcher.history(seconds=_LISTED_SECONDS))
            self._list_due = now + min(_LIST_EVERY_SECONDS, _LIST_EVERY_CHECKS * self._interval)
        frame = self._watcher.history([one.signal for one in self._limited]).frame
        self._interval = check_interval(frame.step)
        self._check_due = now + self._interval
        if not len(frame.times) or frame.times[-1] <= self._newest:
            return None
        self._newest = float(frame.times[-1])
        found = check_limits(self._limited, frame, self._within, incidents, trending)
        self.alerting = found.alerting
        return self._newest, found.findings
