"""A report that reads in ten seconds: the verdict, three suspects, a query to paste, what was not seen."""

from collections.abc import Iterator

from connectors.times import format_time
from plugin.render.incident.headline import SHOWN_SUSPECTS, cause_line, context_lines, has_changed, movements
from plugin.wording.counts import counted
from plugin.wording.values import format_probability, format_span
from plugin.workflows.analyze.phrases import describe, short
from plugin.workflows.analyze.report import Report, Suspect

_SERIES_SHOWN = 2


def render_text(report: Report) -> str:
    heading = cause_line(report)
    signals = counted(report.signal_count, "signal")
    scope = f"{format_time(report.start)} to {format_time(report.end)}, {signals}"
    if report.step:
        scope += f", a sample every {format_span(report.step)}"
    lines = [f"Clear cause. {heading}" if report.verdict == "clear" else heading, scope]
    if report.symptom:
        lines.append(f"Alert: {short(report.symptom.component)}: {describe(report.symptom)}")
    lines += context_lines(report)
    named = report.suspects[:1] if report.verdict != "none" else []
    changed = filter(has_changed, report.suspects[len(named) : SHOWN_SUSPECTS])
    for place, suspect in enumerate((*named, *changed), 1):
        lines += ["", *_suspect(place, suspect)]
    if report.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in report.notes)]
    return "\n".join(lines) + "\n"


def _suspect(place: int, suspect: Suspect) -> Iterator[str]:
    yield f"{place}. {short(suspect.component)}  (probability {format_probability(suspect.score)})"
    for movement in movements(suspect)[:_SERIES_SHOWN]:
        yield f"   {movement}"
    against = {term.reason for term in suspect.terms if term.contribution < 0}
    for heading, is_against in (("Why:", False), ("But:", True)):
        if reasons := [short(one, 200) for one in suspect.reasons if (one in against) == is_against]:
            yield f"   {heading}   {'; '.join(reasons)}"
    for best in suspect.series[:1]:
        yield f"   {'Query:' if best.query else 'Series:'} {' '.join((best.query or best.id).splitlines())}"
