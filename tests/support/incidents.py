"""Small alerts, reports and incidents for the tests of the service."""

from connectors.alert import Alert
from plugin.config.incidents import IncidentSettings
from plugin.incidents.active_alerts import Sighting
from plugin.incidents.grouping import Grouping
from plugin.incidents.model import Incident, IncidentAlert
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect

T0 = 1_700_000_000.0


def alert(name="Slow", at=T0, state="firing", ends_at=None, **labels):
    return Alert({"alertname": name, **labels}, at, state, ends_at)


def report(*components, verdict="clear"):
    suspects = [
        Suspect(
            component=component,
            score=1 / rank,
            series=[SeriesEvidence(id=f"cpu{rank}", onset=T0, before=0.2, during=0.9, label="CPU")],
        )
        for rank, component in enumerate(components, 1)
    ]
    return Report(start=T0, end=T0 + 60, verdict=verdict, suspects=suspects)


def incident(name="i1", *, fired=True, at=T0, **fields):
    member = IncidentAlert(
        key=f"{name}-key", labels={"alertname": "Slow"}, since=at, fired_at=at if fired else None
    )
    return Incident(**{"id": name, "started_at": at, "alerts": [member], **fields})


def places(labels):
    return {labels[name] for name in ("service", "node") if name in labels}


def step(incidents, now, *alerts, neighbours=None, **options):
    active = {one.key: Sighting(one, one.starts_at if one.state == "firing" else None) for one in alerts}
    return Grouping(IncidentSettings(), places, neighbours or {}, now).advance(incidents, active, **options)
