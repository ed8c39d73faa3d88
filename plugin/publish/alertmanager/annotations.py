"""The three annotations that an incident's alerts carry: `foreshock_cause`, `_evidence` and `_url`."""

from collections.abc import Callable, Mapping

from connectors.alert import Alert
from connectors.safe_text import printable
from plugin.incidents.active_alerts import ActiveAlerts
from plugin.incidents.model import Incident
from plugin.incidents.repository import IncidentRepository
from plugin.render.incident.headline import cause_line, evidence_text
from plugin.workflows.analyze.phrases import short

CAUSE, EVIDENCE, URL = "foreshock_cause", "foreshock_evidence", "foreshock_url"
_MOST_NAMED = 3


def annotations_of(incident: Incident, url: str) -> dict[str, str]:
    """Returns the annotations for the incident's alerts; none until it has been analysed.

    Without a `url`, that annotation is left out.
    """
    if incident.report is None:
        return {}
    evidence = [evidence_text(incident.report)]
    if remaining := incident.remaining:
        names = ", ".join(map(short, (incident.fixed or remaining.recovered)[:_MOST_NAMED]))
        done = "Marked fixed" if incident.fixed else "Recovered"
        evidence.append(f"{done}: {names}. What remains: {cause_line(remaining)}")
    evidence += (earlier.text for earlier in incident.seen_before[:1])
    texts = {CAUSE: incident.cause, EVIDENCE: "\n".join(filter(None, evidence)), URL: url}
    return {name: printable(text) for name, text in texts.items() if text}


class AlertAnnotations:
    """Looks up the annotations for an alert as Alertmanager holds it."""

    def __init__(
        self,
        active: ActiveAlerts,
        incidents: IncidentRepository,
        link: Callable[[Incident], str],
        clock: Callable[[], float],
    ) -> None:
        self._active, self._incidents, self._link, self._clock = active, incidents, link, clock
        self._worded: dict[str, tuple[Incident, dict[str, str]]] = {}

    def incident_of(self, sent: Alert) -> Incident | None:
        return self._incidents.of_alert(self._active.still_firing(sent, self._clock()) or "")

    def of(self, sent: Alert) -> Mapping[str, str]:
        """Returns the alert's annotations; none if it has no analysis yet, is not ours, or has resolved."""
        incident = self.incident_of(sent)
        if incident is None:
            return {}
        known = self._worded.get(incident.id)
        if known is None or known[0] is not incident:
            known = (incident, annotations_of(incident, self._link(incident)))
            still_open = {one.id for one in self._incidents.open()}
            kept = {name: entry for name, entry in self._worded.items() if name in still_open}
            self._worded = kept | {incident.id: known}
        return known[1]
