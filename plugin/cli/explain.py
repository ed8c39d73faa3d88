"""`foreshock explain`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, cast

import typer

from connectors.errors import InputError
from plugin.cli import common

if TYPE_CHECKING:
    from connectors.rules import AlertingRule
    from plugin.config import Settings
    from plugin.workflows.explain.report import Explanation
    from plugin.workflows.explain.timeline import Archive


class ExplanationFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    RULES = "rules"
    CRD = "crd"
    TEST = "test"


def explain(
    sources: common.Sources,
    start: common.Start,
    end: common.End,
    reference: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="T T", help="A normal period to compare with; by default, just before --start."),
    ] = None,
    alert: Annotated[
        str | None, typer.Option(metavar="EXPR", help="The symptom that the rule should come before.")
    ] = None,
    cause: Annotated[
        str | None,
        typer.Option(metavar="COMPONENT", help="What caused it, if you know; by default, the first suspect."),
    ] = None,
    rules: common.Rules = None,
    group_by: common.GroupBy = None,
    output: Annotated[
        ExplanationFormat,
        typer.Option(
            "--format", help="A report, a rule file, a PrometheusRule, or the rule's promtool test."
        ),
    ] = ExplanationFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Find the cause of an incident, and write a back-tested alerting rule that would catch it."""
    from plugin import catalog
    from plugin.compute.executor import Compute
    from plugin.workflows.explain.explain_interval import explain as run_explanation
    from plugin.workflows.explain.origin import analysed

    settings = common.settings_from(config, {"group_by": group_by, "rules": rules, "timezone": timezone})
    first, last = common.interval(start, end, settings, sources)
    normal = _reference(reference, settings, sources) if reference else None
    with common.showing_progress() as progress:
        observation = common.observe(
            sources,
            settings,
            start=first,
            end=max(last, normal[1]) if normal else last,
            alert=alert,
            since=normal[0] if normal and normal[0] < first else None,
            progress=progress,
        )
        progress(f"Explaining {len(observation.frame.signals):,} signals")
        mapper = Compute(settings.compute.scheduler).map
        origin = analysed(observation, first, last, settings.analysis, confirmed=cause or "", mapper=mapper)
        with _archive(sources[0], settings) as (archive, users_rules):
            explanation = run_explanation(
                observation,
                first,
                last,
                settings.explain,
                reference=normal,
                origin=origin,
                users_rules=users_rules,
                archive=archive,
                catalog=catalog.load(settings.signals.catalog),
                mapper=mapper,
            )
    _print(explanation, output, settings)


@contextmanager
def _archive(source: str, settings: Settings) -> Iterator[tuple[Archive | None, list[AlertingRule]]]:
    """The server's history, if the source is one, and the user's alerting rules."""
    from alert_rules.rule_files import read_rule_files

    rules = read_rule_files(settings.rules)
    if not common.is_server(source):
        yield None, rules.of_users
        return
    from plugin.signals.prometheus.connect import connect_prometheus
    from plugin.workflows.explain.timeline import Archive

    with closing(connect_prometheus(settings, source)) as prometheus:
        account = prometheus.budget.account()
        rules += prometheus.rules(account=account)
        read = partial(prometheus.query_range, account=account)
        yield Archive(read, settings.signals.history, prometheus.now()), rules.of_users


def _reference(texts: tuple[str, str], settings: Settings, sources: list[str]) -> tuple[float, float]:
    first, last = (common.moment("--reference", text, settings, sources) for text in texts)
    if last < first:
        raise InputError("--reference ends before it begins; give the earlier time first.")
    return first, last


def _print(explanation: Explanation, output: ExplanationFormat, settings: Settings) -> None:
    from plugin.render.explanation.rule_files import FileForm, render_file
    from plugin.render.explanation.text import cautions, headline, render_json, render_text

    if output is ExplanationFormat.TEXT:
        common.result(render_text(explanation))
        return
    if output is ExplanationFormat.JSON:
        common.result(render_json(explanation))
    elif text := render_file(explanation, cast(FileForm, output.value), settings.explain):
        common.result(text)
    elif explanation.rule:
        common.note("No test: the inputs of this rule's query cannot be worked out from its values.")
    for line in (
        *(cautions(explanation) if explanation.rule else [f"{headline(explanation)}."]),
        *explanation.notes,
    ):
        common.note(line)
