"""`foreshock analyze`."""

from __future__ import annotations

import shlex
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError
from connectors.times import format_time
from plugin.cli import common
from plugin.cli.formats import ReportFormat
from plugin.cli.progress import Progress
from plugin.cli.review import open_past

if TYPE_CHECKING:
    from plugin.config import Settings
    from plugin.signals.observation import Observation


def analyze(
    sources: common.Sources,
    start: Annotated[
        str | None,
        typer.Option(metavar="T", help="When the incident began: Unix seconds, RFC 3339 or now-15m."),
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="When the incident ended, inclusive.")] = None,
    alert: Annotated[
        str | None,
        typer.Option(
            metavar="EXPR",
            help="What alerted: an alert's name, a PromQL query or a file's column. It improves the ranking.",
        ),
    ] = None,
    group_by: common.GroupBy = None,
    rules: common.Rules = None,
    output: Annotated[ReportFormat, typer.Option("--format", help="The output format.")] = ReportFormat.TEXT,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also save the incident's data, to analyse it again offline."),
    ] = None,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Find the cause of one incident.

    Give --start and --end, or only --alert NAME for the last time that alert fired. The data before --start
    is the baseline. A file written with --save needs no times.

    \b
    Examples:
      foreshock analyze http://prometheus:9090 --alert CheckoutSlow
      foreshock analyze http://prometheus:9090 --start now-2h --end now-90m
    """
    from plugin.compute.executor import Compute
    from plugin.workflows.analyze.analysis import analyze as run_analysis

    settings = common.settings_from(config, {"group_by": group_by, "rules": rules, "timezone": timezone})
    bounds = _bounds(sources, start, end, alert)
    given = bounds and common.interval(*bounds, settings, sources)
    if save == Path("-"):
        raise InputError("--save needs the name of a file, because the report goes to standard output.")
    with common.showing_progress() as progress:
        if given:
            first, last = given
            observation = common.observe(
                sources, settings, start=first, end=last, alert=alert, progress=progress, screen=True
            )
        else:
            observation, first, last = _latest_firing(sources, settings, str(alert), progress)
        if save:
            from plugin.workflows.analyze.saved_incident import save_incident

            save_incident(save, observation, first, last, settings, alert)
            common.note(f"Saved. To repeat: foreshock analyze {shlex.quote(str(save))}")
        progress(f"Analysing {len(observation.frame.signals):,} signals")
        compute = Compute(settings.compute.scheduler)
        report = run_analysis(observation, first, last, settings.analysis, mapper=compute.map)

    if output is ReportFormat.TEXT:
        from plugin.render.incident.text import render_text

        common.result(render_text(report))
        return
    if output is ReportFormat.JSON:
        from plugin.render.json_output import render_json

        common.result(render_json(report))
    else:
        from plugin.render.incident.page import render_page

        common.result(render_page(report))
    for line in report.notes:
        common.note(line)


def _latest_firing(
    sources: list[str], settings: Settings, alert: str, progress: Progress
) -> tuple[Observation, float, float]:
    from plugin.workflows.review.sources import latest_firing, window_of

    with closing(open_past(sources, settings, progress)) as past:
        firing = latest_firing(past, alert.strip(), settings.signals.history)
        first, last = window_of([firing], past.now)
        interval = f"--start {format_time(first)} --end {format_time(last)}"
        common.note(
            f"{firing.name} last fired at {format_time(firing.fired_at or first)}; analysing {interval}."
        )
        return past.observe(firing, first, last), first, last


def _bounds(
    sources: list[str], start: str | None, end: str | None, alert: str | None
) -> tuple[str, str] | None:
    """The incident's start and end as text, or None when the alert's latest firing is meant."""
    if start is not None and end is not None:
        return start, end
    from plugin.workflows.analyze.saved_incident import saved_interval

    saved = None if common.is_server(sources[0]) else saved_interval(sources[0])
    if saved is None and alert and start is None and end is None:
        return None
    if saved is None:
        raise InputError(
            f"{'--start' if start is None else '--end'} is missing; say when the incident was, "
            "as in --start 2025-03-14T10:40:00Z --end now, or give only --alert NAME."
        )
    return start or repr(saved[0]), end or repr(saved[1])
