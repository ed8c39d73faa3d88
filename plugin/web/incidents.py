"""/api/v1/incidents"""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat

from connectors.errors import InputError
from connectors.times import parse_time
from plugin.incidents.model import HitRate, Incident, IncidentSummary
from plugin.incidents.repository import Edit
from plugin.service.runtime import Runtime

MAX_NAME = 500
_MAX_QUERY, _MAX_NOTE = 20_000, 2_000

Time = Annotated[str, Field(max_length=100, description="Unix seconds, RFC 3339 or `now-15m`.")]


class Problem(BaseModel):
    detail: str


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's description of these error statuses, which are JSON whatever the route returns."""
    return {
        status: {"content": {"application/json": {"schema": Problem.model_json_schema()}}}
        for status in statuses
    }


class RequestBody(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Interval(RequestBody):
    start: StrictFloat | str
    """Unix seconds, RFC 3339 or `now-15m`."""
    end: StrictFloat | str = "now"
    alert: str | None = Field(default=None, min_length=1, max_length=_MAX_QUERY)
    """The symptom: PromQL, or the name of an alerting rule."""


class Fix(RequestBody):
    component: str | None = Field(default=None, min_length=1, max_length=MAX_NAME)
    """One of the incident's suspects; by default the first that is not yet marked."""


class Judgement(RequestBody):
    right: StrictBool
    """Whether the first suspect was where it started; if nothing was found, whether that was right."""
    cause: str = Field(default="", max_length=MAX_NAME)
    """Where it really started, if not."""
    note: str | None = Field(default=None, max_length=_MAX_NOTE)
    """What fixed it. It is shown when a like incident happens. If it is left out, an earlier note stays."""


class IncidentList(BaseModel):
    incidents: list[IncidentSummary]
    hit_rate: HitRate


def found(incident: Incident | None) -> Incident:
    if incident is None or not incident.fired:
        raise HTTPException(404, "There is no such incident; it may have passed its retention.")
    return incident


def incident_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(prefix="/api/v1/incidents", tags=["incidents"])
    incidents = runtime.incidents

    def change(incident_id: str, edit: Edit) -> Incident:
        return found(incidents.change(found(incidents.get(incident_id)).id, edit))

    @router.get("")
    def list_incidents(
        state: Literal["all", "open", "ended"] = "all",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
        q: Annotated[str, Query(max_length=MAX_NAME)] = "",
        since: Annotated[Time, Query(alias="from")] = "",
        until: Annotated[Time, Query(alias="to")] = "",
    ) -> IncidentList:
        """The incidents, newest first, and the share of judged ones whose first suspect was right.

        Each word of `q` must occur in an alert's labels, a suspect, the feedback, the id or the date.
        `from` and `to` keep the incidents that were open at some time between them.
        """
        now = runtime.prometheus.now()
        first, last = (parse_time(at, now, runtime.settings.zone) if at else None for at in (since, until))
        if first is not None and last is not None and last < first:
            raise InputError("`to` lies before `from`.")
        is_open = None if state == "all" else state == "open"
        listed = incidents.summaries(
            limit, offset, is_open=is_open, active_since=first, started_until=last, text=q
        )
        return IncidentList(incidents=listed, hit_rate=incidents.hit_rate())

    @router.post("", status_code=201, responses=problems(502))
    def analyze_interval(interval: Interval) -> Incident:
        """Analyses any interval that Prometheus still holds, and keeps the result as an incident."""
        now = runtime.prometheus.now()
        start, end = (
            parse_time(str(at), now, runtime.settings.zone) for at in (interval.start, interval.end)
        )
        return runtime.requested_analyses.analyse(start, end, interval.alert)

    @router.get("/{incident_id}", responses=problems(404))
    def get_incident(incident_id: str) -> Incident:
        """One incident. If it was merged into another, that other one."""
        return found(incidents.get(incident_id))

    @router.post("/{incident_id}/fixed", responses=problems(404))
    def mark_fixed(incident_id: str, fix: Fix | None = None) -> Incident:
        """Marks a component as fixed. `report` keeps the first cause; `remaining` ranks what is left."""
        incident = change(incident_id, lambda now: now.marked_fixed(fix.component if fix else None))
        runtime.analyst.find_what_remains(incident)
        runtime.changed()
        return found(incidents.get(incident.id))

    @router.post("/{incident_id}/feedback", responses=problems(404))
    def give_feedback(incident_id: str, judgement: Judgement) -> Incident:
        """Records "right" or "wrong, it was X". A later judgement replaces an earlier one."""
        before = found(incidents.get(incident_id))
        incident = change(
            before.id,
            lambda now: now.judged(
                judgement.right, runtime.prometheus.now(), judgement.cause, judgement.note
            ),
        )
        if incident.confirmed_cause != (before.confirmed_cause if before.feedback else before.first_suspect):
            runtime.explainer.renew(incident.id)
        runtime.changed()
        return incident

    return router
