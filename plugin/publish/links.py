"""Builds the links to an incident's page and to its dashboard."""

import re
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlencode, urlsplit

from plugin.config import Settings

_EVERY_ADDRESS = ("0.0.0.0", "::")
_INSIDE = re.compile(r"\.(svc|pod)(\.|$)|\.(cluster\.local|localhost|localdomain|consul|docker\.internal)$")
_SHOWN_BEFORE = 1800.0


def incident_url(settings: Settings, incident_id: str) -> str:
    """Returns the URL of the incident's page; empty when no address of ours is known to work."""
    if settings.external_url:
        return f"{settings.external_url}/incidents/{incident_id}"
    if settings.address[0] not in _EVERY_ADDRESS:
        return f"http://{settings.listen}/incidents/{incident_id}"
    return ""


def dashboard_url(root: str, uid: str, org_id: int | None, incident_id: str, started_at: float) -> str:
    """The incident on a Grafana dashboard, for a page that cannot link to ours."""
    query: dict[str, object] = {"orgId": org_id} if org_id else {}
    shown = {"from": round((started_at - _SHOWN_BEFORE) * 1000), "to": "now", "var-incident": incident_id}
    return f"{root}/d/{uid}?{urlencode(query | shown)}"


def people_can_open(url: str) -> bool:
    """Whether a browser is likely to reach the URL from outside the cluster or machine."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    host = (parts.hostname or "").rstrip(".")
    if parts.scheme not in ("http", "https") or "@" in parts.netloc:
        return False
    with suppress(ValueError):
        return ip_address(host).is_global
    # Over plain HTTP, two labels are far more often `service.namespace` than a domain.
    return host.count(".") >= (1 if parts.scheme == "https" else 2) and not _INSIDE.search(host)
