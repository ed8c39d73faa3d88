"""Grafana's annotations and dashboards, through grafana-client on our own session."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar, cast
from urllib.parse import quote, urlsplit

import requests

from connectors.endpoint import Endpoint
from connectors.errors import ForbiddenError, NotFoundError, RefusedError, ServerError, TooExpensiveError
from connectors.http import Session, parse_json

# Far more than anyone can read in one time range. Grafana cannot page a search.
MOST_FOUND = 5000

_RIGHTS = {"annotations:create": "canAdd", "annotations:write": "canEdit", "annotations:delete": "canDelete"}
_ORGANISATION_SCOPES = {"*", "annotations:*", "annotations:type:*", "annotations:type:organization"}

T = TypeVar("T")


@dataclass(frozen=True)
class Annotation:
    """Times are Unix seconds. Grafana shows `text` as HTML, so whoever builds it escapes users' text."""

    start: float
    end: float
    text: str
    tags: tuple[str, ...] = ()
    dashboard_uid: str = ""
    """Empty for one that belongs to the whole organisation."""
    panel_id: int = 0
    id: int = 0


@dataclass(frozen=True)
class Site:
    version: str
    root_url: str
    """Where Grafana believes that people reach it; `http://localhost:3000` unless it was told."""


class Grafana:
    """A client for one Grafana.

    Every failure is a ServerError. Nothing is retried, and a write that failed may have landed.
    """

    def __init__(self, endpoint: Endpoint, org_id: int | None = None) -> None:
        from grafana_client.api import GrafanaApi

        self.endpoint = endpoint
        self.before_annotating: Callable[[], None] = lambda: None
        """Called just before an annotation is created, updated or deleted. It may raise to prevent that."""
        self._api = cast(Any, GrafanaApi(timeout=endpoint.timeout))
        # The library's own session follows redirects, and has no deadline on a whole answer.
        self._api.client.s.close()
        self._api.client.s = GrafanaSession(endpoint, org_id)
        self._api.client.url = f"{endpoint.url}/api"

    def site(self) -> Site:
        return self._read(
            self._api.client.GET("/frontend/settings"),
            lambda found: Site(str(found["buildInfo"]["version"]), str(found.get("appUrl", "")).rstrip("/")),
        )

    def missing_rights(self, dashboard_uid: str) -> list[str] | None:
        """What the account lacks to annotate that dashboard, or without one the organisation.

        Nothing is written. None where Grafana does not tell.
        """
        if dashboard_uid:
            answer = self._api.dashboard.get_dashboard(quote(dashboard_uid, safe=""))
            return self._read(answer, _missing_on_dashboard)
        try:
            answer = self._api.client.GET("/access-control/user/permissions")
        except (NotFoundError, ForbiddenError):
            return None
        return self._read(answer, _missing_in_organisation)

    def find(self, tags: Sequence[str], start: float, end: float) -> list[Annotation]:
        """Returns the annotations that have all the tags and touch the interval, the latest end first."""
        answer = self._api.annotations.find_annotations(
            # Grafana ignores the interval unless both ends are above zero.
            time_from=_milliseconds(start),
            time_to=_milliseconds(end),
            # The library puts tags into the URL as they are.
            tags=[quote(tag, safe="") for tag in tags],
            ann_type="annotation",
            limit=MOST_FOUND,
        )
        found = self._read(answer, _annotations)
        if len(found) >= MOST_FOUND:
            raise TooExpensiveError(
                f"{self.endpoint} holds over {MOST_FOUND:,} annotations tagged {', '.join(tags)} "
                "in one interval; delete some."
            )
        return found

    def create(self, annotation: Annotation) -> int:
        """Creates the annotation, and returns its id.

        Grafana may take an unknown dashboard for none, so ask `has_dashboard` first.
        """
        self.before_annotating()
        answer = self._api.annotations.add_annotation(
            dashboard_uid=annotation.dashboard_uid or None,
            panel_id=annotation.panel_id or None,
            **_content(annotation),
        )
        return self._read(answer, lambda found: int(found["id"]))

    def update(self, annotation: Annotation) -> None:
        """Replaces the times, text and tags of the one with that id. It cannot move to another dashboard."""
        self.before_annotating()
        self._acknowledged(
            self._api.annotations.partial_update_annotation(annotation.id, **_content(annotation))
        )

    def delete(self, annotation_id: int) -> None:
        self.before_annotating()
        self._acknowledged(self._api.annotations.delete_annotations_by_id(annotation_id))

    def has_dashboard(self, uid: str) -> bool:
        """Whether the dashboard exists and the account may see it."""
        return self.dashboard_created(uid) is not None

    def dashboard_created(self, uid: str) -> float | None:
        """When this Grafana first stored it, or 0 if it does not say; None without that dashboard."""
        try:
            answer = self._api.dashboard.get_dashboard(quote(uid, safe=""))
        except (NotFoundError, ForbiddenError):
            return None
        return self._read(answer, _created)

    def ensure_folder(self, uid: str, title: str) -> str:
        """The uid of the top-level folder with that uid or title, which is made if need be."""
        folders = self._read(
            self._api.folder.get_all_folders(), lambda found: {str(f["uid"]): f["title"] for f in found}
        )
        for known in sorted(folders, key=lambda known: known != uid):
            if known == uid or folders[known] == title:
                return known
        try:
            answer = self._api.folder.get_folder(quote(uid, safe=""))
        except (NotFoundError, ForbiddenError):
            answer = self._api.folder.create_folder(title, uid)
        return self._read(answer, lambda found: str(found["uid"]))

    def upload(self, dashboard: Mapping[str, Any], folder_uid: str) -> None:
        """Replaces the dashboard that has the same uid."""
        body = {"dashboard": {**dashboard, "id": None}, "folderUid": folder_uid, "overwrite": True}
        self._read(self._api.dashboard.update_dashboard(body), lambda found: found["uid"])

    def _acknowledged(self, answer: Any) -> None:
        self._read(answer, lambda found: found["message"])

    def _read(self, answer: Any, pick: Callable[[Any], T]) -> T:
        try:
            return pick(answer)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise RefusedError(
                f"{self.endpoint.url} does not answer as Grafana does; check the URL."
            ) from None


class GrafanaSession(Session):
    """The session that grafana-client sends with. It returns only answers that are whole JSON."""

    def __init__(self, endpoint: Endpoint, org_id: int | None) -> None:
        super().__init__(endpoint)
        self.headers["Accept"] = "application/json"
        if org_id:
            self.headers["X-Grafana-Org-Id"] = str(org_id)

    def request(self, method: Any, url: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        response = super().request(method, url, **options)
        parse_json(self.endpoint, response)
        # The library would return JSON that a proxy has labelled as text unparsed.
        response.headers["Content-Type"], response.encoding = "application/json", "utf-8"
        return response

    def error_for(self, response: requests.Response) -> ServerError:
        error = super().error_for(response)
        if isinstance(error, ForbiddenError):
            return ForbiddenError(f"{self.describe(response)}; give the account the Editor role.")
        if response.status_code == 401 and self.endpoint.bearer_token:
            return RefusedError(f"{error} A Grafana without persistence loses its tokens with its pod.")
        # Every Grafana has /api/NAME, and only what lies below it can be missing.
        if isinstance(error, NotFoundError) and urlsplit(response.url).path.split("/")[-2] == "api":
            return NotFoundError(f"{self.describe(response)}; check the sub-path in grafana.url.")
        return error


def _created(answer: Any) -> float | None:
    if not answer["dashboard"]:
        return None
    created = (answer.get("meta") or {}).get("created")
    return max(0.0, datetime.fromisoformat(created).timestamp()) if created else 0.0


def _missing_on_dashboard(answer: Any) -> list[str] | None:
    meta = answer["meta"]
    if not meta.get("annotationsPermissions"):
        return None
    allowed = meta["annotationsPermissions"]["dashboard"]
    missing = [right for right, flag in _RIGHTS.items() if not allowed.get(flag)]
    # Older Grafanas grant a Viewer those rights, and then ask for this one too.
    return missing or ([] if meta.get("canEdit") else ["dashboards:write"])


def _missing_in_organisation(scopes: Any) -> list[str]:
    return [right for right in _RIGHTS if _ORGANISATION_SCOPES.isdisjoint(scopes.get(right) or ())]


def _milliseconds(seconds: float) -> int:
    return max(round(seconds * 1000), 1)


def _content(annotation: Annotation) -> dict[str, Any]:
    # Left without tags, the library sends an empty list, which clears them.
    return {
        "time_from": _milliseconds(annotation.start),
        "time_to": _milliseconds(annotation.end),
        "text": annotation.text,
        "tags": list(annotation.tags),
    }


def _annotations(items: Any) -> list[Annotation]:
    """Returns the annotations in Grafana's answer, each once.

    Grafana reads in pages, and one that is written meanwhile can be in two.
    """
    # Taking another server's `{}` for "none yet" would create them twice.
    if not isinstance(items, list):
        raise TypeError
    return [
        Annotation(
            start=item["time"] / 1000,
            end=(item.get("timeEnd") or item["time"]) / 1000,
            text=str(item.get("text") or ""),
            tags=tuple(map(str, item.get("tags") or ())),
            dashboard_uid=str(item.get("dashboardUID") or ""),
            panel_id=int(item.get("panelId") or 0),
            id=int(item["id"]),
        )
        for item in {item["id"]: item for item in items}.values()
    ]
