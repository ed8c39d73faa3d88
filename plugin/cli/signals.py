"""`foreshock signals`."""

from typing import Annotated

import typer

from connectors.errors import InputError
from plugin.cli import common
from plugin.cli.formats import ListFormat

_LOOKED_AT = 600.0
"""Seconds of a server's samples that are read."""


def signals(
    sources: common.Sources,
    match: Annotated[
        str | None,
        typer.Option(
            metavar="SELECTOR",
            help='Show only matching signals, such as pg_.*, {job="api"} or pg_.*{job="db"}.',
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="T", help="Show a server's signals as they were at this time. Default: now."),
    ] = None,
    group_by: common.GroupBy = None,
    rules: common.Rules = None,
    output: Annotated[ListFormat, typer.Option("--format", help="The output format.")] = ListFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Show which metrics are watched, and what each one means.

    Signals are listed by component. Each heading ends with where its meaning came from, in brackets. To
    correct a meaning, describe the metric in a file and name that in the setting signals.catalog.
    """
    from plugin.config.signals import exclusion
    from plugin.render import signal_list

    settings = common.settings_from(config, {"group_by": group_by, "rules": rules, "timezone": timezone})
    try:
        matchers = exclusion(match) if match else ()
    except ValueError as error:
        raise InputError(f"--match: {error}.") from None
    end = common.moment("--at", at or "now", settings, sources)
    start = end - _LOOKED_AT
    with common.showing_progress() as progress:
        observation = common.observe(sources, settings, start=start, end=end, since=start, progress=progress)
    listing = signal_list.listing_of(observation, matchers)
    render = signal_list.render_json if output is ListFormat.JSON else signal_list.render_text
    common.result(render(listing))
    for line in observation.frame.notes:
        common.note(line)
    if not listing.signals:
        common.note(f"None of the {len(observation.frame.signals):,} signals matches {match}.")
