"""The faults that ended a moment ago. The signals still show them when the next one is analysed."""

from collections.abc import Collection

from plugin.incidents.late_alerts import early_part
from plugin.incidents.model import Incident
from plugin.signals.observation import Observation
from plugin.workflows.analyze.previous_incident import without_aftermath

# Longer than usual rate windows, and than the look back from an alert.
_LINGERS = 900.0
_MOST_USED, _MOST_KEPT = 3, 100


class RecentFaults:
    """Remembers when recent faults began and ended, to leave them out of the next one's baseline."""

    def __init__(self) -> None:
        self._spans: dict[str, tuple[float, float]] = {}

    def follow(self, incidents: Collection[Incident]) -> None:
        """Notes which of these open incidents have gone quiet. They stay open for a while after that."""
        spans = dict(self._spans)
        for incident in incidents:
            alerts = early_part(incident).alerts
            spans.pop(incident.id, None)
            if incident.report is None or any(alert.firing for alert in alerts):
                continue
            if resolved := [one.resolved_at for one in alerts if one.resolved_at and one.state == "resolved"]:
                spans[incident.id] = (incident.report.start, max(resolved))
        self._spans = dict(list(spans.items())[-_MOST_KEPT:])

    def left_out_of(self, observation: Observation, start: float) -> Observation:
        """The observation without what the faults just before `start` left in its signals."""
        spans = [span for span in self._spans.values() if start - _LINGERS < span[1] <= start]
        for began, quiet_at in sorted(sorted(spans, key=lambda span: span[1])[-_MOST_USED:]):
            observation = without_aftermath(observation, began, quiet_at, start)
        return observation
