"""Keeps up with Prometheus: its pending and firing alerts each second, and the signals' history."""

import time
from collections.abc import Callable, Mapping

from connectors.prometheus import Prometheus
from plugin.compute.garbage import GarbageCollector
from plugin.compute.libraries import return_freed_memory
from plugin.compute.priority import Precedence
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.publish.metrics import Metrics
from plugin.service.scheduler import Tasks
from plugin.signals.prometheus.watcher import Watcher

# After a restart, open incidents stay open this long for the sources to be heard again.
_SETTLE_SECONDS = 15.0
_EXTERNAL_LABELS_EVERY, _EXTERNAL_LABELS_RETRY = 60.0, 10.0


class PrometheusFeed:
    def __init__(
        self,
        prometheus: Prometheus,
        watcher: Watcher,
        active: ActiveAlerts,
        tasks: Tasks,
        metrics: Metrics,
        precedence: Precedence,
    ) -> None:
        self._prometheus, self._watcher, self._active = prometheus, watcher, active
        self._metrics, self._precedence = metrics, precedence
        self.on_change: Callable[[], None] = lambda: None
        """Called when its alerts have changed."""
        self._external: Mapping[str, str] = {}
        self._external_due = 0.0
        self._garbage = GarbageCollector()
        self._created = time.monotonic()
        self._polling = tasks.every("pending_alerts", 1, self._poll_alerts, paced=True)
        self._history = tasks.every("history", watcher.interval, self._refresh_history)

    @property
    def settled(self) -> bool:
        """Whether every source has had time to be heard since the start."""
        return time.monotonic() - self._created > _SETTLE_SECONDS

    @property
    def tried(self) -> bool:
        """Whether Prometheus has been asked, whatever came of it."""
        return bool(self._polling.runs and (self._watcher.ready or self._history.runs)) or self.settled

    @property
    def down(self) -> bool:
        return bool(self._polling.problem)

    def failed_within(self, seconds: float) -> bool:
        return self._polling.failed_within(seconds) or self._history.failed_within(seconds)

    def now(self) -> float:
        """Prometheus's time, which its alerts and samples carry."""
        return self._prometheus.now()

    def _poll_alerts(self) -> None:
        if time.monotonic() >= self._external_due:
            # If this fails, the next rounds still see the alerts.
            self._external_due = time.monotonic() + _EXTERNAL_LABELS_RETRY
            self._external = self._prometheus.external_labels()
            self._external_due = time.monotonic() + _EXTERNAL_LABELS_EVERY
        asked = self._prometheus.now(ask=True)
        if self._active.from_prometheus(self._prometheus.active_alerts(), self._external, asked):
            self.on_change()

    def _refresh_history(self) -> None:
        self._precedence.give_way()
        self._garbage.collect()
        return_freed_memory()
        self._watcher.refresh(self._prometheus.now(ask=True))
        if self._watcher.ready:
            self._metrics.signals.set(self._watcher.signal_count)
