"""A review for the terminal: one short entry for each incident, the earliest first."""

from collections import Counter
from collections.abc import Iterator

from connectors.times import format_time
from plugin.wording.counts import counted
from plugin.wording.values import format_span
from plugin.workflows.analyze.phrases import short
from plugin.workflows.review.report import Review, ReviewedIncident

_NAMES_SHOWN = 3


def render_text(review: Review) -> str:
    lines = [summary_line(review), f"{format_time(review.start)} to {format_time(review.end)}"]
    places = {incident.id: place for place, incident in enumerate(review.incidents, 1)}
    for incident in review.incidents:
        lines += ["", *_entry(incident, places)]
    if review.incidents:
        lines += ["", "For each incident's evidence and plots, add: --format html > review.html"]
    if review.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in review.notes)]
    return "\n".join(lines) + "\n"


def summary_line(review: Review) -> str:
    """`12 incidents: 9 with a clear cause, 1 with nothing found, 2 not analysed`."""
    if not review.incidents:
        return "No alert fired"
    counts = Counter(one.verdict if one.report else "failed" for one in review.incidents)
    words = {
        "clear": "with a clear cause",
        "ambiguous": "with suspects but no clear cause",
        "none": "with nothing found",
        "failed": "not analysed",
    }
    parts = (f"{counts[kind]} {text}" for kind, text in words.items() if counts[kind])
    return f"{counted(len(review.incidents), 'incident')}: {', '.join(parts)}"


def title_of(incident: ReviewedIncident) -> str:
    names = [short(name) or "Unnamed alert" for name in incident.alerts]
    more = f" and {len(names) - _NAMES_SHOWN} more" if names[_NAMES_SHOWN:] else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def duration_of(incident: ReviewedIncident) -> str:
    return "still firing" if incident.ongoing else format_span(incident.end - incident.start)


def _entry(incident: ReviewedIncident, places: dict[str, int]) -> Iterator[str]:
    when = f"{places[incident.id]}. {format_time(incident.start)}"
    yield f"{when}  {title_of(incident)}  ({duration_of(incident)})"
    yield f"   {' '.join(incident.cause.split())}"
    if earlier := sorted(places[name] for name in incident.seen_before if name in places):
        yield f"   Seen before: similar to {', '.join(f'#{place}' for place in earlier)} above"
