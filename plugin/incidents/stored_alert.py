"""An alert's JSON, as incidents store and serve it. The code itself knows only `Alert`."""

from typing import Annotated

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from connectors.alert import Alert, AlertState
from plugin.workflows.analyze.report import Record


class IncidentAlert(Record):
    key: str = ""
    labels: dict[str, str]
    since: float
    """When it became pending, where that is known; else when it fired."""
    fired_at: float | None = None
    resolved_at: float | None = None
    standing: bool = False
    """It did not resolve at `resolved_at`, but had fired for longer than `incidents.standing_after`."""
    unseen: bool = False
    """It did not resolve at `resolved_at`, but could no longer be seen."""
    expression: str = ""
    summary: str = ""
    places: list[str] = []
    """The components and nodes that its labels point at."""


def _read(stored: IncidentAlert) -> Alert:
    state: AlertState = "pending" if stored.fired_at is None else "firing"
    if stored.resolved_at is not None:
        state = "background" if stored.standing else "unseen" if stored.unseen else "resolved"
    return Alert(
        labels=stored.labels,
        starts_at=stored.since,
        state=state,
        ends_at=stored.resolved_at,
        annotations={"summary": stored.summary} if stored.summary else {},
        expression=stored.expression,
        fired_at=stored.fired_at,
        places=tuple(stored.places),
    )


def _written(alert: Alert) -> IncidentAlert:
    return IncidentAlert(
        key=alert.key,
        labels=dict(alert.labels),
        since=alert.starts_at,
        fired_at=alert.fired_at,
        resolved_at=alert.resolved_at,
        standing=alert.state == "background",
        unseen=alert.state == "unseen",
        expression=alert.expression,
        summary=alert.summary,
        places=list(alert.places),
    )


StoredAlert = Annotated[
    Alert,
    GetPydanticSchema(
        lambda _, handler: core_schema.no_info_wrap_validator_function(
            lambda value, validate: value if isinstance(value, Alert) else _read(validate(value)),
            handler.generate_schema(IncidentAlert),
            serialization=core_schema.plain_serializer_function_ser_schema(
                _written, return_schema=handler.generate_schema(IncidentAlert)
            ),
        )
    ),
]
