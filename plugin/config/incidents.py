"""Which alerts count, and how they become incidents."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from connectors.promql import parse_matchers
from plugin.config.base import Duration, Section


def _listed(value: object) -> object:
    return ([value] if value.strip() else []) if isinstance(value, str) else value


def _parsable(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        parse_matchers(text)
    return texts


Matchers = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_parsable)]


class AlertSettings(Section):
    """Which alerts are analysed and get a cause."""

    matchers: Matchers = ('severity!~"(?i)none|info"',)
    """Only alerts that match all these label matchers are analysed. The default also matches an alert that
    has no severity."""
    max_reposts: int = Field(default=120, ge=1)
    """How many times an hour Foreshock may post one alert to one Alertmanager replica. It posts again
    because each resend by Prometheus removes the cause."""


class IncidentSettings(Section):
    """How alerts are grouped into incidents, and how long incidents are kept."""

    group_window: Duration = Field(default=600.0, gt=0)
    """A new alert joins a related incident if that incident's latest alert began within this time."""
    close_after: Duration = 60.0
    """An incident ends when none of its alerts has fired for this long."""
    standing_after: Duration = Field(default=6 * 3600.0, gt=0)
    """An alert that has fired for longer than this is ignored: it opens no incident and keeps none open."""
    retention: Duration = Field(default=90 * 86400.0, gt=0)
    """How long an ended incident is kept."""
