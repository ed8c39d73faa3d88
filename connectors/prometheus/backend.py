"""Which product answers behind the Prometheus API."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from connectors.endpoint import Endpoint, cloud_of

PROMETHEUS = "Prometheus"
_MANAGED = {
    "sigv4": "Amazon Managed Service for Prometheus",
    "google": "Google Cloud Managed Service for Prometheus",
    "azure": "Azure Monitor managed service for Prometheus",
}


class BackendFeature(Enum):
    """What a backend may lack. Each value says so, and what is done in its place."""

    RULES = (
        "It lists no alerting rules, so none sets a threshold and an analysis cannot start while an alert "
        "is pending; name the rule files in the setting `rules`."
    )
    METADATA = "It has no metadata, so metrics' types come from the catalogue and from their names."
    HEAD_STATUS = (
        "It has no TSDB status of its own, so its series are counted, and a point is final only after 60 s."
    )
    STATISTICS = "It does not say what a query read, so the budget is charged from counts of the series."
    NAME_PATTERNS = "It matches metrics' names only exactly, so discovery takes more requests."
    LABEL_VALUES = "It lists no values of labels but `__name__`, so they are read from the series."
    INDEX_FILTERS = "It cannot list the metrics of one service, so a closer look counts all of them."


@dataclass(frozen=True)
class Backend:
    name: str = ""
    """Empty when the server does not tell."""
    version: str = ""

    def __str__(self) -> str:
        return f"{self.name} {self.version}".strip() or "a server with Prometheus's API"


def identify(endpoint: Endpoint, build: Mapping[str, Any] | None) -> Backend:
    """`build` is the answer of /api/v1/status/buildinfo, or None where that API is missing."""
    method = cloud_of(endpoint.url) or (endpoint.cloud_auth.method if endpoint.cloud_auth else "")
    if method in _MANAGED:
        return Backend(_MANAGED[method])
    if build is None:
        return Backend()
    version = str(build.get("version", ""))
    if application := build.get("application"):
        return Backend(str(application), version)
    if str(build.get("revision")).startswith("gmp/"):
        return Backend(_MANAGED["google"])
    if "goVersion" not in build:
        # The version that it gives is a Prometheus's, to please Grafana.
        return Backend("VictoriaMetrics")
    # The others answer in Prometheus's very form. But Prometheus has had this API only since 2.14.
    major = version.removeprefix("v").partition(".")[0]
    return Backend({"0": "Thanos", "1": "Cortex"}.get(major, PROMETHEUS), version)
