"""One signal of a report as a plot with its marks, and the line under it."""

from statistics import median
from typing import Any, NamedTuple

from plugin.render.plots import plot_data
from plugin.wording.values import format_value
from plugin.workflows.analyze.report import Report, SeriesEvidence, Trace

_THRESHOLD_SOURCES = {"configuration": "as configured", "rule": "from your rule", "history": "from history"}


class SignalFigure(NamedTuple):
    plot: dict[str, Any]
    caption: str


def figure_of(report: Report, series: SeriesEvidence) -> SignalFigure | None:
    """None when the report holds no trace of this signal."""
    traces = [trace for trace in report.traces if trace.times]
    trace = next((trace for trace in traces if trace.evidence.id == series.id), None)
    if trace is None:
        return None
    moved = series.onset is not None and series.change in ("rose", "fell")
    crossed_before = _crossed_before(series, trace, report.start if series.onset is None else series.onset)
    # A learnt threshold is there to show the departure. A user's own is worth seeing wherever it lies.
    is_telling = series.threshold_source != "history" or (moved and not crossed_before)
    threshold = series.threshold if is_telling else None
    peer = next((other for other in traces if _is_healthy_peer(other.evidence, series)), None)
    plot = plot_data(
        trace.times,
        trace.values,
        unit=series.unit,
        # Thinning leaves each trace with times of its own; one span keeps the plots in line.
        span=(min(one.times[0] for one in traces), max(one.times[-1] for one in traces)),
        window=(report.start, report.end),
        baseline=series.before,
        threshold=threshold,
        limit=series.limit,
        onset=series.onset,
        changes=[change.at for change in report.changes if change.component == series.component],
        peer=list(zip(peer.times, peer.values, strict=True)) if peer else (),
    )
    source = _THRESHOLD_SOURCES[series.threshold_source]
    levels = (
        ("baseline", series.before, ""),
        ("threshold", threshold, f" {source}{', already crossed before' if crossed_before else ''}"),
        ("limit", series.limit, ""),
    )
    caption = ", ".join(
        f"{name} {format_value(level, series.unit)}{remark}"
        for name, level, remark in levels
        if level is not None
    )
    sentences = (caption[:1].upper() + caption[1:], f"Green: replica {peer.evidence.replica}" if peer else "")
    return SignalFigure(plot, ". ".join(filter(None, sentences)))


def _is_healthy_peer(other: SeriesEvidence, series: SeriesEvidence) -> bool:
    """Whether `other` is the same measure of another replica, and did not move."""
    alike = (other.component, other.label, other.unit) == (series.component, series.label, series.unit)
    return (
        alike and other.onset is None and bool(series.replica) and other.replica not in ("", series.replica)
    )


def _crossed_before(series: SeriesEvidence, trace: Trace, onset: float) -> bool:
    """Whether most of the line before `onset` is on the threshold's bad side."""
    points = zip(trace.times, trace.values, strict=True)
    normal = [value for time, value in points if time < onset and value is not None]
    if series.threshold is None or not normal:
        return False
    excess = median(normal) - series.threshold
    return excess < 0 if series.change == "fell" else excess > 0
