"""The few words that go into a page: the cause in one line, and the evidence in a few."""

from plugin.wording.counts import counted
from plugin.workflows.analyze.phrases import (
    LONGEST_NAME,
    describe,
    describe_action,
    lead_over,
    short,
    what_changed,
)
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect

SHOWN_SUSPECTS = 3
SHOWN_CHANGES = 3
# Some series are always without a value, such as the latency of a route that nobody calls.
MOSTLY_SEEN = 0.5


def cause_line(report: Report) -> str:
    """The verdict in one line. The first component that it names is the first suspect."""
    suspects = [suspect for suspect in report.suspects if suspect.component not in report.recovered]
    if _is_blind(report):
        return "No clear cause. No signal could be seen since the alert began"
    if report.verdict == "none" and report.diagnosis and report.symptom:
        return f"No clear cause. {short(report.symptom.component)}: {report.diagnosis.text}"
    if report.verdict == "none" or not suspects:
        return f"No clear cause. {_what_else_changed(report)}"
    first = suspects[0]
    name, series = short(first.component), first.series[0]
    if report.verdict == "clear":
        # A report of release 0.1 has no diagnosis.
        told = (
            report.diagnosis.text
            if report.diagnosis
            else describe(series) + lead_over(series, report.symptom, report.step)
        )
        return f"{name}: {told}"
    changed = f" ({what_changed(series)})" if series.onset is not None else ""
    then = "".join(f", then {short(other.component)}" for other in filter(_worth_a_look, suspects[1:2]))
    return f"No clear cause. Look first at {name}{changed}{then}"


def _what_else_changed(report: Report) -> str:
    besides = report.recovered or (report.symptom and report.symptom.onset is not None)
    if not report.changed_count:
        return f"Nothing {'else ' if besides else ''}changed among {_seen(report)}"
    changed = f"{report.changed_count:,} {'more ' if besides else ''}changed"
    return f"Among {_seen(report)}, {changed}, but too little to name a cause"


def _seen(report: Report) -> str:
    if report.seen_count is None or report.seen_count > MOSTLY_SEEN * report.signal_count:
        return counted(report.seen_count or report.signal_count, "signal")
    return f"the {report.seen_count:,} of {counted(report.signal_count, 'signal')} that could be seen"


def evidence_text(report: Report) -> str:
    """A line for each of the first suspects, then the path, the changes, the next step and a note."""
    first, others = report.suspects[:1], report.suspects[1:SHOWN_SUSPECTS]
    lines = [
        f"{place}. {short(suspect.component)}: "
        + "; ".join(movements(suspect)[: 2 if place == 1 else 1])
        + (" (fixed or recovered)" if suspect.component in report.recovered else "")
        for place, suspect in enumerate((*filter(has_changed, first), *filter(_worth_a_look, others)), 1)
    ]
    if not lines and not _is_blind(report):
        lines.append("No change stands out." if report.changed_count else "No signal left its usual range.")
    lines += context_lines(report)
    if report.notes:
        more = f" ({counted(len(report.notes) - 1, 'more note')})" if len(report.notes) > 1 else ""
        lines.append(f"Note: {short(report.notes[0], 2 * LONGEST_NAME)}{more}")
    return "\n".join(lines)


def context_lines(report: Report) -> list[str]:
    """The path from the cause to the alert, the latest changes, and what to look at next."""
    lines = []
    if len(report.path) > 1:
        lines.append(f"Path: {' → '.join(map(short, report.path))}")
    if report.changes:
        place = {suspect.component: at for at, suspect in enumerate(report.suspects[:SHOWN_SUSPECTS])}
        shown = sorted(report.changes, key=lambda one: (place.get(one.component, SHOWN_SUSPECTS), -one.at))
        lines.append(f"Changes: {'; '.join(map(describe_action, shown[:SHOWN_CHANGES]))}")
    if report.diagnosis and report.diagnosis.next_step:
        lines.append(f"Next: {short(report.diagnosis.next_step, 2 * LONGEST_NAME)}")
    return lines


def _is_blind(report: Report) -> bool:
    return report.verdict == "none" and (
        report.seen_count == 0 or not (report.signal_count or report.suspects)
    )


def movements(suspect: Suspect) -> list[str]:
    """How each of its signals changed, in words. Two metrics that say the same give one line."""
    return list(dict.fromkeys(_movement(series, suspect) for series in suspect.series))


def _movement(series: SeriesEvidence, suspect: Suspect) -> str:
    """A caller's measurement says whose it is, or it would read as the suspect's own outbound calls."""
    if series.kind not in ("latency", "errors") or series.component in ("", suspect.component):
        return describe(series)
    label = f"{series.label.removeprefix('outbound ')} seen by {series.component}"
    return describe(series.model_copy(update={"label": label}))


def has_changed(suspect: Suspect) -> bool:
    return any(series.onset is not None for series in suspect.series)


def _worth_a_look(suspect: Suspect) -> bool:
    return suspect.notable and has_changed(suspect)
