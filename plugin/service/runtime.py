"""The running service: its parts, joined, and their schedule.

A feature plugs in at the end of `Runtime.__init__`. It takes what it needs from the runtime (`settings`,
`prometheus`, `watcher`, `ledger`, `store`, `metrics.registry`, `replicas.clients`), and adds a task with
`tasks.every` that brings the world in line with the ledger. Working from the ledger, not from events, is
what lets it catch up after a restart or an outage. Under `settings.dry_run` it writes to no server.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from connectors.alert import Alert
from plugin.compute.executor import Compute
from plugin.compute.libraries import place_kernel_cache, return_freed_memory
from plugin.compute.priority import Precedence
from plugin.config import Settings
from plugin.incidents.active_alerts import Sightings
from plugin.incidents.grouping import Grouping
from plugin.incidents.model import Incident
from plugin.incidents.repository import Ledger
from plugin.publish.links import incident_url
from plugin.publish.metrics import Metrics
from plugin.publish.prediction import Outlook
from plugin.render.incident.headline import evidence_text
from plugin.service.jobs.alertmanager import Replicas
from plugin.service.jobs.analyze import Analyst
from plugin.service.jobs.explain import Explainer
from plugin.service.jobs.grafana import GrafanaFeed
from plugin.service.jobs.learn_graph import Learner
from plugin.service.jobs.predict import add_early_warnings
from plugin.service.scheduler import Tasks
from plugin.service.warm_up import WarmUp
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store, StoreError
from plugin.store.folder import own_folder

log = logging.getLogger(__name__)

# Within Kubernetes' default grace period of 30 s, with room to save.
DRAIN_SECONDS = 10.0
# After a restart, open incidents stay open this long for the sources to be heard again.
_SETTLE_SECONDS = 15.0
_EXTERNAL_LABELS_EVERY, _EXTERNAL_LABELS_RETRY = 60.0, 10.0
_DASK_CHECK_EVERY = 30.0
# Work that grows with the number of alerts takes at most a tenth of a core for each task.
_BOOKKEEPING_REST = 9.0


class Runtime:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store
        self.metrics = Metrics()
        self.tasks = Tasks(self.metrics)
        self.ledger = Ledger(store)
        self.prometheus = connect_prometheus(settings)
        self.watcher = Watcher(self.prometheus, settings, settings.data)
        self.sightings = Sightings(settings.alerts.matchers)
        self.replicas = Replicas(settings, self.metrics, self._listed, self._annotations)
        self.precedence = Precedence()
        self.compute = Compute(settings.compute.scheduler, self.precedence.map)
        self.warm_up = WarmUp(settings.analysis)
        self.learner = Learner(self.watcher, self.ledger, store, settings.analysis, self.compute.map)
        self.outlook: Callable[[], Outlook | None] = lambda: None
        self.stopping = False
        self.on_stop: list[Callable[[], None]] = [self.compute.stop, self.warm_up.stop]
        """Called when the service begins to stop, to cut long work short."""
        self._started = time.monotonic()
        self._external: Mapping[str, str] = {}
        self._external_due = 0.0
        self._listed_keys: dict[str, set[str]] = {}
        self._annotated: dict[str, tuple[Incident, dict[str, str]]] = {}

        analyst = Analyst(
            settings,
            self.watcher,
            self.ledger,
            self.learner,
            self.metrics,
            self.compute,
            self.precedence,
            self.warm_up,
            self._reported,
        )
        self._analysis = self.tasks.every("analysis", 0.5, analyst.work)
        self._grouping = self.tasks.every("grouping", 1, self._group, rest=_BOOKKEEPING_REST)
        self._saving = self.tasks.every("store", 5, self.ledger.flush, rest=_BOOKKEEPING_REST)
        self._polling = self.tasks.every("pending_alerts", 1, self._poll_prometheus, rest=_BOOKKEEPING_REST)
        self._history = self.tasks.every("history", self.watcher.interval, self._refresh_history)
        self.tasks.every("graph", 1, self._learn)
        if settings.compute.scheduler:
            self.tasks.every("dask", _DASK_CHECK_EVERY, self._check_dask)
        self.tasks.every("replica_discovery", 10, self.replicas.discover)
        self.tasks.every("retention", min(3600, max(1, settings.incidents.retention / 10)), self._prune)
        self._export_state()
        self.grafana = GrafanaFeed(settings, self.ledger, store, self.metrics, self.tasks)
        """Its `client` and `annotations` serve other features too; both are None without a Grafana."""
        if settings.predict.enabled:
            add_early_warnings(self)
        self.explainer = Explainer(
            settings, self.prometheus, self.watcher, self.ledger, store, self.compute.map
        )
        self.explainer.schedule(self.tasks, self.grafana.client)

    @property
    def started(self) -> bool:
        """Whether Prometheus has been tried, whatever came of it."""
        tried = self._polling.runs and (self.watcher.ready or self._history.runs)
        return bool(tried) or time.monotonic() - self._started > _SETTLE_SECONDS

    def receive(self, alerts: Sequence[Alert]) -> bool:
        """Takes a webhook's alerts; False when there is no room for them."""
        accepted = self.sightings.from_webhook(alerts, time.time())
        self._grouping.wake()
        self.replicas.wake()
        return accepted

    def changed(self) -> None:
        """Someone changed an incident: store it now, and look at it again. Raises StoreError."""
        self._analysis.wake()
        self.ledger.flush()

    def problems(self) -> dict[str, str]:
        return self.tasks.problems() | self.replicas.problems() | self.prometheus.problems()

    def stop(self) -> None:
        self.stopping = True
        for cut_short in self.on_stop:
            cut_short()
        self.tasks.stop(DRAIN_SECONDS)
        self.replicas.stop(self.settings.alertmanager.timeout)
        for save in (self.ledger.flush, self.watcher.save):
            try:
                save()
            except (StoreError, OSError) as error:
                log.error("%s", error)

    def _export_state(self) -> None:
        metrics, ledger = self.metrics, self.ledger
        metrics.open_incidents.set_function(lambda: len(ledger.open()))
        metrics.backlog.set_function(lambda: sum(incident.lacks_cause for incident in ledger.open()))
        metrics.graph_edges.set_function(lambda: len(self.learner.graph.edges) if self.learner.graph else 0)
        metrics.graph_learnt.set_function(lambda: self.learner.learnt_at)
        metrics.follow_total(
            "foreshock_prometheus_queries", "Requests to Prometheus.", lambda: self.prometheus.spent.queries
        )
        metrics.follow_total(
            "foreshock_prometheus_samples",
            "Samples that Prometheus read for us.",
            lambda: self.prometheus.spent.samples,
        )

    def _learn(self) -> None:
        self.warm_up.run()
        if self.warm_up.done:
            self.precedence.give_way()
            self.learner.learn_when_due()

    def _check_dask(self) -> None:
        self.compute.check()

    def _refresh_history(self) -> None:
        self.precedence.give_way()
        return_freed_memory()
        self.watcher.refresh(self.prometheus.now(ask=True))
        if self.watcher.ready:
            self.metrics.signals.set(self.watcher.summary().signals)

    def _poll_prometheus(self) -> None:
        if time.monotonic() >= self._external_due:
            # If this fails, the next rounds still see the alerts.
            self._external_due = time.monotonic() + _EXTERNAL_LABELS_RETRY
            self._external = self.prometheus.external_labels()
            self._external_due = time.monotonic() + _EXTERNAL_LABELS_EVERY
        asked = time.time()
        self.sightings.from_prometheus(self.prometheus.active_alerts(), self._external, asked)
        self._grouping.wake()

    def _listed(self, url: str, alerts: Sequence[Alert]) -> None:
        self.sightings.from_replica(url, alerts)
        keys = {alert.key for alert in alerts}
        if keys != self._listed_keys.get(url):
            self._listed_keys = {
                known: self._listed_keys.get(known, set()) for known in self.replicas.reachable()
            }
            self._listed_keys[url] = keys
            self._grouping.wake()

    def _group(self) -> None:
        # Without Prometheus's external labels and the signals' components, alerts would be placed wrongly.
        if not self.started:
            return
        settled = time.monotonic() - self._started > _SETTLE_SECONDS
        now = time.time()
        active = self.sightings.current(now)
        grouping = Grouping(self.settings.incidents, self.watcher.places, self.learner.neighbours, now)
        informed = settled and bool(not self._polling.problem or self.replicas.reachable())
        if self.ledger.advance(lambda incidents: grouping.advance(incidents, active, may_resolve=informed)):
            self._analysis.wake()
            self._reported()

    def _reported(self) -> None:
        self._saving.wake()
        self.replicas.wake()

    def _annotations(self, alert: Alert) -> Mapping[str, str] | None:
        incident = self.ledger.of_alert(self.sightings.still_firing(alert, time.time()) or "")
        if incident is None or incident.report is None or incident.lacks_cause:
            return None
        known = self._annotated.get(incident.id)
        if known is None or known[0] is not incident:
            ours = {
                "foreshock_cause": incident.cause,
                "foreshock_evidence": evidence_text(incident.report),
                "foreshock_url": incident_url(self.settings, incident.id) or self.grafana.link(incident),
            }
            known = (incident, {name: text for name, text in ours.items() if text})
            current = {one.id for one in self.ledger.open()}
            kept = {name: entry for name, entry in self._annotated.items() if name in current}
            self._annotated = kept | {incident.id: known}
        return known[1]

    def _prune(self) -> None:
        self.store.prune(time.time() - self.settings.incidents.retention)


@contextmanager
def opened(settings: Settings) -> Iterator[Runtime]:
    """A runtime that owns its data folder. Start it with `runtime.tasks.start()`."""
    settings.prometheus.endpoint()
    with ExitStack() as stack:
        store = Store(stack.enter_context(own_folder(settings.data)))
        stack.callback(store.close)
        place_kernel_cache(settings.data)
        runtime = Runtime(settings, store)
        stack.callback(runtime.stop)
        yield runtime
