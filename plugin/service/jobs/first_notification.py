"""Notes for each incident whether its first notification carried the cause, and if not, why."""

import logging
import time
from collections.abc import Callable

from connectors.alert import Alert
from plugin.config import Settings
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.incidents.first_notification import FirstNotification, PlainReason
from plugin.incidents.model import Incident
from plugin.incidents.repository import IncidentRepository
from plugin.service.jobs.alertmanager import Replicas
from plugin.service.jobs.prometheus import PrometheusFeed

log = logging.getLogger(__name__)

# An alert takes a moment to reach Alertmanager, and to be listed.
_GRACE_SECONDS = 2.0


class FirstNotifications:
    def __init__(
        self,
        settings: Settings,
        incidents: IncidentRepository,
        active: ActiveAlerts,
        incident_of: Callable[[Alert], Incident | None],
        replicas: Replicas,
        prometheus: PrometheusFeed,
    ) -> None:
        self._settings, self._incidents, self._active = settings, incidents, active
        self._incident_of, self._replicas, self._prometheus = incident_of, replicas, prometheus
        self.begin()

    def begin(self) -> None:
        """Starts judging anew, when the service has started or has taken over from another instance."""
        self._started = time.monotonic()
        # Of those that were analysed before this start and have no record, nothing is known.
        self._unknown = {
            one.id for one in self._incidents.open() if one.report and not one.first_notification
        }

    def enriched(self, sent: Alert, group_wait: float) -> None:
        """Notes how long the cause took, when a replica holds it on this alert for the first time."""
        incident = self._incident_of(sent)
        noted = incident and incident.first_notification
        if incident is None or (noted and noted.delay is not None):
            return
        delay = max(self._prometheus.now() - (_first_fired(incident).fired_at or 0.0), 0.0)
        reason = None if delay < group_wait else (noted and noted.reason) or self._why(incident, group_wait)
        self._note(incident, FirstNotification(reason=reason, delay=round(delay, 1), group_wait=group_wait))

    def flapping(self, sent: Alert, group_wait: float) -> None:
        """Notes that this alert is left without its cause because it flaps."""
        if (incident := self._incident_of(sent)) and incident.first_notification is None:
            self._note(incident, FirstNotification(reason="flapping", group_wait=group_wait))

    def note_overdue(self) -> None:
        """Notes the incidents whose first notification has left, and whose alerts still have no cause."""
        wait = self._replicas.group_wait
        for incident in self._incidents.open():
            if incident.first_notification is None and incident.firing:
                fired_at = _first_fired(incident).fired_at or 0.0
                if self._prometheus.now() > fired_at + wait + _GRACE_SECONDS:
                    self._note(incident, FirstNotification(reason=self._why(incident, wait), group_wait=wait))

    def _why(self, incident: Incident, group_wait: float) -> PlainReason:
        """Returns the first reason that holds for the notification's having had no cause."""
        first = _first_fired(incident)
        age = self._prometheus.now() - (first.fired_at or 0.0)
        reasons: tuple[tuple[PlainReason, bool], ...] = (
            ("dry_run", self._settings.dry_run),
            ("no_alertmanager", not self._settings.alertmanager.urls),
            ("silenced", self._active.was_suppressed(first.key)),
            ("not_running", age > time.monotonic() - self._started),
            ("alertmanager_unreachable", self._replicas.all_failed_within(age)),
            ("not_in_alertmanager", first.firing and not self._active.is_in_alertmanager(first.key)),
            ("no_wait", not group_wait),
            ("prometheus_unreachable", self._prometheus.failed_within(age)),
        )
        return next((reason for reason, holds in reasons if holds), "slow_analysis")

    def _note(self, incident: Incident, first: FirstNotification) -> None:
        if incident.id not in self._unknown:
            self._incidents.change_soon(incident.id, lambda now: now.notified(first))
            if first.plain and incident.first_notification is None:
                log.warning("Incident %s (%s): %s", incident.id, incident.title, first.text)


def _first_fired(incident: Incident) -> Alert:
    return min(incident.fired_alerts, key=lambda alert: alert.fired_at or 0.0)
