"""The running service: its parts, joined, and their schedule. The work itself is in `jobs/`.

A feature plugs in at the end of `Runtime.__init__`. It is handed the parts that it needs, and adds a task
with `tasks.every` that brings the world in line with the incidents. Working from the incidents, not from
events, is what lets it catch up after a restart or an outage. In a dry run it writes to no server.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from plugin.compute.executor import Compute
from plugin.compute.libraries import place_kernel_cache
from plugin.compute.priority import Precedence
from plugin.config import Settings
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.incidents.posted_changes import PostedChanges
from plugin.incidents.repository import IncidentRepository
from plugin.publish.alertmanager.annotations import AlertAnnotations
from plugin.publish.links import incident_url
from plugin.publish.metrics import Metrics
from plugin.publish.prediction import Outlook
from plugin.service.jobs.alertmanager import Replicas
from plugin.service.jobs.analyze import Analyst
from plugin.service.jobs.analyze_request import RequestedAnalyses
from plugin.service.jobs.explain import Explainer
from plugin.service.jobs.first_notification import FirstNotifications
from plugin.service.jobs.grafana import GrafanaFeed
from plugin.service.jobs.group_alerts import AlertGrouper
from plugin.service.jobs.learn_graph import Learner
from plugin.service.jobs.predict import schedule_early_warnings
from plugin.service.jobs.prometheus import PrometheusFeed
from plugin.service.jobs.retention import schedule_retention
from plugin.service.jobs.webhook import WebhookIntake
from plugin.service.leadership import InstanceRole
from plugin.service.scheduler import Tasks
from plugin.service.sharing import Sharing, open_store
from plugin.service.state_metrics import export_state
from plugin.service.warm_up import WarmUp
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store, StoreError
from plugin.store.folder import own_folder
from plugin.store.shared import SharedStore

log = logging.getLogger(__name__)

# Within Kubernetes' default grace period of 30 s, with room to save.
DRAIN_SECONDS = 10.0
_DASK_CHECK_EVERY = 30.0


class Runtime:
    """Builds the service's parts, hands each the others that it needs, and schedules their tasks."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store.for_leader
        self._sharing = sharing = Sharing(store, settings.data) if isinstance(store, SharedStore) else None
        self.role = sharing.leadership if sharing else InstanceRole()
        self.metrics = Metrics()
        self.tasks = Tasks(self.metrics, self.role.gate)
        self.incidents = sharing.incidents if sharing else IncidentRepository(store)
        self.changes = PostedChanges(store)
        self.active_alerts = ActiveAlerts(settings.alerts.matchers)
        self.prometheus = connect_prometheus(settings)
        self.watcher = Watcher(self.prometheus, settings, settings.data)
        self.precedence = Precedence()
        self.compute = Compute(settings.compute.scheduler, self.precedence.map)
        self.warm_up = WarmUp(settings.analysis)
        self.outlook: Callable[[], Outlook | None] = lambda: None
        self.stopping = False
        self.on_stop: list[Callable[[], None]] = [self.compute.stop, self.warm_up.stop]
        """Called when the service begins to stop, to cut long work short."""

        self._join_analysis()
        self._join_alerts()
        export_state(self.metrics, self.role, self.incidents, self.learner, self.prometheus)
        self._saving = self.tasks.every("store", 5, self.incidents.flush, paced=True)
        schedule_retention(
            self.tasks, settings.incidents.retention, self.incidents, self.changes, self.prometheus.now
        )
        self.grafana = GrafanaFeed(
            settings, self.incidents, self.store, self.metrics, self.tasks, self.prometheus.now
        )
        """Its `client` and `annotations` serve other features too; both are None without a Grafana."""
        self.role.on_change.append(self.grafana.reload)
        if self.grafana.client:
            self.grafana.client.before_annotating = self.role.require_lead
        if settings.predict.enabled:
            self._join_early_warnings()
        self.explainer = Explainer(
            settings, self.prometheus, self.watcher, self.incidents, store, self.compute.map
        )
        self.explainer.schedule(self.tasks, self.grafana.client)
        if sharing:
            self.webhooks.pass_on = sharing.pass_on
            sharing.schedule(
                self.tasks,
                self.changes,
                self.active_alerts,
                self._prometheus_feed,
                take_alerts=self.webhooks.take,
                on_news=self._incidents_changed,
            )

    @property
    def started(self) -> bool:
        """Whether Prometheus has been tried, whatever came of it."""
        return self._prometheus_feed.tried

    def changed(self) -> None:
        """Stores and publishes the incidents now, after someone has changed one. Raises StoreError."""
        self._incidents_changed()
        self.incidents.flush()

    def problems(self) -> dict[str, str]:
        return self.tasks.problems() | self.prometheus.problems()

    def stop(self) -> None:
        self.stopping = True
        for cut_short in self.on_stop:
            cut_short()
        self.tasks.stop(DRAIN_SECONDS)
        for save in (self.incidents.flush, self.role.stop, self.watcher.save):
            try:
                save()
            except (StoreError, OSError) as error:
                log.error("%s", error)

    def _incidents_changed(self) -> None:
        self._analysis.wake()
        self._saving.wake()
        self.replicas.wake()

    def _alerts_arrived(self) -> None:
        self._grouping.wake()
        self.replicas.wake()

    def _join_analysis(self) -> None:
        settings, watcher, incidents = self.settings, self.watcher, self.incidents
        self.learner = Learner(
            watcher,
            incidents,
            self.store,
            settings.analysis,
            self.compute.map,
            self.warm_up,
            self.precedence,
            self.prometheus.now,
        )
        self.analyst = Analyst(
            settings,
            watcher,
            incidents,
            self.changes,
            self.learner,
            self.metrics,
            self.compute,
            self.precedence,
            self._incidents_changed,
            self.prometheus.now,
        )
        self.requested_analyses = RequestedAnalyses(
            settings, self.prometheus, watcher, incidents, self.changes
        )
        self._analysis = self.tasks.every("analysis", 0.5, self.analyst.work)
        self.tasks.every("graph", 1, self.learner.learn_when_due)
        if settings.compute.scheduler:
            self.tasks.every("dask", _DASK_CHECK_EVERY, self._check_dask)

    def _join_alerts(self) -> None:
        settings, active, incidents = self.settings, self.active_alerts, self.incidents
        annotations = AlertAnnotations(
            active,
            incidents,
            lambda incident: incident_url(settings, incident.id) or self.grafana.link(incident),
            self.prometheus.now,
        )
        self.replicas = Replicas(settings, self.tasks, self.metrics, active, annotations, self.prometheus.now)
        self._prometheus_feed = feed = PrometheusFeed(
            self.prometheus, self.watcher, active, self.tasks, self.metrics, self.precedence
        )
        grouper = AlertGrouper(
            settings.incidents,
            active,
            incidents,
            feed,
            self.watcher.places,
            lambda: self.learner.neighbours,
            self._incidents_changed,
        )
        first = FirstNotifications(settings, incidents, active, annotations.incident_of, self.replicas, feed)
        self._grouping = self.tasks.every("grouping", 1, grouper.group, paced=True)
        self.webhooks = WebhookIntake(active, self.prometheus.now, self._alerts_arrived)
        self.role.on_change.append(lambda _leading: first.begin())
        self.tasks.every("first_notifications", 2, first.note_overdue)
        self.tasks.every("replica_discovery", 10, self.replicas.discover)
        feed.on_change = self.replicas.on_change = self._grouping.wake
        self.replicas.on_enriched, self.replicas.on_flapping = first.enriched, first.flapping

    def _join_early_warnings(self) -> None:
        self.outlook, stop = schedule_early_warnings(
            self.settings,
            tasks=self.tasks,
            metrics=self.metrics,
            prometheus=self.prometheus,
            watcher=self.watcher,
            incidents=self.incidents,
            store=self.store,
            compute=self.compute,
            precedence=self.precedence,
            warm_up=self.warm_up,
            annotations=self.grafana.annotations,
            replicas=self.replicas,
            role=self.role,
        )
        self.on_stop.append(stop)

    def _check_dask(self) -> None:
        self.compute.check()


@contextmanager
def opened(settings: Settings) -> Iterator[Runtime]:
    """A runtime that owns its data folder. Start it with `runtime.tasks.start()`."""
    settings.prometheus.endpoint()
    with ExitStack() as stack:
        stack.enter_context(own_folder(settings.data))
        store = open_store(settings)
        stack.callback(store.close)
        place_kernel_cache(settings.data)
        runtime = Runtime(settings, store)
        stack.callback(runtime.stop)
        yield runtime
