"""Small alerts, reports and incidents for the tests of the service."""

from dataclasses import replace

from connectors.alert import Alert
from plugin.config.incidents import IncidentSettings
from plugin.incidents.grouping import Grouping
from plugin.incidents.model import Incident
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect

T0 = 1_700_000_000.0


def alert(name="Slow", at=T0, state="firing", ends_at=None, **labels):
    return Alert({"alertname": name, **labels}, at, state, ends_at)


def report(*components, verdict="clear", onset=T0):
    suspects = [
        Suspect(
            component=component,
            score=1 / rank,
            series=[SeriesEvidence(id=f"cpu{rank}", onset=onset, before=0.2, during=0.9, label="CPU")],
        )
        for rank, component in enumerate(components, 1)
    ]
    return Report(start=T0, end=T0 + 60, verdict=verdict, suspects=suspects)


def fired(name="Slow", at=T0, until=None, *, pending_since=None, summary="", places=(), **labels):
    """An incident's alert, which fired at `at` and resolved at `until`."""
    return Alert(
        {"alertname": name, **labels},
        pending_since or at,
        "resolved" if until else "firing",
        until,
        {"summary": summary} if summary else {},
        fired_at=at,
        places=places,
    )


def incident(name="i1", *, fired=True, at=T0, **fields):
    member = alert(at=at, state="firing" if fired else "pending", of=name)
    return Incident(**{"id": name, "started_at": at, "alerts": list(active(member).values()), **fields})


def active(*alerts):
    """As the service's list of active alerts gives them."""
    return {one.key: replace(one, fired_at=one.starts_at if one.firing else None) for one in alerts}


def places(labels):
    return {labels[name] for name in ("service", "node") if name in labels}


def step(incidents, now, *alerts, neighbours=None, **options):
    return Grouping(IncidentSettings(), places, neighbours or {}, now).advance(
        incidents, active(*alerts), **options
    )
