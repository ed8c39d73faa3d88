"""`foreshock review`."""

from __future__ import annotations

import json
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError
from connectors.times import format_time
from plugin.cli import common
from plugin.cli.formats import ReportFormat
from plugin.cli.progress import Progress

if TYPE_CHECKING:
    from plugin.config import Settings
    from plugin.workflows.review.report import Review
    from plugin.workflows.review.sources import ReviewSource

_WEEK = 7 * 86_400.0


def review(
    sources: common.Sources,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="Start of the period: Unix seconds, RFC 3339 or now-30d. Default: a week before --end.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(metavar="T", help="End of the period. Default: now, or the last time in the files."),
    ] = None,
    limit: Annotated[
        int, typer.Option(metavar="N", min=1, help="Analyse only the newest N incidents.")
    ] = 200,
    group_by: common.GroupBy = None,
    rules: common.Rules = None,
    output: Annotated[ReportFormat, typer.Option("--format", help="The output format.")] = ReportFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """List last week's incidents, each with its cause.

    It finds past alerts in the ALERTS series, and shows what the first page of each would have said. It only
    reads. Give --start and --end for another period.

    \b
    Example:
      foreshock review http://prometheus:9090 --format html > review.html
    """
    from plugin.compute.executor import Compute
    from plugin.incidents.review import review as run_review

    settings = common.settings_from(config, {"group_by": group_by, "rules": rules, "timezone": timezone})
    first = None if start is None else common.moment("--start", start, settings, sources)
    last = None if end is None else common.moment("--end", end, settings, sources)
    with common.showing_progress() as progress:
        heading = ""

        def on_incident(text: str) -> None:
            nonlocal heading
            heading = f"{text}: "
            progress(text)

        with closing(open_past(sources, settings, lambda step: progress(heading + step))) as past:
            last = past.now if last is None else min(last, past.now)
            first = last - _WEEK if first is None else first
            if first > last:
                raise InputError(f"--start ({format_time(first)}) is after the end ({format_time(last)}).")
            mapper = Compute(settings.compute.scheduler).map
            found = run_review(
                past, first, last, settings, limit=limit, on_incident=on_incident, mapper=mapper
            )
    common.result(_rendered(found, output))
    for line in found.notes if output is not ReportFormat.TEXT else ():
        common.note(line)


def open_past(sources: list[str], settings: Settings, progress: Progress) -> ReviewSource:
    from plugin.workflows.review.sources import FileReviewSource, ServerReviewSource

    if not any(map(common.is_server, sources)):
        progress("Reading")
        return FileReviewSource(sources, settings, common.note)
    return ServerReviewSource(common.only_server(sources), settings, progress)


def _rendered(found: Review, output: ReportFormat) -> str:
    if output is ReportFormat.JSON:
        return json.dumps(found.model_dump(), indent=2, allow_nan=False)
    if output is ReportFormat.HTML:
        from plugin.render.review.page import render_page

        return render_page(found)
    from plugin.render.review.text import render_text

    return render_text(found)
