"""An alert fires in an incident that had gone quiet. Only analysis tells whether it is the same trouble."""

from collections.abc import Sequence

import numpy as np

from connectors.frame import Frame
from plugin.incidents.model import Incident, Relapse, incident_id
from plugin.workflows.analyze.report import Report, Suspect


def as_own_incident(incident: Incident, relapse: Relapse) -> Incident:
    """What has happened since the quiet, without what came before."""
    earlier = {alert.key: alert for alert in relapse.before}
    anew = {"since": relapse.since, "fired_at": relapse.fired_at}
    alerts = [
        alert.model_copy(update=anew) if alert.key in earlier else alert
        for alert in incident.alerts
        if alert != earlier.get(alert.key)
    ]
    alerts.sort(key=lambda alert: (alert.since, alert.key))
    name = incident_id(relapse.since, alerts[0].key)
    return Incident(id=name, started_at=relapse.since, storm=incident.storm, alerts=alerts)


def as_if_still_quiet(incident: Incident) -> Incident:
    """What is stored. After a restart, the alerts that returned are then noticed, and analysed, again."""
    if incident.relapse is None:
        return incident
    return incident.model_copy(update={"alerts": incident.relapse.before, "relapse": None})


def cause_persists(incident: Incident, frame: Frame) -> bool:
    """Whether the newest point of its first suspect's best signal is still more like the fault than not."""
    suspect = _first_suspect(incident.report) if incident.report else None
    if suspect is None or (row := frame.row_of.get(suspect.series[0].id)) is None or frame.unknown[row, -1]:
        return False
    series, value = suspect.series[0], frame.values[row, -1]
    if series.before is None or series.during is None:
        return bool(np.isnan(value)) == (series.during is None)
    return bool(abs(value - series.during) < abs(value - series.before))


def settled(
    incidents: Sequence[Incident], name: str, report: Report, now: float, persists: bool
) -> list[Incident]:
    """The open incidents, once `report` has said what caused the relapse of the one with that id."""
    after = []
    for incident in incidents:
        relapse = incident.relapse
        if incident.id != name or relapse is None:
            after.append(incident)
        elif incident.report is None or _is_same_trouble(incident.report, report, persists):
            after.append(incident.model_copy(update={"relapse": None}))
        else:
            over = {"relapse": None, "alerts": relapse.before, "ended_at": relapse.quiet_at}
            new = as_own_incident(incident, relapse).model_copy(update={"report": report, "analysed_at": now})
            after += [incident.model_copy(update=over), new]
    return after


def _is_same_trouble(old: Report, new: Report, persists: bool) -> bool:
    """A cause that never went away is no news, so then a report that finds nothing confirms the old one."""
    was, now = _first_suspect(old), _first_suspect(new)
    if now is None:
        return persists or was is None
    if was is None or was.component != now.component:
        return False
    return _shows_evidence_of(was, now) and _shows_evidence_of(now, was)


def _shows_evidence_of(one: Suspect, other: Suspect) -> bool:
    return other.series[0].id in {series.id for series in one.series if series.onset is not None}


def _first_suspect(report: Report) -> Suspect | None:
    standing = (suspect for suspect in report.suspects if suspect.component not in report.recovered)
    return None if report.verdict == "none" else next(standing, None)
