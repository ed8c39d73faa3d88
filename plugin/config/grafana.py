"""How to reach Grafana, and where annotations go."""

from pydantic import Field

from plugin.config.base import Duration
from plugin.config.servers import OneServer


class GrafanaSettings(OneServer):
    """The Grafana to annotate. Give it the token of a service account with the Editor role."""

    kind = "Grafana"

    dashboard_uid: str = Field(default="foreshock-incidents", pattern=r"^[A-Za-z0-9_-]{0,40}$")
    """The dashboard to annotate. If this is empty or the dashboard does not exist, annotations are
    organisation-wide."""
    org_id: int | None = Field(default=None, ge=1)
    """The organisation's ID, if the user belongs to several. A token does not need it."""
    timeout: Duration = Field(default=10.0, gt=0)
    """How long to wait for one request."""
