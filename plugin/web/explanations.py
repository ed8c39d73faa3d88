"""/api/v1/explanations and /api/v1/rules"""

from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, StrictFloat

from connectors.times import parse_time
from plugin.incidents.proposed_rules import ProposedRule
from plugin.render.explanation.rule_files import FileForm, render_file
from plugin.service.runtime import Runtime
from plugin.web.incidents import Interval, found, problems
from plugin.workflows.explain.report import Explanation


class MarkedInterval(Interval):
    reference: tuple[StrictFloat | str, StrictFloat | str] | None = None
    """A normal period to compare with; by default, just before `start`."""


class RuleList(BaseModel):
    rules: list[ProposedRule]


def explanation_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["rules"])
    explainer, proposed = runtime.explainer, runtime.explainer.proposed_rules

    @router.post("/explanations", responses=problems(502))
    def explain_interval(interval: MarkedInterval) -> Explanation:
        """What sets any interval apart, as a back-tested rule. The rule is listed, and never installed."""
        now = runtime.prometheus.now()
        written = (interval.start, interval.end, *(interval.reference or ()))
        start, end, *normal = (parse_time(str(at), now, runtime.settings.zone) for at in written)
        return explainer.explain_interval(
            start, end, (normal[0], normal[1]) if normal else None, interval.alert
        )

    @router.get("/incidents/{incident_id}/explanation", responses=problems(404))
    def get_explanation(incident_id: str) -> Explanation:
        if explanation := proposed.explanation(found(runtime.incidents.get(incident_id)).id):
            return explanation
        raise HTTPException(404, "This incident has not been explained yet; a POST here does it now.")

    @router.post("/incidents/{incident_id}/explanation", responses=problems(404, 502))
    def explain_incident(incident_id: str) -> Explanation:
        """Explains an incident now, or again. One that is still open is explained again when it ends."""
        return explainer.explain_incident(found(runtime.incidents.get(incident_id)))

    @router.get("/rules")
    def list_rules() -> RuleList:
        """The proposed rules, newest first."""
        return RuleList(rules=proposed.rules())

    @router.get("/rules/{name}/{form}", response_class=PlainTextResponse, responses=problems(404))
    def get_rule_file(name: str, form: FileForm) -> PlainTextResponse:
        """YAML: a rule file, a PrometheusRule, or the rule's promtool test."""
        if (rule := proposed.rule(name)) is None:
            raise HTTPException(404, "There is no such rule; it may have passed its retention.")
        if (text := render_file(rule.explanation, form, runtime.settings.explain)) is None:
            raise HTTPException(404, "The inputs of this rule's query cannot be worked out for a test.")
        return PlainTextResponse(text.encode(errors="replace"), headers={"X-Content-Type-Options": "nosniff"})

    return router
