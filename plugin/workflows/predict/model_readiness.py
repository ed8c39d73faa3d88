"""When a model may not warn. Trends towards known limits need no model, and go on regardless."""

from connectors.times import format_duration
from plugin.catalog import meaning_of
from plugin.config.predict import PredictSettings
from plugin.store.models import StoredPredictor
from plugin.wording.counts import counted
from plugin.wording.values import format_number, format_span

# Load changes over hours, and minutes show nothing of that. Whoever sets a short lead time says that their
# system moves faster.
_ENOUGH_HISTORY, _LEADS_IN_HISTORY = 4 * 3600.0, 16


def needed_history(lead: float | None) -> float:
    """Seconds of history that a model needs before it may warn, given the lead time that was asked for."""
    return min(_ENOUGH_HISTORY, _LEADS_IN_HISTORY * lead) if lead else _ENOUGH_HISTORY


def too_little_history(seconds: float, lead: float | None) -> str:
    """Why that much history is not enough; empty if it is."""
    needed = needed_history(lead)
    if seconds >= needed:
        return ""
    return f"it has {format_span(seconds)} of history, and needs {format_duration(needed)}"


def why_silent(model: StoredPredictor, settings: PredictSettings) -> str:
    """The reason, to follow "The model is silent, because"; empty if it may warn."""
    predictor = model.predictor
    validation, forecaster = predictor.validation, predictor.forecaster
    history = predictor.trained_until - predictor.trained_from + forecaster.step
    # Signals that measure no software, such as a plant's sensors, have no daily load to wait for.
    follows_load = any(meaning_of(signal).kind != "unknown" for signal in model.signals)
    if follows_load and (reason := too_little_history(history, model.wanted_lead or forecaster.lead)):
        return reason
    if validation.false_warnings_per_day > settings.max_false_warnings_per_day:
        rate = format_number(validation.false_warnings_per_day, 2)
        return (
            f"it failed its validation, with {counted(validation.false_warnings, 'false warning')} in "
            f"{format_span(validation.seconds)} ({rate} a day; "
            f"predict.max_false_warnings_per_day is {format_number(settings.max_false_warnings_per_day)})"
        )
    return ""
