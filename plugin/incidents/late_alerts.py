"""Decides whether alerts that join an incident late, or after it went quiet, belong to the same fault."""

from collections.abc import Mapping
from dataclasses import replace

from connectors.alert import Alert
from plugin.incidents.causes import first_suspect_of, is_same_cause
from plugin.incidents.model import Incident, LateAlerts, incident_id
from plugin.workflows.analyze.report import Report

LATE_AFTER = 60.0
"""An alert that begins this long after an incident's latest one may be about another fault."""


def noting_late_alerts(before: Incident, after: Incident, active: Mapping[str, Alert]) -> Incident:
    """Returns `after`, marked if the alerts that fired since `before` need an analysis of their own."""
    if after is before or before.lacks_cause or not (earlier := before.fired_alerts):
        return after
    firing = {alert.key for alert in earlier if alert.firing}
    new = [active[alert.key] for alert in after.alerts if alert.firing and alert.key not in firing]
    first = min(new, key=lambda alert: alert.starts_at, default=None)
    if first is None or first.fired_at is None or (firing and before.storm):
        return after
    quiet_at = None if firing else max(alert.resolved_at or 0.0 for alert in earlier)
    # An alert that was pending all along, or only out of our sight, tells of the old trouble.
    if first.starts_at <= (quiet_at or max(alert.starts_at for alert in earlier) + LATE_AFTER):
        return after
    since = min(first.starts_at, first.fired_at)
    return after.with_late_alerts(
        LateAlerts(before=earlier, quiet_at=quiet_at, since=since, fired_at=first.fired_at)
    )


def early_part(incident: Incident) -> Incident:
    """Returns the incident without its late alerts.

    This is what is stored, so that a restart notices and analyses them again.
    """
    if incident.late is None:
        return incident
    now = {alert.key: alert for alert in incident.alerts}
    alerts = [now[alert.key] if alert.firing else alert for alert in incident.late.before]
    return incident.with_alerts(alerts).with_late_alerts(None)


def late_part(incident: Incident) -> Incident:
    """The late alerts as an incident of their own."""
    late = incident.late
    if late is None:
        return incident
    early = {alert.key: alert for alert in early_part(incident).alerts}
    alerts = [
        replace(alert, starts_at=late.since, fired_at=late.fired_at) if alert.key in early else alert
        for alert in incident.alerts
        if alert != early.get(alert.key)
    ]
    own = Incident(id="", started_at=late.since, storm=incident.storm).with_alerts(alerts)
    return own.renamed(incident_id(late.since, own.fired_alerts[0].key))


def is_same_fault(incident: Incident, late_report: Report, cause_persists: bool) -> bool:
    """Whether the late alerts belong to the incident, going by their own analysis."""
    was, now = first_suspect_of(incident.report), first_suspect_of(late_report)
    still_firing = incident.late is not None and incident.late.quiet_at is None
    if now is None:
        # A cause that never went away is no news, so a report that finds nothing confirms it.
        return still_firing or cause_persists or was is None
    if was is None:
        # A noisy alert must not hide the next fault. If they do share a cause, the two merge again.
        return False
    if is_same_cause(was, now):
        return True
    # While the first fault lasts it can claim new victims, and only a clear cause elsewhere tells otherwise.
    elsewhere = late_report.verdict == "clear" and was.component != now.component
    return still_firing and cause_persists and not elsewhere
