"""The few words that go into a page: the cause in one line, and the evidence in a few."""

from plugin.wording.counts import counted
from plugin.wording.values import format_clock, format_pair, format_span, format_value
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect

SHOWN_SUSPECTS = 3
# Pagers cut long texts, and a label can be of any length.
_LONGEST_NAME, _LONGEST_LABEL = 120, 60


def cause_line(report: Report) -> str:
    """The first component that it names is the first suspect."""
    suspects = [suspect for suspect in report.suspects if suspect.component not in report.recovered]
    if _is_blind(report):
        return "No clear cause. No signal could be seen since the alert began"
    if report.verdict == "none" or not suspects:
        besides = "else " if report.recovered or (report.symptom and report.symptom.onset is not None) else ""
        count = counted(report.signal_count, "signal")
        return f"No clear cause. Nothing {besides}changed among {count}"
    first = suspects[0]
    if report.verdict == "clear":
        line = f"{short(first.component)}: {describe(first.series[0])}{_lead(first, report)}"
    else:
        names = [short(suspect.component) for suspect in (first, *filter(_worth_a_look, suspects[1:2]))]
        line = f"No clear cause. Look first at {', then '.join(names)}"
    return line


def evidence_text(report: Report) -> str:
    """A line for each of the first suspects, and one for what could not be seen."""
    first, others = report.suspects[:1], report.suspects[1:SHOWN_SUSPECTS]
    lines = [
        f"{place}. {short(suspect.component)}: "
        + "; ".join(map(describe, suspect.series[: 2 if place == 1 else 1]))
        + (" (fixed or recovered)" if suspect.component in report.recovered else "")
        for place, suspect in enumerate((*filter(has_changed, first), *filter(_worth_a_look, others)), 1)
    ]
    if not lines and not _is_blind(report):
        lines.append("No signal left its usual range.")
    if report.notes:
        more = f" (and {len(report.notes) - 1} more)" if len(report.notes) > 1 else ""
        lines.append(f"Note: {short(report.notes[0], 2 * _LONGEST_NAME)}{more}")
    return "\n".join(lines)


def _is_blind(report: Report) -> bool:
    return report.verdict == "none" and not report.signal_count and not report.suspects


def has_changed(suspect: Suspect) -> bool:
    return any(series.onset is not None for series in suspect.series)


def _worth_a_look(suspect: Suspect) -> bool:
    return suspect.notable and has_changed(suspect)


def describe(series: SeriesEvidence) -> str:
    """`disk space fell from 40 to 2 GiB at 03:12:04 UTC (mountpoint=/var)`."""
    pairs = (f"{name}={value}" for name, value in series.which.items())
    which = ", ".join(short(pair, _LONGEST_LABEL) for pair in pairs)
    return f"{describe_change(series)} ({which})" if which else describe_change(series)


def describe_change(series: SeriesEvidence) -> str:
    """`CPU rose from 0.2 to 0.95 cores at 03:12:04 UTC`."""
    label = short(series.label or series.id)
    if series.onset is None:
        return f"{label} stayed near {format_value(series.before, series.unit)}"
    when = f"at {format_clock(series.onset)}"
    if series.change in ("restarted", "went down"):
        return f"{series.change} {when}"
    if series.change == "vanished":
        return f"{'stopped reporting' if label == 'up' else f'{label} stopped reporting'} {when}"
    if series.change == "appeared" or series.before is None:
        return f"{label} appeared {when}, at {format_value(series.during, series.unit)}"
    before, during = format_pair(series.before, series.during, series.unit)
    return f"{label} {series.change} from {before} to {during} {when}"


def short(text: str, longest: int = _LONGEST_NAME) -> str:
    """On one line, and cut in the middle if need be."""
    text = " ".join(text.split())
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def _lead(suspect: Suspect, report: Report) -> str:
    cause, symptom = suspect.series[0], report.symptom
    if symptom is None or symptom.onset is None or cause.onset is None:
        return ""
    lead = symptom.onset - cause.onset
    # Scrapes are out of phase by up to a step, and a rate trails a gauge by up to its window.
    if lead <= 1.5 * report.step + max(symptom.window - cause.window, 0):
        return ""
    who = "it" if symptom.component == suspect.component else short(symptom.component)
    if symptom.label.endswith("latency") and symptom.change == "rose":
        what = f"{who} slowed"
    elif symptom.change in ("restarted", "went down"):
        what = f"{who} {symptom.change}"
    else:
        owner = "its" if symptom.component == suspect.component else f"{who}'s"
        what = f"{owner} {short(symptom.label or symptom.id)} {symptom.change}"
    return f", {format_span(lead)} before {what}"
