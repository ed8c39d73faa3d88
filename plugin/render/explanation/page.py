"""What templates/rule.html shows of an explanation."""

from dataclasses import dataclass
from typing import Any

from alert_rules.writers import file_name
from plugin.config.explain import ExplainSettings
from plugin.render.explanation.rule_files import FileForm, alerting_rule, render_file
from plugin.render.explanation.text import backtest_lines, cautions, condition_text, headline, levels_text
from plugin.render.plots import plot_data
from plugin.wording.values import format_span
from plugin.workflows.explain.backtest import close_up
from plugin.workflows.explain.report import ConditionRecord, Curve, Explanation

# The test reads the rule file by its name, so that one gets no prefix.
_FILES: tuple[tuple[FileForm, str, str], ...] = (
    ("rules", "Rule file", ""),
    ("crd", "PrometheusRule", "prometheusrule-"),
    ("test", "promtool test", "test-"),
)


@dataclass(frozen=True)
class RuleFile:
    form: FileForm
    title: str
    name: str
    text: str


@dataclass(frozen=True)
class Figure:
    caption: str
    near: dict[str, Any]
    whole: dict[str, Any]


@dataclass(frozen=True)
class RuleView:
    explanation: Explanation
    headline: str
    findings: list[str]
    cautions: list[str]
    figures: list[Figure]
    files: list[RuleFile]
    installed: str
    not_installed: str


def rule_view(
    explanation: Explanation, settings: ExplainSettings, installed: str = "", not_installed: str = ""
) -> RuleView:
    pairs = zip(explanation.conditions, explanation.curves, strict=False)
    return RuleView(
        explanation,
        headline(explanation),
        [*_waiting(explanation), *backtest_lines(explanation)],
        list(cautions(explanation)),
        [_figure(explanation, condition, curve) for condition, curve in pairs],
        _files(explanation, settings),
        installed,
        not_installed,
    )


def _waiting(explanation: Explanation) -> list[str]:
    """The rule's `for` in words, since the page shows only its expression."""
    wait = explanation.rule.wait if explanation.rule else 0.0
    return [f"It fires when this has been true for {format_span(wait)}."] if wait else []


def _files(explanation: Explanation, settings: ExplainSettings) -> list[RuleFile]:
    rule = alerting_rule(explanation)
    return [
        RuleFile(form, title, prefix + file_name(rule), text)
        for form, title, prefix in _FILES
        if rule and (text := render_file(explanation, form, settings))
    ]


def _figure(explanation: Explanation, condition: ConditionRecord, curve: Curve) -> Figure:
    incident, backtest = (explanation.start, explanation.end), explanation.backtest
    bounds = (bound for part in condition.ranges for bound in part if bound is not None)
    threshold = min(bounds, key=lambda bound: abs(bound - condition.during))
    firings = [(firing.start, firing.end) for firing in backtest.firings] if backtest else []

    def plot(first: float, last: float) -> dict[str, Any]:
        points = [
            (at, value) for at, value in zip(curve.times, curve.values, strict=True) if first <= at <= last
        ]
        times, values = zip(*points, strict=True) if points else ((first,), (None,))
        data = plot_data(times, values, unit=condition.unit, window=incident, threshold=threshold)
        return data | {"firings": firings}

    caption = f"{condition_text(condition)} ({levels_text(condition)})"
    return Figure(caption, plot(*close_up(incident, explanation.step)), plot(curve.times[0], curve.times[-1]))
