"""Joins an instance to the others that use the same database."""

import logging
import socket
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from connectors.alert import Alert
from plugin.config import Settings
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.incidents.posted_changes import PostedChanges
from plugin.incidents.shared_repository import SharedIncidents
from plugin.service.jobs.prometheus import PrometheusFeed
from plugin.service.leadership import Leadership
from plugin.service.scheduler import Tasks
from plugin.service.shared_state import SharedChanges, SharedFile, SharedWebhooks
from plugin.store.database import FILE_NAME, Store, StoreError
from plugin.store.folder import MODEL_FILE
from plugin.store.lease import Lease
from plugin.store.shared import SharedStore

log = logging.getLogger(__name__)


def open_store(settings: Settings) -> Store:
    """PostgreSQL if it is set, and else SQLite in the data folder. Raises StoreError."""
    if not settings.database.secret:
        return Store(settings.data)
    if settings.dry_run:
        # It could win the lead from an instance that does enrich.
        log.info("A dry run stays out of the shared database, and keeps its incidents in %s.", settings.data)
        return Store(settings.data)
    store = SharedStore(settings.database.secret)
    log.info("Incidents are kept in %s.", store.name)
    if (unused := settings.data / FILE_NAME).exists():
        log.info("%s is not used. `foreshock migrate` copies what it holds.", unused)
    return store


class Sharing:
    """The parts and tasks that only an instance on a shared database has."""

    def __init__(self, store: SharedStore, folder: Path) -> None:
        self._store = store
        self.leadership = Leadership(
            store, Lease(store.url, f"{socket.gethostname()}/{uuid.uuid4().hex[:12]}")
        )
        self.incidents = SharedIncidents(store, self.leadership.acts)
        self._model = SharedFile(store, folder / MODEL_FILE)
        # These come first, since the other parts reload from them.
        self.leadership.on_change += (self.incidents.reload, lambda _leading: self._pull_model())
        self.leadership.on_standby.append(self._model.pull)

    def schedule(
        self,
        tasks: Tasks,
        changes: PostedChanges,
        active: ActiveAlerts,
        prometheus: PrometheusFeed,
        *,
        take_alerts: Callable[[Sequence[Alert]], object],
        on_news: Callable[[], None],
    ) -> None:
        leadership, posted = self.leadership, SharedChanges(self._store, changes)
        self._webhooks = webhooks = SharedWebhooks(self._store, take_alerts)

        def settle() -> None:
            if leadership.settle():
                tasks.wake_all()

        def catch_up() -> None:
            self.incidents.catch_up()
            posted.catch_up()
            webhooks.catch_up()

        self.incidents.on_news = on_news
        # This forgets the alerts that have gone, which on the leader is a part of grouping.
        leadership.on_standby.insert(0, lambda: active.current(prometheus.now()))
        leadership.is_warm = lambda: prometheus.tried
        leadership.on_term = tasks.every("leadership", 1, settle).wake
        tasks.every("shared_state", 1, catch_up)
        tasks.every("standby", 5, leadership.follow)
        tasks.every("shared_model", 2, self._model.push)
        tasks.every("webhook_retention", 60, lambda: webhooks.prune(prometheus.now()))
        leadership.start()

    def pass_on(self, alerts: Sequence[Alert], now: float) -> None:
        """Gives a webhook's alerts to the other instances. Raises StoreError if the leader misses them."""
        try:
            self._webhooks.pass_on(alerts, now)
        except StoreError:
            if not self.leadership.acts():
                raise

    def _pull_model(self) -> None:
        try:
            self._model.pull()
        except OSError as error:
            # A full disk must not keep an instance from leading.
            log.warning("The predictor cannot be copied from the database: %s.", error.strerror)
