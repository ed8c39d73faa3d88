"""From the active alerts to incidents: which one an alert joins, and when an incident ends. No I/O."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from plugin.config.incidents import IncidentSettings
from plugin.incidents.active_alerts import Sighting
from plugin.incidents.model import Incident, IncidentAlert, Relapse, incident_id

Places = Callable[[Mapping[str, str]], Collection[str]]
Neighbours = Mapping[str, Collection[str]]

# More unrelated incidents than this at once are a storm, and the rest of its alerts share one.
STORM_INCIDENTS = 5
# Further pending alerts wait until they fire: most never do, and each analysis costs Prometheus.
MAX_PENDING_INCIDENTS = 20
_SUMMARY_CHARACTERS = 500


@dataclass
class _Group:
    """An open incident while its alerts are being changed."""

    incident: Incident
    alerts: dict[str, IncidentAlert] = field(default_factory=dict)
    places: set[str] = field(default_factory=set)
    first: float = float("inf")
    latest: float = float("-inf")
    fired: bool = False
    changed: bool = False

    def put(self, alert: IncidentAlert) -> None:
        self.alerts[alert.key] = alert
        self.places.update(alert.places or [f"alert/{alert.name}"])
        self.first, self.latest = min(self.first, alert.since), max(self.latest, alert.since)
        self.fired |= alert.fired_at is not None
        self.changed = True

    @classmethod
    def of(cls, incident: Incident) -> "_Group":
        group = cls(incident)
        for alert in incident.alerts:
            group.put(alert)
        if incident.report and incident.report.verdict == "clear":
            group.places.add(incident.report.suspects[0].component)
        group.changed = False
        return group

    def result(self) -> Incident:
        if not self.changed:
            return self.incident
        alerts = sorted(self.alerts.values(), key=lambda alert: (alert.since, alert.key))
        counted = [alert.since for alert in alerts if alert.fired_at is not None or not self.fired]
        started_at = min(counted, default=self.incident.started_at)
        return self.incident.model_copy(update={"alerts": alerts, "started_at": started_at})


class Grouping:
    """One step in the life of the open incidents, at the moment `now`."""

    def __init__(
        self, settings: IncidentSettings, places: Places, neighbours: Neighbours, now: float
    ) -> None:
        self._settings, self._places, self._neighbours, self._now = settings, places, neighbours, now
        self._groups: list[_Group] = []
        self._background: set[str] = set()

    def advance(
        self, incidents: Collection[Incident], active: Mapping[str, Sighting], *, may_resolve: bool = True
    ) -> list[Incident]:
        """The incidents afterwards, those that just ended included. An unchanged one is the same object.

        Pending-only incidents whose alerts went away are dropped. `may_resolve` is false while the
        sources have not been heard yet, as after a restart.
        """
        self._background = {key for key, sighting in active.items() if self._standing(sighting)}
        active = {key: sighting for key, sighting in active.items() if key not in self._background}
        self._groups = [_Group.of(incident) for incident in sorted(incidents, key=lambda one: one.id)]
        held = {key for group in self._groups for key, alert in group.alerts.items() if not alert.resolved_at}
        for group in self._groups:
            self._follow(group, active, held, may_resolve)
        for key in sorted(active.keys() - held, key=lambda key: (active[key].alert.starts_at, key)):
            if not active[key].alert.suppressed:
                self._place(self._member(key, active[key]))
        after = (_noting_relapse(g.incident, g.result(), active) for g in self._groups if g.alerts)
        return [self._ended_if_over(incident) for incident in after]

    def _standing(self, sighting: Sighting) -> bool:
        return self._now - (sighting.fired_at or sighting.alert.starts_at) > self._settings.standing_after

    def _follow(
        self, group: _Group, active: Mapping[str, Sighting], held: set[str], may_resolve: bool
    ) -> None:
        """Keeps `held` as the keys of the alerts that have an incident."""
        for key, alert in list(group.alerts.items()):
            sighting = active.get(key)
            if alert.resolved_at:
                if (
                    sighting is None
                    or key in held
                    or not self._may_return(group, alert.resolved_at, sighting)
                ):
                    continue
                held.add(key)
            fires = sighting is not None and sighting.fired_at is not None
            if alert.fired_at is None and (
                sighting is None or (fires and not self._may_fire(group, sighting))
            ):
                del group.alerts[key]
                held.discard(key)
                group.changed = True
            elif sighting and fires and not alert.firing:
                fired_at = alert.fired_at or sighting.fired_at
                group.put(
                    alert.model_copy(update={"fired_at": fired_at, "resolved_at": None, "standing": False})
                )
            elif alert.firing and not fires and may_resolve:
                over = {"resolved_at": self._now, "standing": key in self._background}
                group.put(alert.model_copy(update=over))

    def _may_return(self, group: _Group, resolved_at: float, sighting: Sighting) -> bool:
        """An alert that comes back much later is new trouble, though another kept its incident open."""
        in_time = sighting.alert.starts_at <= self._last_entry(group, max(resolved_at, group.latest))
        return in_time and not sighting.alert.suppressed

    def _last_entry(self, group: _Group, latest: float) -> float:
        """Without the second bound, a steady trickle of alerts would make one incident for ever."""
        return min(latest + self._settings.group_window, group.first + self._settings.standing_after)

    def _may_fire(self, group: _Group, sighting: Sighting) -> bool:
        """An alert that may not is placed anew, as if it had never been pending."""
        return not sighting.alert.suppressed and (group.fired or not self._in_storm(sighting.alert.starts_at))

    def _member(self, key: str, sighting: Sighting) -> IncidentAlert:
        alert = sighting.alert
        return IncidentAlert(
            key=key,
            labels=dict(alert.labels),
            since=min(alert.starts_at, self._now),
            fired_at=sighting.fired_at,
            expression=alert.expression,
            summary=alert.annotations.get("summary", "")[:_SUMMARY_CHARACTERS],
            places=sorted(self._places(alert.labels)),
        )

    def _close_in_time(self, since: float) -> list[_Group]:
        window = self._settings.group_window
        return [
            g for g in self._groups if g.alerts and g.first - window <= since <= self._last_entry(g, g.latest)
        ]

    def _in_storm(self, since: float) -> bool:
        return sum(group.fired for group in self._close_in_time(since)) >= STORM_INCIDENTS

    def _place(self, alert: IncidentAlert) -> None:
        # Alerts that point at nothing can be related by their name alone.
        own = set(alert.places or [f"alert/{alert.name}"])
        nearby = own.union(*(self._neighbours.get(place, ()) for place in own))
        candidates = [group for group in self._close_in_time(alert.since) if alert.key not in group.alerts]
        storm = alert.fired_at is not None and self._in_storm(alert.since)
        related = [g for g in candidates if not g.places.isdisjoint(nearby) and (g.fired or not storm)]
        related.sort(key=lambda group: (group.places.isdisjoint(own), not group.fired, group.first))
        if storm:
            related += (group for group in candidates if group.incident.storm)
        if related:
            related[0].put(alert)
        elif alert.fired_at is not None or sum(not g.fired for g in self._groups) < MAX_PENDING_INCIDENTS:
            name = incident_id(alert.since, alert.key, {g.incident.id for g in self._groups}.__contains__)
            self._groups.append(_Group(Incident(id=name, started_at=alert.since, storm=storm)))
            self._groups[-1].put(alert)

    def _ended_if_over(self, incident: Incident) -> Incident:
        fired = [alert for alert in incident.alerts if alert.fired_at is not None]
        if not fired or any(alert.firing for alert in fired):
            return incident
        last = max(alert.resolved_at or self._now for alert in fired)
        if self._now - last < self._settings.close_after:
            return incident
        return incident.model_copy(update={"alerts": fired, "ended_at": last})


def _noting_relapse(before: Incident, after: Incident, active: Mapping[str, Sighting]) -> Incident:
    if after is before or before.lacks_cause or any(alert.firing for alert in before.alerts):
        return after
    resolved = [alert for alert in before.alerts if alert.resolved_at]
    firing = [active[alert.key] for alert in after.alerts if alert.firing]
    if not resolved or not firing:
        return after
    quiet_at = max(alert.resolved_at or 0.0 for alert in resolved)
    first = min(firing, key=lambda sighting: sighting.alert.starts_at)
    # An alert that was pending all along, or only out of our sight, tells of the old trouble.
    if first.fired_at is None or first.alert.starts_at <= quiet_at:
        return after
    since = min(first.alert.starts_at, first.fired_at)
    relapse = Relapse(before=resolved, quiet_at=quiet_at, since=since, fired_at=first.fired_at)
    return after.model_copy(update={"relapse": relapse})
