"""Early warnings as text and JSON."""

import json
from collections.abc import Iterator

from connectors.times import format_time
from plugin.wording.counts import counted
from plugin.wording.values import format_number, format_pair, format_span, format_value
from plugin.workflows.analyze.phrases import short
from plugin.workflows.predict.scoring import Drift, EarlyWarning, ModelSummary, Prediction

# Longer spans read better in days.
_LONGEST_IN_HOURS = 2 * 86_400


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
    if drift.reaches_threshold_at is not None:
        left = _span(drift.reaches_threshold_at - drift.since)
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


def render_prediction_text(prediction: Prediction) -> str:
    count, model = len(prediction.warnings), prediction.model
    found = counted(count, "warning") if count else "No warnings"
    lines = [f"{found} from {format_time(prediction.start)} to {format_time(prediction.end)}"]
    if prediction.end <= prediction.start:
        lines = ["Nothing was replayed"]
    for warning in prediction.warnings:
        lines += ["", *_warning(warning, ongoing=warning.end + model.step > prediction.end)]
    lines += ["", *_model(model)]
    if prediction.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in prediction.notes)]
    return "\n".join(lines) + "\n"


def render_prediction_json(prediction: Prediction) -> str:
    warnings = [
        {**warning.model_dump(exclude={"drifts"}), "series": [drift.id for drift in warning.drifts]}
        for warning in prediction.warnings
    ]
    model = prediction.model.model_dump(
        include={"method", "lead", "tested_seconds", "false_warnings_per_day"}
    )
    document = {"schema": 1, "warnings": warnings, "model": model, "notes": prediction.notes}
    return json.dumps(document, indent=2, allow_nan=False)


def _warning(warning: EarlyWarning, *, ongoing: bool) -> Iterator[str]:
    lasting = "still on" if ongoing else f"until {format_time(warning.end)}"
    yield f"{format_time(warning.start)}, {lasting}  (highest score {warning.score:.1f})"
    for drift in warning.drifts:
        later = f"{_span(drift.since - warning.start)} later, " if drift.since > warning.start else ""
        yield f"   {later}{describe_drift(drift)}"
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
