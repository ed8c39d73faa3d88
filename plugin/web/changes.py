"""/api/v1/changes: deploys, flags and other changes, posted by pipelines."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, StrictFloat, StringConstraints

from connectors.errors import InputError
from connectors.times import format_duration, format_time, parse_time
from plugin.service.runtime import Runtime
from plugin.system.model import Change
from plugin.web.incidents import MAX_NAME, RequestBody, Time

# A pipeline's clock may be a little ahead of ours.
_MOST_AHEAD = 300.0
_MOST_LISTED = 1000

_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_NAME)]


class PostedChange(RequestBody):
    component: _Name
    """As `foreshock signals` names it, such as `shop/payments`."""
    kind: Annotated[_Name, Field(max_length=40)] = "deploy"
    """`deploy`, `reload`, `scaling`, `restart`, `flag`, or a word of your own."""
    at: StrictFloat | str = "now"
    """Unix seconds, RFC 3339 or `now-15m`."""
    summary: str = Field(default="", max_length=1000)
    url: str = Field(default="", max_length=2000, pattern=r"^(https?://[!-~]+)?$")
    """Where to read more, such as the pipeline's run."""
    before: str = Field(default="", max_length=MAX_NAME)
    after: str = Field(default="", max_length=MAX_NAME)
    """The version, or the flag's value."""


class ChangeList(BaseModel):
    changes: list[Change]


def change_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(prefix="/api/v1/changes", tags=["changes"])
    settings = runtime.settings

    @router.post("", status_code=201)
    def post_change(posted: PostedChange) -> Change:
        """Records a change as evidence. It replaces an earlier one of the same component, kind and time."""
        now, retention = runtime.prometheus.now(), settings.incidents.retention
        at = parse_time(str(posted.at), now, settings.zone)
        if at > now + _MOST_AHEAD:
            raise InputError(f"`at` ({format_time(at)}) lies in the future; check its time zone.")
        if at < now - retention:
            raise InputError(
                f"`at` ({format_time(at)}) is older than incidents.retention ({format_duration(retention)})."
            )
        change = Change(**posted.model_dump(exclude={"at"}), at=at)
        runtime.changes.add(change)
        return change

    @router.get("")
    def list_changes(
        since: Annotated[Time, Query(alias="from")] = "now-1d",
        until: Annotated[Time, Query(alias="to")] = "now+5m",
    ) -> ChangeList:
        """The newest 1,000 that were posted for that time, newest first."""
        start, end = (parse_time(at, runtime.prometheus.now(), settings.zone) for at in (since, until))
        return ChangeList(changes=runtime.changes.between(start, end)[::-1][:_MOST_LISTED])

    return router
