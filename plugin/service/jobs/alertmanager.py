"""Polls and enriches each Alertmanager replica as a task of its own, so that a hung one holds up no other."""

import time
from collections.abc import Callable
from contextlib import suppress

from connectors.alert import Alert
from connectors.alertmanager import DEFAULT_GROUP_WAIT, Alertmanager, AlertmanagerStatus, replicas_of
from connectors.endpoint import Endpoint
from connectors.errors import ServerError
from plugin.config import Settings
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.publish.alertmanager.annotations import AlertAnnotations
from plugin.publish.alertmanager.enricher import Enricher
from plugin.publish.metrics import Metrics
from plugin.service.scheduler import Task, Tasks

POLL_SECONDS = 1.0
# While a first notification may be waiting, the other Prometheus of a pair can erase our annotations just
# before it goes.
_EAGER_POLL_SECONDS, _YOUNG_SECONDS = 0.2, 90.0
# A group_wait below this leaves no time to notice an alert a second late.
_SHORT_WAIT, _STATUS_EVERY = 5.0, 60.0
# Listing thousands of alerts is work for Alertmanager too, so it gets this many times as long to rest,
# and longer while none of them is new.
_REST_FACTOR, _CALM_REST_FACTOR, _LONGEST_REST = 3.0, 10.0, 5.0
# While nothing changes, the alerts are gone through only this often.
_ROUND_EVERY = 10.0
# Prometheus sends its alerts again within this time, so a replica that is older has lost none.
_RESEND_SECONDS = 120.0
_DNS_PREFIX = "dns+"


def replica_endpoints(settings: Settings, url: str) -> list[Endpoint]:
    endpoint = settings.alertmanager.endpoint_at(url.removeprefix(_DNS_PREFIX))
    return replicas_of(endpoint) if url.startswith(_DNS_PREFIX) else [endpoint]


class _Replica:
    def __init__(self, endpoint: Endpoint, setting: str, replicas: "Replicas") -> None:
        self.client, self.setting, self._replicas = Alertmanager(endpoint), setting, replicas
        self.status: AlertmanagerStatus | None = None
        self.held: list[Alert] = []
        self._status_due = self._round_due = 0.0
        self._enricher = replicas.enricher_for(self.client, self._group_wait_for)
        self._has_news = False

    def note_news(self) -> None:
        """An incident has changed, so its alerts may need other annotations."""
        self._has_news = True

    def poll(self) -> float:
        began = time.monotonic()
        try:
            listed = self.client.alerts()
        except ServerError:
            # When it answers again, it may have restarted.
            self._status_due = 0.0
            raise
        took = time.monotonic() - began
        if self._has_restarted(emptied=len(listed) < len(self.held)):
            listed = self._restored(listed)
        changed, self.held = listed != self.held, listed
        self._replicas.listed(self.client.endpoint.url, self.setting, listed)
        newest = max((alert.starts_at for alert in listed), default=0.0)
        young = self._replicas.clock() - newest < _YOUNG_SECONDS
        if changed or young or self._has_news or began >= self._round_due:
            self._has_news, self._round_due = False, 0.0
            if not self._enricher.enrich(listed):
                self._round_due = began + _ROUND_EVERY
        hurried = self.status and any(0 < wait < _SHORT_WAIT for wait in self.status.group_waits)
        if young or hurried:
            return max(_EAGER_POLL_SECONDS, min(_REST_FACTOR * took, _LONGEST_REST))
        return max(POLL_SECONDS, min(_CALM_REST_FACTOR * took, _LONGEST_REST))

    def _has_restarted(self, emptied: bool) -> bool:
        """Reads its status when that is due, or when alerts have gone."""
        if time.monotonic() < self._status_due and not emptied:
            return False
        before, self._status_due = self.status, time.monotonic() + _STATUS_EVERY
        # A proxy may let only the alerts through.
        with suppress(ServerError):
            self.status = self.client.status()
        started_at = self.status and self.status.started_at
        is_new = before is None or before.started_at != started_at
        return bool(started_at and is_new and self._replicas.clock() - started_at < _RESEND_SECONDS)

    def _restored(self, listed: list[Alert]) -> list[Alert]:
        lost = self._replicas.last_held(self.setting)
        return self.client.alerts() if self._enricher.restore(lost) else listed

    def _group_wait_for(self, alert: Alert) -> float:
        return self.status.group_wait_for(alert) if self.status else DEFAULT_GROUP_WAIT


class Replicas:
    """The Alertmanager replicas, followed as they come and go."""

    def __init__(
        self,
        settings: Settings,
        tasks: Tasks,
        metrics: Metrics,
        active: ActiveAlerts,
        annotations: AlertAnnotations,
        clock: Callable[[], float],
    ) -> None:
        """`clock` gives Prometheus's time, which the alerts carry."""
        self.clock = clock
        self._settings, self._tasks, self._metrics = settings, tasks, metrics
        self._active, self._annotations = active, annotations
        self.on_change: Callable[[], None] = lambda: None
        """Called when alerts have come or gone."""
        self.on_enriched: Callable[[Alert, float], None] = lambda _alert, _wait: None
        """Called with an alert and its group_wait, when a replica first holds its cause."""
        self.on_flapping: Callable[[Alert, float], None] = lambda _alert, _wait: None
        self._resolved: dict[str, list[Endpoint]] = {}
        self._running: dict[str, tuple[_Replica, Task]] = {}
        self._last_held: dict[tuple[str, str], list[Alert]] = {}
        metrics.replicas.labels("up").set_function(lambda: len(self.reachable()))
        metrics.replicas.labels("down").set_function(lambda: len(self._running) - len(self.reachable()))

    @property
    def clients(self) -> list[Alertmanager]:
        return [replica.client for replica, _ in self._running.values()]

    @property
    def group_wait(self) -> float:
        """That of the root route."""
        known = (replica.status for replica, _ in self._running.values())
        return max((status.group_waits[0] for status in known if status), default=DEFAULT_GROUP_WAIT)

    def reachable(self) -> list[str]:
        return [url for url, (_, task) in self._running.items() if task.runs and not task.problem]

    def all_failed_within(self, seconds: float) -> bool:
        return all(task.failed_within(seconds) for _, task in self._running.values())

    def discover(self) -> None:
        """Follows the replicas that come and go behind a name. A failed look-up keeps the last answer."""
        failure = None
        for setting in self._settings.alertmanager.urls:
            try:
                self._resolved[setting] = replica_endpoints(self._settings, setting)
            except ServerError as error:
                failure = error
        wanted = {one.url: (one, setting) for setting, found in self._resolved.items() for one in found}
        before = self._running
        self._running = {url: before.get(url) or self._started(*wanted[url]) for url in wanted}
        for url in before.keys() - wanted.keys():
            self._tasks.remove(before[url][1])
        now = self.clock()
        for key, alerts in list(self._last_held.items()):
            if key[1] not in wanted and all((alert.ends_at or 0.0) < now for alert in alerts):
                del self._last_held[key]
        if failure:
            raise failure

    def wake(self) -> None:
        for replica, task in self._running.values():
            replica.note_news()
            task.wake()

    def enricher_for(self, client: Alertmanager, group_wait_for: Callable[[Alert], float]) -> Enricher:
        return Enricher(
            client,
            self._annotations.of,
            self._metrics,
            max_reposts=self._settings.alerts.max_reposts,
            dry_run=self._settings.dry_run,
            clock=self.clock,
            on_enriched=lambda alert: self.on_enriched(alert, group_wait_for(alert)),
            on_flapping=lambda alert: self.on_flapping(alert, group_wait_for(alert)),
        )

    def listed(self, url: str, setting: str, alerts: list[Alert]) -> None:
        self._last_held[setting, url] = alerts
        if self._active.from_replica(url, alerts):
            self.on_change()

    def last_held(self, setting: str) -> list[Alert]:
        """What the replicas behind one configured URL last held, of the alerts that Prometheus still fires.

        A pod that restarts has a new address, and is known only by the name that it shares with the others.
        """
        now, listings = self.clock(), list(self._last_held.items())
        held = (alert for (own, _), alerts in listings if own == setting for alert in alerts)
        newest = {alert.key: alert for alert in sorted(held, key=lambda alert: alert.ends_at or 0.0)}
        return [alert for alert in newest.values() if self._active.fires_in_prometheus(alert, now)]

    def _started(self, endpoint: Endpoint, setting: str) -> tuple[_Replica, Task]:
        replica = _Replica(endpoint, setting, self)
        return replica, self._tasks.every("alertmanager", POLL_SECONDS, replica.poll, of=endpoint.url)
