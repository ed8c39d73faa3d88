"""Shows the incidents in Grafana: as series for the dashboards, and as annotations."""

import time
from collections.abc import Callable

from prometheus_client import Gauge

from connectors.errors import ServerError
from connectors.grafana import Grafana
from plugin.config import Settings
from plugin.incidents.model import Incident
from plugin.incidents.repository import IncidentRepository
from plugin.publish.grafana.annotations import AnnotationPublisher
from plugin.publish.grafana.incident_view import IncidentView
from plugin.publish.grafana.regions import incident_regions
from plugin.publish.grafana.series import IncidentSeries
from plugin.publish.links import dashboard_url, incident_url, people_can_open
from plugin.publish.metrics import Metrics
from plugin.service.scheduler import Tasks
from plugin.store.database import Store

# Long enough for any scrape interval to see how an incident ended.
LINGER_SECONDS = 600.0
# At start, these are looked at again: a crash may have come between their end and its annotation.
_CATCH_UP_SECONDS, _CATCH_UP_INCIDENTS = 86_400.0, 20
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 30.0
_SURVEY_SECONDS = 300.0


class GrafanaFeed:
    """Exports the incidents' series, and writes their annotations.

    `client` and `annotations` are None when no Grafana is set.
    """

    def __init__(
        self,
        settings: Settings,
        incidents: IncidentRepository,
        store: Store,
        metrics: Metrics,
        tasks: Tasks,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._settings, self._incidents, self._clock = settings, incidents, clock
        self.client: Grafana | None = None
        self.annotations: AnnotationPublisher | None = None
        self._unfinished = self._recent_ids()
        self._views: dict[str, IncidentView] = {}
        self._public_root = ""
        self._survey_due = self._retry_at = self._pause = 0.0
        self._failure: ServerError | None = None

        metrics.registry.register(IncidentSeries(lambda: list(self._views.values())))
        tasks.every("incident_views", 1, self.follow_incidents)
        if settings.grafana.url:
            self.client = Grafana(settings.grafana.endpoint(), settings.grafana.org_id)
            self.annotations = AnnotationPublisher(
                self.client, store, settings.grafana.dashboard_uid, dry_run=settings.dry_run, clock=clock
            )
            Gauge(
                "foreshock_annotation_backlog",
                "Incidents and warnings whose annotations Grafana does not have yet.",
                registry=metrics.registry,
            ).set_function(self.annotations.backlog)
            tasks.every("grafana", 1, self.publish)

    def reload(self, leading: bool) -> None:
        """Starts again from the store, when the lead has changed hands. Raises StoreError."""
        self._unfinished, self._views = self._recent_ids(), {}
        if self.annotations:
            self.annotations.reload(leading)

    def link(self, incident: Incident) -> str:
        """Returns the incident's dashboard URL; empty unless Grafana has it at an address people can open."""
        grafana, root = self._settings.grafana, self._public_root
        return root and dashboard_url(
            root, grafana.dashboard_uid, grafana.org_id, incident.id, incident.started_at
        )

    def follow_incidents(self) -> None:
        """Updates the series and the wanted annotations from the incidents.

        It asks no server, so a hung Grafana cannot make it miss an incident.
        """
        now, incidents = self._clock(), {incident.id: incident for incident in self._incidents.open()}
        still_open = set(incidents)
        for name in sorted(self._unfinished - still_open):
            if (incident := self._incidents.get(name, follow_merges=False)) and incident.origin == "alerts":
                incidents[name] = incident
        views = {name: self._view(incident) for name, incident in incidents.items()}
        if self.annotations:
            for name, view in views.items():
                # A merged incident keeps its series, for the links that were sent, but no region of its own.
                regions = [] if incidents[name].merged_into else incident_regions(view, now)
                self.annotations.put(f"incident/{name}", regions)
        self._unfinished = still_open
        since = now - self._settings.incidents.close_after - LINGER_SECONDS
        self._views = {
            name: view
            for name, view in (self._views | views).items()
            if name in still_open or (view.ended_at or 0.0) > since
        }

    def publish(self) -> None:
        """Writes the wanted annotations to Grafana.

        Raises ServerError, and after a failure raises it again without asking until a growing pause has
        passed.
        """
        if self._failure and self._clock() < self._retry_at:
            raise self._failure.with_traceback(None)
        try:
            self._publish()
        except ServerError as error:
            self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            self._failure, self._retry_at = error, self._clock() + self._pause
            raise
        self._failure, self._pause = None, 0.0

    def _publish(self) -> None:
        if self.client is None or self.annotations is None:
            return
        self.annotations.sync()
        # This also finds a token that has expired, before the next incident does.
        if self._clock() >= self._survey_due:
            roots = [self.client.site().root_url, self.client.endpoint.url]
            has_dashboard = bool(self.annotations.dashboard())
            self._public_root = next(filter(people_can_open, roots), "") if has_dashboard else ""
            self._survey_due = self._clock() + _SURVEY_SECONDS

    def _recent_ids(self) -> set[str]:
        since = self._clock() - _CATCH_UP_SECONDS
        ended = self._incidents.summaries(_CATCH_UP_INCIDENTS, is_open=False, active_since=since)
        return {incident.id for incident in self._incidents.open()} | {summary.id for summary in ended}

    def _view(self, incident: Incident) -> IncidentView:
        return IncidentView(
            id=incident.id,
            title=incident.title,
            started_at=incident.started_at,
            ended_at=incident.ended_at,
            report=incident.report,
            analysed_at=incident.analysed_at,
            url=incident_url(self._settings, incident.id),
        )
