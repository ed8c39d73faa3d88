"""/api/v1/incidents"""

import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat

from connectors.errors import InputError
from connectors.times import parse_time
from plugin.incidents.model import Feedback, HitRate, Incident, IncidentSummary
from plugin.service.jobs.analyze_request import OnDemand
from plugin.service.runtime import Runtime

_MAX_NAME, _MAX_QUERY = 500, 20_000


class Problem(BaseModel):
    detail: str


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`. Errors are JSON even where the route's own answer is not."""
    return {
        status: {"content": {"application/json": {"schema": Problem.model_json_schema()}}}
        for status in statuses
    }


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Interval(_Request):
    start: StrictFloat | str
    """Unix seconds, RFC 3339 or `now-15m`."""
    end: StrictFloat | str = "now"
    alert: str | None = Field(default=None, min_length=1, max_length=_MAX_QUERY)
    """The symptom: PromQL, or the name of an alerting rule."""


class Fix(_Request):
    component: str | None = Field(default=None, min_length=1, max_length=_MAX_NAME)
    """One of the incident's suspects; by default the first that is not yet marked."""


class Judgement(_Request):
    right: StrictBool
    """Whether the first suspect was where the trouble started."""
    cause: str = Field(default="", max_length=_MAX_NAME)
    """Where it really started, if not."""


class IncidentList(BaseModel):
    incidents: list[IncidentSummary]
    hit_rate: HitRate


def found(incident: Incident | None) -> Incident:
    if incident is None or not incident.fired:
        raise HTTPException(404, "There is no such incident; it may have passed its retention.")
    return incident


def incident_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(prefix="/api/v1/incidents", tags=["incidents"])
    ledger, on_demand = runtime.ledger, OnDemand(runtime)

    @router.get("")
    def list_incidents(
        state: Literal["all", "open", "ended"] = "all",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> IncidentList:
        """Newest first, with the share of judged incidents in which the first suspect was right."""
        summaries = ledger.summaries(limit, offset, is_open=None if state == "all" else state == "open")
        return IncidentList(incidents=summaries, hit_rate=ledger.hit_rate())

    @router.post("", status_code=201, responses=problems(502))
    def analyze_interval(interval: Interval) -> Incident:
        """Analyses any interval that Prometheus still holds, and keeps the result as an incident."""
        now = time.time()
        start, end = (
            parse_time(str(at), now, runtime.settings.zone) for at in (interval.start, interval.end)
        )
        return on_demand.analyse(start, end, interval.alert)

    @router.get("/{incident_id}", responses=problems(404))
    def get_incident(incident_id: str) -> Incident:
        return found(ledger.get(incident_id))

    @router.post("/{incident_id}/fixed", responses=problems(404))
    def mark_fixed(incident_id: str, fix: Fix | None = None) -> Incident:
        """An open incident is analysed again within seconds, for the roots of what remains."""
        component = _suspect_to_fix(found(ledger.get(incident_id)), fix.component if fix else None)
        incident = ledger.change(incident_id, lambda now: {"fixed": sorted({*now.fixed, component})})
        runtime.changed()
        return found(incident)

    @router.post("/{incident_id}/feedback", responses=problems(404))
    def give_feedback(incident_id: str, judgement: Judgement) -> Incident:
        """Records "right" or "wrong, it was X". A later judgement replaces an earlier one."""
        report = found(ledger.get(incident_id)).report
        feedback = Feedback(
            right=judgement.right,
            cause="" if judgement.right else judgement.cause.strip(),
            suspect=report.first_named if report else "",
            at=time.time(),
        )
        incident = ledger.change(incident_id, lambda _: {"feedback": feedback})
        runtime.changed()
        return found(incident)

    return router


def _suspect_to_fix(incident: Incident, asked: str | None) -> str:
    suspects = [suspect.component for suspect in incident.report.suspects] if incident.report else []
    if asked in (*suspects, *incident.fixed):
        return str(asked)
    remaining = [component for component in suspects if component not in incident.fixed]
    if not remaining:
        raise InputError("This incident has no suspect left to mark as fixed.")
    if asked is not None:
        raise InputError(
            f"{asked!r} is not a suspect of this incident; those are {', '.join(remaining[:10])}."
        )
    return remaining[0]
