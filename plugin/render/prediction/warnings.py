"""Early warnings as text and JSON."""

import json
from collections.abc import Iterator, Sequence

from connectors.times import format_time
from plugin.wording.counts import counted
from plugin.wording.values import format_number, format_pair, format_span, format_value
from plugin.workflows.analyze.phrases import short
from plugin.workflows.predict.report import Drift, EarlyWarning, ModelSummary, Prediction

# Longer spans read better in days.
_LONGEST_IN_HOURS = 2 * 86_400
# As long as one warning of the model outlasts calm.
_LEADS_IN_LULL = 3


def describe_drift(drift: Drift) -> str:
    """`orders: memory rose from 400 to 520 MiB; at this pace it reaches 1 GiB in 5 h`."""
    usual, value = format_pair(drift.usual, drift.value, drift.unit)
    rose, label = drift.value > drift.usual, short(drift.label)
    if drift.aspect == "extremes":
        label = f"the {'lows' if rose else 'highs'} of {label}"
    text = f"{label} {'rose' if rose else 'fell'} from {usual} to {value}"
    if drift.aspect == "hour":
        usual = format_value(drift.usual, drift.unit)
        text = f"{label} is {value}, and at this time of day was at {'most' if rose else 'least'} {usual}"
    if drift.seconds_left is not None:
        left = _span(drift.seconds_left)
        text += f"; at this pace it reaches {format_value(drift.threshold, drift.unit)} in {left}"
    return f"{short(drift.component)}: {text}" if drift.component else text


def track_record(model: ModelSummary) -> str:
    """How often the model was wrong on history that it had not learnt from."""
    rate = f" ({format_number(model.false_warnings_per_day, 2)} a day)" if model.false_warnings else ""
    false = counted(model.false_warnings, "false warning")
    text = f"{false} in {_span(model.tested_seconds)} of held-out history"
    if model.failures:
        return (
            f"{text}{rate}; it warned of {model.warned_failures} of {counted(model.failures, 'past failure')}"
        )
    return text + rate


def describe_silence(reason: str, limit_count: int) -> str:
    """`The model is silent, because it has 16 min of history, and needs 4h.`, and what goes on."""
    watched = f"Known limits are watched without it ({counted(limit_count, 'signal')})."
    return f"The model is silent, because {reason}." + (f" {watched}" if limit_count else "")


def render_prediction_text(prediction: Prediction) -> str:
    """The warnings that are still on, the most urgent first; then those that ended; then the model."""
    count = len(prediction.warnings)
    found = counted(count, "warning") if count else "No warnings"
    lines = [f"{found} from {format_time(prediction.start)} to {format_time(prediction.end)}"]
    if prediction.end <= prediction.start:
        lines = ["Nothing was replayed"]
    by_key = {(warning.component, warning.start): warning for warning in prediction.warnings}
    for now in prediction.still_on:
        lines += ["", *_warning(by_key.pop((now.component, now.start)), now)]
    for warning in by_key.values():
        lines += ["", *_warning(warning, None)]
    if prediction.silence:
        lines += ["", describe_silence(prediction.silence, prediction.limit_count)]
    if prediction.model:
        lines += ["", *_model(prediction.model)]
    if prediction.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in prediction.notes)]
    return "\n".join(lines) + "\n"


def render_prediction_json(prediction: Prediction) -> str:
    """`warnings` are the stretches of time under warning, and each lists its components' own."""
    kept = {"method", "lead", "tested_seconds", "false_warnings_per_day"}
    model = prediction.model.model_dump(include=kept) if prediction.model else None
    document = {
        "schema": 1,
        "warnings": [_stretch(warnings) for warnings in stretches(prediction)],
        "model": model,
        "silence": prediction.silence,
        "notes": prediction.notes,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def stretches(prediction: Prediction) -> list[list[EarlyWarning]]:
    """The warnings in groups, each of which covers one stretch of time with no long lull in it."""
    lull = _LEADS_IN_LULL * prediction.model.lead if prediction.model else 0.0
    groups: list[list[EarlyWarning]] = []
    for warning in prediction.warnings:
        if not groups or warning.start > lull + max(one.end for one in groups[-1]):
            groups.append([])
        groups[-1].append(warning)
    return groups


def _stretch(warnings: Sequence[EarlyWarning]) -> dict[str, object]:
    drifts = sorted((drift for one in warnings for drift in one.drifts), key=lambda d: (d.since, -d.score))
    return {
        "start": warnings[0].start,
        "end": max(one.end for one in warnings),
        "score": max(one.score for one in warnings),
        "series": list(dict.fromkeys(drift.id for drift in drifts)),
        "components": [_component(one) for one in sorted(warnings, key=lambda one: one.urgency)],
    }


def _component(warning: EarlyWarning) -> dict[str, object]:
    urgent = min(warning.drifts, key=lambda drift: drift.urgency)
    return {
        "component": warning.component,
        **warning.model_dump(exclude={"drifts"}),
        "series": [drift.id for drift in warning.drifts],
        "summary": describe_drift(urgent),
        "limit": urgent.threshold,
        "reaches_limit_at": urgent.reaches_threshold_at,
    }


def _warning(warning: EarlyWarning, now: EarlyWarning | None) -> Iterator[str]:
    """Each signal as it was first warned of. `now` is the same warning at the end, if it is still on."""
    lasting = "still on" if now else f"until {format_time(warning.end)}"
    yield f"{format_time(warning.start)}, {lasting}  (highest score {warning.score:.1f})"
    for drift in warning.drifts:
        later = f"{_span(drift.since - warning.start)} later, " if drift.since > warning.start else ""
        yield f"   {later}{describe_drift(drift)}"
    if now and (latest := now.drifts[0]).updated_at:
        yield f"   {_span(latest.updated_at - warning.start)} later, {describe_drift(latest)}"
    first = warning.drifts[0]
    yield f"   {'Query:' if first.query else 'Series:'} {' '.join((first.query or first.id).splitlines())}"


def _model(model: ModelSummary) -> Iterator[str]:
    history = f"{_span(model.trained_until - model.trained_from)} up to {format_time(model.trained_until)}"
    yield f"Model: a {model.method} of {counted(model.signal_count, 'signal')}, trained on {history}"
    yield f"   Record:   {track_record(model)}"
    if model.method == "forecaster":
        yield (
            f"   Forecast: {_span(model.lead)} ahead in steps of {_span(model.step)}, off by "
            f"{model.forecast_error:.2f} deviations (repeating the last value: {model.naive_error:.2f})"
        )


def _span(seconds: float) -> str:
    return (
        f"{format_number(seconds / 86_400, 2)} days" if seconds > _LONGEST_IN_HOURS else format_span(seconds)
    )
