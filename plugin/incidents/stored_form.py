"""An incident as a row of the store."""

from datetime import UTC, datetime

from plugin.incidents.late_alerts import early_part
from plugin.incidents.model import Incident
from plugin.incidents.similar import precedent_of
from plugin.store.database import IncidentRow

_SEARCHED_SUSPECTS, _SEARCHED_CHARACTERS = 3, 8_000


def row_of(incident: Incident) -> IncidentRow:
    incident = early_part(incident)
    precedent = precedent_of(incident)
    return IncidentRow(
        id=incident.id,
        started_at=incident.started_at,
        ended_at=incident.ended_at,
        merged_into=incident.merged_into,
        feedback=("right" if incident.feedback.right else "wrong") if incident.feedback else None,
        summary=incident.summary().model_dump_json(),
        words=_words(incident),
        precedent=precedent.model_dump_json() if precedent else None,
        # An alert's key follows from its labels.
        body=incident.with_rounded_plots().model_dump_json(exclude={"alerts": {"__all__": {"key"}}}),
    )


def _words(incident: Incident) -> str:
    """Returns the text that a search for incidents looks in."""
    day = f"{datetime.fromtimestamp(incident.started_at, UTC):%Y-%m-%d}"
    words = [incident.id, day, incident.title, incident.cause, incident.first_suspect, *incident.fixed]
    if incident.feedback:
        words += (incident.feedback.cause, incident.feedback.note)
    if incident.report and incident.first_suspect:
        words += (one.component for one in incident.report.suspects[:_SEARCHED_SUSPECTS] if one.notable)
    alerts = incident.fired_alerts
    words += (alert.name for alert in alerts)
    words += (word for alert in alerts for word in (*alert.places, *alert.labels.values()))
    return "\n".join(dict.fromkeys([*words, *incident.merged_ids]))[:_SEARCHED_CHARACTERS]
