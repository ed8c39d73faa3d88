"""A signal's change in words, for diagnoses, notifications and pages."""

from plugin.system.model import Change
from plugin.wording.values import format_clock, format_pair, format_span, format_value
from plugin.workflows.analyze.report import SeriesEvidence

# Pagers cut long texts, and a label can be of any length.
LONGEST_NAME, _LONGEST_LABEL = 120, 60
# Scrapes are out of phase by up to a step.
_BLURRED_STEPS = 1.5


def describe(series: SeriesEvidence) -> str:
    """The change with its labels: `disk space fell from 40 to 2 GiB at 03:12:04 UTC (mountpoint=/var)`."""
    pairs = (f"{name}={value}" for name, value in series.which.items())
    which = ", ".join(short(pair, _LONGEST_LABEL) for pair in pairs)
    return f"{describe_change(series)} ({which})" if which else describe_change(series)


def describe_change(series: SeriesEvidence) -> str:
    """The change and its time: `CPU rose from 0.2 to 0.95 cores at 03:12:04 UTC`."""
    return f"{what_changed(series)} {when(series)}".rstrip()


def what_changed(series: SeriesEvidence) -> str:
    """The change alone: `connections rose from 12 to 97 of 100`."""
    label = short(series.label or series.id)
    if series.onset is None:
        return f"{label} stayed near {format_value(series.before, series.unit)}"
    if series.change in ("restarted", "went down"):
        return series.change
    if series.change == "vanished":
        return "stopped reporting" if series.topic == "up" else f"{label} stopped reporting"
    if series.change == "appeared" or series.before is None:
        return f"{label} appeared with {format_value(series.during, series.unit)}"
    before, during = format_pair(series.before, series.during, series.unit)
    limit = f" of {format_value(series.limit, series.unit)}" if series.limit else ""
    return f"{label} {series.change} from {before} to {during}{limit}"


def describe_action(change: Change) -> str:
    """What was done to a component: `deploy of payments (1.4.2 to 1.5.0) at 03:11:59 UTC`."""
    detail = " to ".join(short(text, _LONGEST_LABEL) for text in (change.before, change.after) if text)
    detail = detail or short(change.summary, _LONGEST_LABEL)
    what = f"{short(change.kind)} of {short(change.component)}"
    return (
        f"{what} ({detail}) at {format_clock(change.at)}"
        if detail
        else f"{what} at {format_clock(change.at)}"
    )


def when(series: SeriesEvidence) -> str:
    """The onset: `at 03:12:04 UTC`, or `between 03:11:49 and 03:12:04 UTC` if it began in a gap."""
    if series.onset is None:
        return ""
    if series.onset_after is None:
        return f"at {format_clock(series.onset)}"
    return f"between {format_clock(series.onset_after).split()[0]} and {format_clock(series.onset)}"


def lead_over(cause: SeriesEvidence, symptom: SeriesEvidence | None, step: float) -> str:
    """The cause's lead: `, 60 s before frontend slowed`. Empty if the samples show no order."""
    if symptom is None or symptom.onset is None or cause.onset is None or cause.change == "appeared":
        return ""
    lead = (symptom.onset if symptom.onset_after is None else symptom.onset_after) - cause.onset
    # A rate trails a gauge by up to its window.
    if lead <= _BLURRED_STEPS * step + max(symptom.window - cause.window, 0):
        return ""
    same = symptom.component == cause.component
    who = "it" if same else short(symptom.component)
    if symptom.kind == "latency" and symptom.change == "rose":
        what = f"{who} slowed"
    elif symptom.change in ("restarted", "went down"):
        what = f"{who} {symptom.change}"
    else:
        owner = "its" if same else f"{who}'s"
        what = f"{owner} {short(symptom.label or symptom.id)} {symptom.change}"
    bound = "" if cause.onset_after is None and symptom.onset_after is None else "at least "
    return f", {bound}{format_span(lead)} before {what}"


def short(text: str, longest: int = LONGEST_NAME) -> str:
    """The text on one line, cut in the middle if need be."""
    text = " ".join(text.split())
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
