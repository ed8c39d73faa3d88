"""What static/page.js needs to draw one signal."""

import math
import re
from collections.abc import Sequence
from typing import Any

from plugin.wording.values import format_value
from plugin.workflows.analyze.report import Report, SeriesEvidence

# Finer than any screen, and enough for a small change in a large value.
_DIGITS = 9
# A threshold further off than this many times the signal's own range would flatten the line.
_FARTHEST_THRESHOLD = 4


def plot_of(report: Report, series: SeriesEvidence) -> dict[str, Any] | None:
    """None when the report holds no trace of this signal."""
    trace = next((trace for trace in report.traces if trace.evidence.id == series.id), None)
    if trace is None or not trace.times:
        return None
    # Thinning leaves each trace with times of its own; one span keeps the plots in line.
    span = (
        min(t.times[0] for t in report.traces if t.times),
        max(t.times[-1] for t in report.traces if t.times),
    )
    return plot_data(
        trace.times,
        trace.values,
        unit=series.unit,
        span=span,
        window=(report.start, report.end),
        baseline=series.before,
        threshold=series.threshold,
        onset=series.onset,
    )


def plot_data(
    times: Sequence[float],
    values: Sequence[float | None],
    *,
    unit: str = "",
    span: tuple[float, float] | None = None,
    window: tuple[float, float],
    baseline: float | None = None,
    threshold: float | None = None,
    onset: float | None = None,
) -> dict[str, Any]:
    """For the `plot` macro of templates/parts.html. `window` is shaded; values get a readable unit."""
    known = [value for value in (*values, baseline) if value is not None and math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    reach = _FARTHEST_THRESHOLD * (high - low)
    if threshold is not None and reach and not low - reach <= threshold <= high + reach:
        threshold = None
    factor, shown_unit = _readable_unit(max(abs(low), abs(high)) or 1.0, unit)

    def scaled(value: float | None) -> float | None:
        return None if value is None or not math.isfinite(value) else float(f"{value * factor:.{_DIGITS}g}")

    return {
        "times": list(times),
        "values": [scaled(value) for value in values],
        "unit": shown_unit,
        "span": span or (times[0], times[-1]),
        "window": window,
        "baseline": scaled(baseline),
        "threshold": scaled(threshold),
        "onset": onset,
    }


def _readable_unit(peak: float, unit: str) -> tuple[float, str]:
    """The unit that the text gives the peak, so that axis and sentence agree, and the factor to it."""
    written = re.fullmatch(r"([\d,.]+(?:e[+-]\d+)?) ?(.*)", format_value(peak, unit, digits=15), re.DOTALL)
    return (float(written[1].replace(",", "")) / peak, written[2]) if written else (1.0, unit)
