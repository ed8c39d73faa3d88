"""The pages that people open, and their downloads. Links are relative, so they work under any sub-path."""

from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from plugin.incidents.model import Incident
from plugin.render.incident.page import report_view
from plugin.render.prediction.warnings import describe_drift, describe_silence, track_record
from plugin.render.templating import render_template
from plugin.service.runtime import Runtime
from plugin.store.database import StoreError
from plugin.web.incidents import found
from plugin.web.responses import page_response, utf8
from plugin.web.search import SearchForm

PAGE_SIZE = 50
_MOST_OPEN = 1000
_MOST_PAGE_DIGITS = 6


def page_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    incidents = runtime.incidents

    @router.get("/")
    def incident_list(
        request: Request, search: Annotated[SearchForm, Depends()], page: str = "1"
    ) -> Response:
        number = int(page) if page.isdecimal() and len(page) <= _MOST_PAGE_DIGITS else 0
        since, until = search.interval()
        matching = partial(incidents.summaries, text=search.text, active_since=since, started_until=until)
        ended = matching(PAGE_SIZE + 1, (number - 1) * PAGE_SIZE, is_open=False) if number else []
        if number != 1 and not ended:
            raise HTTPException(404, f"The list of incidents has no page {page!r}.")
        return page_response(
            request.scope,
            "incident_list.html",
            search=search,
            open=matching(_MOST_OPEN, is_open=True) if number == 1 else [],
            open_count=len(incidents.open()),
            ended=ended[:PAGE_SIZE],
            more=len(ended) > PAGE_SIZE,
            page=number,
            hit_rate=incidents.hit_rate(),
            # An empty list means nothing unless Foreshock can see.
            problems=runtime.problems(),
            signals=runtime.watcher.summary().signals if runtime.watcher.ready else None,
            settings=runtime.settings,
            outlook=runtime.outlook(),
            describe_drift=describe_drift,
            describe_silence=describe_silence,
            track_record=track_record,
            now=runtime.prometheus.now(),
        )

    # Under /incidents, because an Ingress passes on only that, /api and the root.
    @router.get("/incidents/analyze")
    def analyze_form(request: Request) -> Response:
        zone = runtime.settings.zone
        example = f"{datetime.now(zone):%Y-%m-%d %H:%M}"
        return page_response(request.scope, "analyze.html", zone=zone, example=example)

    @router.get("/incidents")
    def shortened_link() -> Response:
        return RedirectResponse("./")

    @router.get("/incidents/{incident_id}")
    def incident_page(request: Request, incident_id: str) -> Response:
        incident = found(incidents.get(incident_id))
        if incident.id != incident_id:
            # It was merged into another.
            return RedirectResponse(quote(incident.id, safe=""))
        context = _incident_context(runtime, incident)
        return page_response(request.scope, "incident.html", problems=runtime.problems(), **context)

    @router.get("/incidents/{incident_id}/report")
    def download_report(incident_id: str) -> Response:
        incident = found(incidents.get(incident_id))
        page = render_template("incident.html", problems={}, **_incident_context(runtime, incident))
        return _download(page.html, f"incident-{incident.id}.html", "text/html")

    @router.get("/incidents/{incident_id}/rule/{form}")
    def download_rule(incident_id: str, form: str) -> Response:
        view = runtime.explainer.view(found(incidents.get(incident_id)).id)
        for file in view.files if view else []:
            if file.form == form:
                return _download(file.text, file.name, "application/yaml")
        raise HTTPException(404, "This incident has no such rule file.")

    return router


def _incident_context(runtime: Runtime, incident: Incident) -> dict[str, Any]:
    context: dict[str, Any] = {
        "incident": incident,
        "view": incident.report and report_view(incident.report),
        "remaining": incident.remaining and report_view(incident.remaining, "remaining-"),
        "renewing": False,
        "rule_view": None,
    }
    # An open incident is in memory, so the link in its alerts works while the database is down.
    with suppress(StoreError):
        # Asked first, so that an outdated rule is never shown as the new one.
        context["renewing"] = runtime.explainer.is_renewing(incident.id)
        context["rule_view"] = runtime.explainer.view(incident.id)
    return context


def _download(text: str, name: str, media_type: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(utf8(text), headers={"Content-Disposition": disposition}, media_type=media_type)
