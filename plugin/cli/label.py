"""`foreshock label`."""

from typing import Annotated

import typer

from connectors.errors import InputError
from plugin.cli import common
from plugin.cli.formats import ListFormat

# From a server, at least this much is read on either side of the intervals, to learn what is normal.
_LEAST_SURROUNDINGS = 3600.0


def label(
    sources: common.Sources,
    coarse: Annotated[
        str, typer.Option(metavar="FILE", help="A CSV of intervals (start,end) that each hold a failure.")
    ],
    output: Annotated[ListFormat, typer.Option("--format", help="The form of the labels.")] = ListFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Narrow rough intervals, such as those of tickets, to when the system failed."""
    from connectors.files import read_intervals
    from plugin.compute.executor import Compute
    from plugin.compute.subprocess import Child
    from plugin.render.prediction.labels import render_labels_json, render_labels_text
    from plugin.signals.files.source import read_options
    from plugin.workflows.predict.label import label_failures

    settings = common.settings_from(config, {"timezone": timezone})
    intervals = read_intervals(coarse, read_options(settings))
    if not intervals and any(map(common.is_server, sources)):
        raise InputError(f"{coarse} holds no interval; write a line of start,end for each failure.")
    around = max([_LEAST_SURROUNDINGS, *(end - start for start, end in intervals)])
    first = min((start for start, _ in intervals), default=0.0) - around
    last = max((end for _, end in intervals), default=0.0) + around
    with common.showing_progress() as progress:
        observation = common.observe(sources, settings, start=first, end=last, since=first, progress=progress)
        run = Compute(settings.compute.scheduler).runner(Child(settings.predict.memory_megabytes))
        labels = label_failures(observation.frame, intervals, run, progress)

    if output is ListFormat.TEXT:
        common.result(render_labels_text(labels))
        return
    common.result(render_labels_json(labels))
    for line in labels.notes:
        common.note(line)
