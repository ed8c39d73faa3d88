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
        typer.Option(metavar="SELECTOR", help='Only these signals: pg_.* or {job="api"}, or both together.'),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="T", help="When to look at a server; now by default.")
    ] = None,
    group_by: common.GroupBy = None,
    rules: common.Rules = None,
    output: Annotated[ListFormat, typer.Option("--format", help="The form of the list.")] = ListFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Show what is watched, what each signal is taken for, and why."""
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
