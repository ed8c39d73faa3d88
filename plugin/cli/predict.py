"""`foreshock predict`."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from connectors.times import format_time
from plugin.cli import common
from plugin.cli.formats import ListFormat


def predict(
    sources: common.Sources,
    train_until: Annotated[
        str | None, typer.Option(metavar="T", help="The end of the history, and the start of the replay.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="T", help="The end of the replay, if not the last step.")
    ] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How far the forecast looks ahead, such as 2h.")
    ] = None,
    coarse: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A CSV of failures (start,end): not learnt, not echoed."),
    ] = None,
    save_model: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the trained model.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Use a kept model; train none.")] = None,
    group_by: common.GroupBy = None,
    rules: common.Rules = None,
    output: Annotated[ListFormat, typer.Option("--format", help="The form of the report.")] = ListFormat.TEXT,
    timezone: common.Timezone = None,
    config: common.Config = None,
) -> None:
    """Learn what is normal up to --train-until, and show the warnings that would have followed."""
    from dataclasses import replace

    from connectors.files import read_intervals
    from plugin.compute.executor import Compute
    from plugin.compute.subprocess import Child
    from plugin.render.prediction.warnings import (
        describe_silence,
        render_prediction_json,
        render_prediction_text,
    )
    from plugin.signals.files.source import read_options
    from plugin.store import models
    from plugin.workflows.predict.echoes import incident_spans
    from plugin.workflows.predict.known_limits import limited_signals
    from plugin.workflows.predict.past_incidents import firing_intervals
    from plugin.workflows.predict.replay import replay
    from plugin.workflows.predict.training import TooLittleHistoryError, train_model

    flags = {"group_by": group_by, "rules": rules, "timezone": timezone, "predict.lead": lead}
    settings = common.settings_from(config, flags)
    if model and lead:
        raise InputError("--lead shapes training, which --model skips; give one or the other.")
    kept = models.load_model(model) if model else None
    if train_until is not None:
        first = common.moment("--train-until", train_until, settings, sources)
    elif kept:
        first = kept.predictor.trained_until
    else:
        raise InputError("Give --train-until, the end of the history to learn from, or a kept --model.")
    last = (
        common.moment("--end", end, settings, sources)
        if end
        else max(first, common.current_time(sources, settings))
    )
    if last < first:
        raise InputError(f"--end ({format_time(last)}) lies before the history's end ({format_time(first)}).")
    failures = read_intervals(coarse, read_options(settings)) if coarse else []

    with common.showing_progress() as progress:
        observation = common.observe(sources, settings, start=first, end=last, progress=progress)
        if end:
            observation = replace(observation, frame=observation.frame.between(float("-inf"), last))
        progress("Finding past alerts")
        on_server = common.is_server(sources[0])
        fired, notes = firing_intervals(sources[0], settings, first, last) if on_server else ([], [])
        if kept is None:
            compute = Compute(settings.compute.scheduler)
            run = compute.runner(Child(settings.predict.memory_megabytes))
            try:
                trained = train_model(
                    observation, first, settings.predict, run, failures, progress, mapper=compute.map
                )
                kept, notes = trained.model, [*notes, *trained.notes]
            except TooLittleHistoryError as error:
                if save_model or not limited_signals(observation):
                    raise
                notes.append(str(error))
        if save_model and kept:
            models.save_model(kept, save_model)
        incidents = incident_spans(observation, [*failures, *fired])
        prediction = replay(kept, observation, first, settings.predict, incidents, notes, progress)

    if output is ListFormat.TEXT:
        common.result(render_prediction_text(prediction))
        return
    common.result(render_prediction_json(prediction))
    silence = [describe_silence(prediction.silence, prediction.limit_count)] if prediction.silence else []
    for line in (*silence, *prediction.notes):
        common.note(line)
