"""Polls and enriches each Alertmanager replica on its own thread, so that a hung one holds up no other."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager, replicas_of
from connectors.endpoint import Endpoint
from connectors.errors import ServerError
from plugin.config import Settings
from plugin.publish.alertmanager.enricher import Annotate, Enricher
from plugin.publish.metrics import Metrics
from plugin.service.scheduler import Task

POLL_SECONDS = 1.0
# While a first notification may be waiting, a twin Prometheus can erase our annotations just before it goes.
_EAGER_POLL_SECONDS, _YOUNG_SECONDS = 0.2, 90.0
# A group_wait below this leaves no time to notice an alert a second late.
_SHORT_WAIT, _STATUS_EVERY = 5.0, 60.0
# Listing thousands of alerts is work for Alertmanager too, so it gets this many times as long to rest.
_REST_FACTOR, _LONGEST_REST = 3.0, 5.0
_DNS_PREFIX = "dns+"

Listed = Callable[[str, Sequence[Alert]], None]


def replica_endpoints(settings: Settings, url: str) -> list[Endpoint]:
    endpoint = settings.alertmanager.endpoint_at(url.removeprefix(_DNS_PREFIX))
    return replicas_of(endpoint) if url.startswith(_DNS_PREFIX) else [endpoint]


class _Replica:
    def __init__(
        self, endpoint: Endpoint, settings: Settings, metrics: Metrics, listed: Listed, annotate: Annotate
    ) -> None:
        self.client = Alertmanager(endpoint)
        self._listed = listed
        self._hurried, self._status_due = False, 0.0
        self._enricher = Enricher(
            self.client, annotate, metrics, max_reposts=settings.alerts.max_reposts, dry_run=settings.dry_run
        )
        self.task = Task("alertmanager", self._poll, metrics, retry=POLL_SECONDS)

    def _poll(self) -> float:
        began = time.monotonic()
        held = self.client.alerts()
        rest = min(_REST_FACTOR * (time.monotonic() - began), _LONGEST_REST)
        self._listed(self.client.endpoint.url, [one.alert for one in held])
        self._enricher.enrich(held)
        young = any(time.time() - one.alert.starts_at < _YOUNG_SECONDS for one in held)
        return max(_EAGER_POLL_SECONDS if young or self._has_short_wait() else POLL_SECONDS, rest)

    def _has_short_wait(self) -> bool:
        if time.monotonic() >= self._status_due:
            self._status_due = time.monotonic() + _STATUS_EVERY
            # A proxy may let only the alerts through.
            with suppress(ServerError):
                self._hurried = any(0 < wait < _SHORT_WAIT for wait in self.client.status().group_waits)
        return self._hurried


class Replicas:
    def __init__(self, settings: Settings, metrics: Metrics, listed: Listed, annotate: Annotate) -> None:
        self._settings = settings
        self._new = partial(_Replica, settings=settings, metrics=metrics, listed=listed, annotate=annotate)
        self._resolved: dict[str, list[Endpoint]] = {}
        self._running: dict[str, _Replica] = {}
        self._stopped = False
        metrics.replicas.labels("up").set_function(lambda: len(self.reachable()))
        metrics.replicas.labels("down").set_function(lambda: len(self._running) - len(self.reachable()))

    @property
    def clients(self) -> list[Alertmanager]:
        return [replica.client for replica in self._running.values()]

    def reachable(self) -> list[str]:
        return [url for url, one in self._running.items() if one.task.runs and not one.task.problem]

    def problems(self) -> dict[str, str]:
        return {f"alertmanager {url}": r.task.problem for url, r in self._running.items() if r.task.problem}

    def discover(self) -> None:
        """Follows the replicas that come and go behind a name. A failed look-up keeps the last answer."""
        failure = None
        for url in self._settings.alertmanager.urls:
            try:
                self._resolved[url] = replica_endpoints(self._settings, url)
            except ServerError as error:
                failure = error
        wanted = {endpoint.url: endpoint for found in self._resolved.values() for endpoint in found}
        before = self._running
        self._running = {url: before.get(url) or self._new(endpoint) for url, endpoint in wanted.items()}
        for url in before.keys() - wanted.keys():
            before[url].task.stop()
        for url in () if self._stopped else wanted.keys() - before.keys():
            self._running[url].task.start()
            self._running[url].task.wake()
        if failure:
            raise failure

    def wake(self) -> None:
        for replica in self._running.values():
            replica.task.wake()

    def stop(self, drain_seconds: float) -> None:
        self._stopped = True
        deadline = time.monotonic() + drain_seconds
        for replica in self._running.values():
            replica.task.stop()
        for replica in self._running.values():
            replica.task.join(deadline - time.monotonic())
