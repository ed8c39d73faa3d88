"""Brings the open incidents in line with the active alerts."""

from collections.abc import Callable

from plugin.config.incidents import IncidentSettings
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.incidents.grouping import Grouping, Neighbours, Places
from plugin.incidents.repository import IncidentRepository
from plugin.service.jobs.prometheus import PrometheusFeed


class AlertGrouper:
    def __init__(
        self,
        settings: IncidentSettings,
        active: ActiveAlerts,
        incidents: IncidentRepository,
        prometheus: PrometheusFeed,
        places: Places,
        neighbours: Callable[[], Neighbours],
        on_change: Callable[[], None],
    ) -> None:
        self._settings, self._active, self._incidents = settings, active, incidents
        self._prometheus, self._places, self._neighbours = prometheus, places, neighbours
        self._on_change = on_change

    def group(self) -> None:
        # Without Prometheus's external labels and the signals' components, alerts would be placed wrongly.
        if not self._prometheus.tried:
            return
        now, settled = self._prometheus.now(), self._prometheus.settled
        active = self._active.current(now)
        grouping = Grouping(self._settings, self._places, self._neighbours(), now)
        if self._incidents.advance(
            lambda incidents: grouping.advance(
                incidents, active, may_resolve=settled, is_unseen=self._is_unseen
            )
        ):
            self._on_change()

    def _is_unseen(self, key: str) -> bool:
        """While Prometheus is down, Alertmanager lets its alerts expire, which says nothing of the fault."""
        return self._prometheus.down and not self._active.was_resolved_by_push(key)
