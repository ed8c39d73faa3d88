"""From the active alerts to incidents: which one an alert joins, and when an incident ends. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from connectors.alert import Alert, AlertEnd
from plugin.config.incidents import IncidentSettings
from plugin.incidents.late_alerts import noting_late_alerts
from plugin.incidents.merging import merged_by_cause
from plugin.incidents.model import Incident, incident_id

Places = Callable[[Mapping[str, str]], Collection[str]]
Neighbours = Mapping[str, Collection[str]]

# More unrelated incidents than this at once are a storm, and the rest of its alerts share one.
STORM_INCIDENTS = 5
# Further pending alerts wait until they fire: most never do, and each analysis costs Prometheus.
MAX_PENDING_INCIDENTS = 20
_SUMMARY_CHARACTERS = 500


def neighbours_along(edges: Iterable[tuple[str, str]]) -> Neighbours:
    """For each component, those that an edge joins it to, in either direction."""
    neighbours = defaultdict(set)
    for one, other in edges:
        if one and other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    return dict(neighbours)


def _places_of(alert: Alert) -> Collection[str]:
    """Returns the components that the alert points at, or else its name, by which it is then related."""
    return alert.places or (f"alert/{alert.name}",)


@dataclass
class _Group:
    """An open incident while its alerts are being changed."""

    incident: Incident
    alerts: dict[str, Alert] = field(default_factory=dict)
    places: set[str] = field(default_factory=set)
    first: float = float("inf")
    latest: float = float("-inf")
    fired: bool = False
    changed: bool = False

    def put(self, alert: Alert) -> None:
        self.alerts[alert.key] = alert
        self.places.update(_places_of(alert))
        self.first, self.latest = min(self.first, alert.starts_at), max(self.latest, alert.starts_at)
        self.fired |= alert.fired_at is not None
        self.changed = True

    @classmethod
    def of(cls, incident: Incident) -> "_Group":
        group = cls(incident)
        for alert in incident.alerts:
            group.put(alert)
        if incident.report and incident.report.verdict == "clear":
            group.places.update((incident.first_suspect, *incident.report.path))
        group.changed = False
        return group

    def result(self) -> Incident:
        return self.incident.with_alerts(self.alerts.values()) if self.changed else self.incident


class Grouping:
    """Updates the open incidents from the alerts that are active at the moment `now`."""

    def __init__(
        self, settings: IncidentSettings, places: Places, neighbours: Neighbours, now: float
    ) -> None:
        self._settings, self._places, self._neighbours, self._now = settings, places, neighbours, now
        self._groups: list[_Group] = []

    def advance(
        self,
        incidents: Collection[Incident],
        active: Mapping[str, Alert],
        *,
        may_resolve: bool = True,
        is_unseen: Callable[[str], bool] = lambda _: False,
    ) -> list[Incident]:
        """Returns the updated incidents, with those that just ended. An unchanged one is the same object.

        Pending-only incidents whose alerts went away are dropped. `may_resolve` is false while the
        sources have not been heard yet, as after a restart. `is_unseen` says of an alert's key
        whether it went away only because its source did.
        """
        counted = {key: alert for key, alert in active.items() if not self._is_background(alert)}

        def ending(key: str) -> AlertEnd:
            if key in active and key not in counted:
                return "background"
            return "unseen" if is_unseen(key) else "resolved"

        self._groups = [_Group.of(incident) for incident in sorted(incidents, key=lambda one: one.id)]
        held = {key for group in self._groups for key, alert in group.alerts.items() if not alert.resolved_at}
        for group in self._groups:
            self._follow(group, counted, held, ending if may_resolve else None)
        for key in sorted(counted.keys() - held, key=lambda key: (counted[key].starts_at, key)):
            if not counted[key].suppressed:
                self._place(self._member(counted[key]))
        after = (noting_late_alerts(g.incident, g.result(), counted) for g in self._groups if g.alerts)
        return merged_by_cause([self._ended_if_over(incident) for incident in after], self._now)

    def _is_background(self, alert: Alert) -> bool:
        """Whether the alert has been active for so long that it no longer counts."""
        return self._now - (alert.fired_at or alert.starts_at) > self._settings.standing_after

    def _follow(
        self,
        group: _Group,
        active: Mapping[str, Alert],
        held: set[str],
        ending: Callable[[str], AlertEnd] | None,
    ) -> None:
        """Updates the state of the group's alerts, and keeps `held` as the keys of those with an incident."""
        for key, alert in list(group.alerts.items()):
            seen = active.get(key)
            if alert.resolved_at:
                if seen is None or key in held or not self._may_return(group, alert.resolved_at, seen):
                    continue
                held.add(key)
            fires = seen is not None and seen.firing
            if alert.fired_at is None and (seen is None or (fires and not self._may_fire(group, seen))):
                del group.alerts[key]
                held.discard(key)
                group.changed = True
            elif seen and fires and not alert.firing:
                group.put(
                    replace(alert, state="firing", ends_at=None, fired_at=alert.fired_at or seen.fired_at)
                )
            elif alert.firing and not fires and ending:
                group.put(replace(alert, state=ending(key), ends_at=self._now))

    def _may_return(self, group: _Group, resolved_at: float, alert: Alert) -> bool:
        """Whether a resolved alert fires again soon enough to rejoin its incident."""
        in_time = alert.starts_at <= self._last_entry(group, max(resolved_at, group.latest))
        return in_time and not alert.suppressed

    def _last_entry(self, group: _Group, latest: float) -> float:
        """Returns the latest time at which an alert may begin and still join the group.

        It is also bounded from the group's first alert, or a steady trickle would make one incident for ever.
        """
        return min(latest + self._settings.group_window, group.first + self._settings.standing_after)

    def _may_fire(self, group: _Group, alert: Alert) -> bool:
        """Whether a pending alert stays in its group when it fires. If not, it is placed like a new one."""
        return not alert.suppressed and (group.fired or not self._in_storm(alert.starts_at))

    def _has_room_for_pending(self) -> bool:
        return sum(not group.fired for group in self._groups) < MAX_PENDING_INCIDENTS

    def _member(self, alert: Alert) -> Alert:
        """Returns the alert with only what an incident keeps of it, and with its components."""
        return Alert(
            labels=dict(alert.labels),
            starts_at=min(alert.starts_at, self._now),
            state=alert.state,
            annotations={"summary": alert.summary[:_SUMMARY_CHARACTERS]} if alert.summary else {},
            expression=alert.expression,
            fired_at=alert.fired_at,
            places=tuple(sorted(self._places(alert.labels))),
        )

    def _close_in_time(self, since: float) -> list[_Group]:
        window = self._settings.group_window
        return [
            g for g in self._groups if g.alerts and g.first - window <= since <= self._last_entry(g, g.latest)
        ]

    def _in_storm(self, since: float) -> bool:
        return sum(group.fired for group in self._close_in_time(since)) >= STORM_INCIDENTS

    def _place(self, alert: Alert) -> None:
        """Adds a new alert to the most closely related incident, or opens one for it."""
        own = set(_places_of(alert))
        nearby = own.union(*(self._neighbours.get(place, ()) for place in own))
        candidates = [g for g in self._close_in_time(alert.starts_at) if alert.key not in g.alerts]
        storm = alert.firing and self._in_storm(alert.starts_at)
        related = [g for g in candidates if not g.places.isdisjoint(nearby) and (g.fired or not storm)]
        related.sort(key=lambda group: (group.places.isdisjoint(own), not group.fired, group.first))
        if storm:
            related += (group for group in candidates if group.incident.storm)
        if related:
            related[0].put(alert)
        elif alert.firing or self._has_room_for_pending():
            name = incident_id(alert.starts_at, alert.key, {g.incident.id for g in self._groups}.__contains__)
            self._groups.append(_Group(Incident(id=name, started_at=alert.starts_at, storm=storm)))
            self._groups[-1].put(alert)

    def _ended_if_over(self, incident: Incident) -> Incident:
        if incident.firing or not incident.fired_alerts:
            return incident
        last = max(alert.resolved_at or self._now for alert in incident.fired_alerts)
        return incident if self._now - last < self._settings.close_after else incident.ended(last)
