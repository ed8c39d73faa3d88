"""Coarse intervals that hold a failure somewhere, narrowed to when it failed."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from connectors.errors import InputError
from connectors.frame import Frame
from connectors.times import format_time
from detectors.arrays import runs
from detectors.prolego import labels
from detectors.prolego.cycle import without_daily_cycle
from detectors.prolego.resampling import hold_times, resample, usual_step
from detectors.prolego.training import FEWEST_STEPS, within
from plugin.compute.subprocess import Runner
from plugin.workflows.analyze.report import Record


class Failure(Record):
    start: float
    end: float
    series: list[str]
    """The signals that showed it."""


class Labels(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    failures: list[Failure]
    notes: list[str]


def label_failures(
    frame: Frame,
    coarse: Sequence[tuple[float, float]],
    run: Runner,
    progress: Callable[[str], None] = lambda message: None,
) -> Labels:
    """Failures start and end on rows of the frame, inside the coarse intervals."""
    times, count = frame.times, int(np.isfinite(frame.values).any(axis=0).sum())
    if count < FEWEST_STEPS:
        raise InputError(f"Labelling needs at least {FEWEST_STEPS} steps, and the source has {count}.")
    inside = within(times, coarse)
    if coarse and not inside.any():
        raise InputError(
            f"No interval of --coarse holds a step of the source, which runs from {format_time(times[0])} to "
            f"{format_time(times[-1])}; check their dates and time zone."
        )
    # Rows are labelled as they stand. Only a signal that is logged less often than the others is filled in.
    step = usual_step(times)
    values = np.where(np.isfinite(frame.values), frame.values, np.nan)
    gappy = np.isnan(values).any(axis=1)
    held = resample(
        times, values[gappy], times, float(np.diff(times).min()), hold_times(times, values[gappy], step)
    )
    values[gappy] = np.where(np.isnan(values[gappy]), held, values[gappy])
    found = run(
        labels.refine,
        without_daily_cycle(times, values, ~inside),
        frame.unknown,
        inside,
        progress=lambda share: progress(f"Labelling: {share:.0%}"),
    )

    notes = list(frame.notes)
    if (labels.normal_steps(values, inside) & inside).any():
        notes.append(
            "Too little lies outside the intervals to learn from, so the first steps count as normal."
        )
    if outside := sum(not within(times, [interval]).any() for interval in coarse):
        notes.append(f"{outside} of the {len(coarse)} intervals hold no step of the source.")
    for interval in runs(inside):
        if not any(interval.start <= failure.steps.start < interval.stop for failure in found):
            first, last = times[interval][[0, -1]]
            notes.append(f"Nothing stands out from {format_time(first)} to {format_time(last)}.")
    failures = [
        Failure(
            start=times[failure.steps.start],
            end=times[failure.steps.stop - 1],
            series=[frame.signals[row].id for row in failure.rows],
        )
        for failure in found
    ]
    return Labels(failures=failures, notes=notes)
