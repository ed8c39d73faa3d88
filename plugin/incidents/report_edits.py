"""The ways in which an incident changes a report after the analysis has made it. Each returns a copy."""

import math
from collections.abc import Sequence
from typing import Any

from plugin.render.incident.headline import has_changed
from plugin.workflows.analyze.report import Report, Trace

# Of a plotted value, and of its plot's range. Digits beyond these are noise, which does not compress.
_DIGITS = 3


def with_first_note(report: Report, note: str) -> Report:
    return _with(report, notes=[note, *report.notes])


def as_clear(report: Report) -> Report:
    """Returns the report with the verdict `clear`, whatever its first suspect's probability."""
    return _with(report, verdict="clear")


def as_unobserved(report: Report) -> Report:
    """Returns the report without signals or suspects, so that it does not claim that nothing changed."""
    return _with(report, signal_count=0, suspects=[])


def without_fixed(report: Report, fixed: Sequence[str]) -> Report:
    """Returns the report with those suspects taken as fixed. A new first suspect is never a clear cause."""
    recovered = list(dict.fromkeys((*report.recovered, *fixed)))
    suspects = [suspect for suspect in report.suspects if suspect.component not in recovered]
    rest = _with(report, suspects=suspects, recovered=recovered, traces=[])
    if suspects[:1] == report.suspects[:1]:
        return rest
    found = report.verdict != "none" and any(one.notable and has_changed(one) for one in suspects[:1])
    return _with(rest, verdict="ambiguous" if found else "none", diagnosis=None, path=[])


def with_rounded_plots(report: Report) -> Report:
    """Returns the report with its plotted values cut to the digits that a plot can show."""
    return _with(report, traces=list(map(_rounded_trace, report.traces)))


def _with(report: Report, **fields: Any) -> Report:
    return report.model_copy(update=fields)


def _rounded_trace(trace: Trace) -> Trace:
    present = [value for value in trace.values if value is not None]
    extent = max(present, default=0.0) - min(present, default=0.0)
    if not 0 < extent < math.inf:
        return trace
    sizes = (min(extent, abs(value or extent)) for value in trace.values)
    values = [
        value and round(value, _DIGITS - 1 - math.floor(math.log10(size)))
        for value, size in zip(trace.values, sizes, strict=True)
    ]
    return Trace(evidence=trace.evidence, times=trace.times, values=values)
