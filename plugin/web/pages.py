"""The pages that people open. Their links are relative, so the service works under any sub-path."""

import time
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

from plugin.render.incident.page import render_template
from plugin.render.prediction.warnings import describe_drift, track_record
from plugin.service.runtime import Runtime

PAGE_SIZE = 50
_MOST_OPEN = 1000


def page_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    incidents = runtime.incidents

    @router.get("/")
    def incident_list(page: Annotated[int, Query(ge=1, le=10**6)] = 1) -> HTMLResponse:
        ended = incidents.summaries(PAGE_SIZE + 1, (page - 1) * PAGE_SIZE, is_open=False)
        return _respond(
            "incidents.html",
            open=incidents.summaries(_MOST_OPEN, is_open=True),
            ended=ended[:PAGE_SIZE],
            more=len(ended) > PAGE_SIZE,
            page=page,
            hit_rate=incidents.hit_rate(),
            # An empty list means nothing unless Foreshock can see.
            problems=runtime.problems(),
            signals=runtime.watcher.summary().signals if runtime.watcher.ready else None,
            settings=runtime.settings,
            outlook=runtime.outlook(),
            describe_drift=describe_drift,
            track_record=track_record,
            now=time.time(),
        )

    @router.get("/incidents/{incident_id}")
    def incident_page(incident_id: str) -> HTMLResponse:
        incident = incidents.get(incident_id)
        if incident is None:
            return _respond("missing.html", status=404)
        return _respond(
            "incident.html" if incident.report else "unanalysed.html",
            incident=incident,
            report=incident.report,
            problems=runtime.problems(),
            rule_view=runtime.explainer.view(incident.id),
            api=f"../api/v1/incidents/{quote(incident.id, safe='')}",
        )

    return router


def _respond(template: str, status: int = 200, **context: Any) -> HTMLResponse:
    page = render_template(template, served=True, **context)
    headers = {"Content-Security-Policy": f"{page.content_security_policy}; frame-ancestors 'none'"}
    # A label can carry half a surrogate pair in from JSON, which UTF-8 cannot carry out.
    return HTMLResponse(page.html.encode(errors="replace"), status, headers)
