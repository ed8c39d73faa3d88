"""Plays past alerts through the same grouping, merging and memory as the service's, on a clock of its own."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from connectors.alert import Alert
from plugin.config.incidents import IncidentSettings
from plugin.incidents.grouping import Grouping, Neighbours, Places
from plugin.incidents.model import Incident
from plugin.incidents.recently_resolved import RecentFaults
from plugin.incidents.revision import Analysis, after_analysis
from plugin.incidents.similar import Precedent, precedent_of

# An alert that keeps flapping would otherwise be analysed at each return.
_MOST_ANALYSES = 4


class IncidentReplay:
    """Turns past alerts into the incidents that the service would have made of them."""

    def __init__(self, settings: IncidentSettings, places: Places) -> None:
        self._settings, self._places = settings, places
        self.neighbours: Neighbours = {}
        """Whoever analyses may keep this up to date."""
        self.recent = RecentFaults()
        self._incidents: dict[str, Incident] = {}
        self._open: list[Incident] = []
        self._analyses: Counter[str] = Counter()

    def precedents(self) -> list[Precedent]:
        return list(filter(None, map(precedent_of, self._incidents.values())))

    def run(
        self, alerts: Sequence[Alert], end: float, analyse: Callable[[Incident], Analysis | None]
    ) -> list[Incident]:
        """Returns all incidents, the earliest first, without those that were merged into others.

        `analyse` gives None for an incident that cannot be analysed, which is then not asked for again.
        """
        for now, active in _moments(alerts, end, self._settings):
            grouping = Grouping(self._settings, self._places, self.neighbours, now)
            self._take(grouping.advance(self._open, active))
            while incident := next(filter(self._is_due, self._open), None):
                self._analyses[incident.id] += 1
                if analysis := self._analyses[incident.id] <= _MOST_ANALYSES and analyse(incident):
                    self._take(after_analysis(self._open, replace(analysis, at=now)))
                else:
                    self._take([one.with_late_alerts(None) if one is incident else one for one in self._open])
        kept = (incident for incident in self._incidents.values() if not incident.merged_into)
        return sorted(kept, key=lambda incident: (incident.started_at, incident.id))

    def _is_due(self, incident: Incident) -> bool:
        return incident.late is not None or (incident.report is None and not self._analyses[incident.id])

    def _take(self, incidents: Sequence[Incident]) -> None:
        self._incidents |= {incident.id: incident for incident in incidents}
        self._open = [incident for incident in incidents if incident.ended_at is None]
        self.recent.follow(self._open)


def _moments(
    alerts: Sequence[Alert], end: float, settings: IncidentSettings
) -> Iterator[tuple[float, Mapping[str, Alert]]]:
    """Each whole second at which something can happen to an incident, with the alerts that fire then."""
    coming: dict[int, list[Alert]] = defaultdict(list)
    going: dict[int, list[Alert]] = defaultdict(list)
    moments = {math.ceil(end)}
    for alert in alerts:
        fired = math.ceil(alert.fired_at or alert.starts_at)
        coming[fired].append(replace(alert, state="firing", ends_at=None))
        over = fired + math.ceil(settings.standing_after) + 1
        if alert.resolved_at:
            going[resolved := max(math.ceil(alert.resolved_at), fired + 1)].append(alert)
            over = min(over, resolved)
        moments |= {over, over + math.ceil(settings.close_after)}
    active: dict[str, Alert] = {}
    for now in sorted(at for at in {*moments, *coming, *going} if at <= math.ceil(end)):
        for alert in going.get(now, ()):
            active.pop(alert.key, None)
        active |= {alert.key: alert for alert in coming.get(now, ())}
        yield float(now), active
