"""The demo's second act: the rule that would catch this fault next time."""

from connectors.errors import ServerError
from plugin.config.explain import ExplainSettings
from plugin.demo.stage import Foreshock
from plugin.render.explanation.rule_files import render_file
from plugin.render.explanation.text import headline
from plugin.workflows.explain.report import Explanation


def rule_text(service: Foreshock) -> str:
    """The rule file for the newest incident, which may still be open. Its comment is the back-test."""
    answer = service.post(f"/api/v1/incidents/{service.incidents()[0]['id']}/explanation")
    if not answer.ok:
        raise ServerError(f"The incident could not be explained: {answer.json()['detail']}")
    explanation = Explanation.model_validate(answer.json())
    return render_file(explanation, "rules", ExplainSettings()) or f"{headline(explanation)}.\n"
