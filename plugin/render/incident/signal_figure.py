"""One signal of a report as a plot with its marks, and the line under it."""

from statistics import median
from typing import Any, NamedTuple

from plugin.render.incident.shortlist import named_suspects
from plugin.render.plots import plot_data
from plugin.wording.values import format_value
from plugin.workflows.analyze.report import Report, SeriesEvidence, Trace

_THRESHOLD_SOURCES = {"configuration": "as configured", "rule": "from your rule", "history": "from history"}
# Plots open this many times the incident's length before it, and at least this many samples.
_LEAD_IN, _LEAD_IN_STEPS = 1.5, 20


class SignalFigure(NamedTuple):
    plot: dict[str, Any]
    caption: str


def shown_since(report: Report, *further: SeriesEvidence) -> float:
    """Where plots begin: far enough before the trouble to show what was normal, and no further."""
    best = (series for suspect in named_suspects(report) for series in suspect.series[:1])
    onsets = (series.onset for series in (*best, report.symptom, *further) if series)
    began = min([report.start, *(onset for onset in onsets if onset is not None)])
    return began - max(_LEAD_IN * (report.end - began), _LEAD_IN_STEPS * report.step)


def figure_of(report: Report, series: SeriesEvidence) -> SignalFigure | None:
    """The signal's plot and caption, or None when the report holds no trace of it."""
    since = shown_since(report, series)
    traces = [trace for trace in report.traces if trace.times and trace.times[-1] >= since]
    trace = next((trace for trace in traces if trace.evidence.id == series.id), None)
    if trace is None:
        return None
    points = _points(trace, since)
    moved = series.onset is not None and series.change in ("rose", "fell")
    crossed_before = _crossed_before(series, points, report.start if series.onset is None else series.onset)
    # A learnt threshold is there to show the departure. A user's own is worth seeing wherever it lies.
    is_telling = series.threshold_source != "history" or (moved and not crossed_before)
    threshold = series.threshold if is_telling else None
    peer = next((other for other in traces if _is_healthy_peer(other.evidence, series)), None)
    plot = plot_data(
        [time for time, _ in points],
        [value for _, value in points],
        unit=series.unit,
        # Thinning leaves each trace with times of its own; one span keeps the plots in line.
        span=(max(since, min(one.times[0] for one in traces)), max(one.times[-1] for one in traces)),
        window=(report.start, report.end),
        baseline=series.before,
        threshold=threshold,
        limit=series.limit,
        onset=series.onset,
        changes=[change.at for change in report.changes if change.component == series.component],
        peer=_points(peer, since) if peer else (),
    )
    source = _THRESHOLD_SOURCES[series.threshold_source]
    levels = (
        ("baseline", series.before, ""),
        ("threshold", threshold, f" {source}{', already crossed before' if crossed_before else ''}"),
        ("limit", series.limit or None, ""),
    )
    caption = ", ".join(
        f"{name} {format_value(level, series.unit)}{remark}"
        for name, level, remark in levels
        if level is not None
    )
    sentences = (caption[:1].upper() + caption[1:], f"Green: replica {peer.evidence.replica}" if peer else "")
    return SignalFigure(plot, ". ".join(filter(None, sentences)))


def _points(trace: Trace, since: float) -> list[tuple[float, float | None]]:
    return [point for point in zip(trace.times, trace.values, strict=True) if point[0] >= since]


def _is_healthy_peer(other: SeriesEvidence, series: SeriesEvidence) -> bool:
    """Whether `other` is the same measure of another replica, and did not move."""
    alike = (other.component, other.label, other.unit) == (series.component, series.label, series.unit)
    return (
        alike and other.onset is None and bool(series.replica) and other.replica not in ("", series.replica)
    )


def _crossed_before(series: SeriesEvidence, points: list[tuple[float, float | None]], onset: float) -> bool:
    """Whether most of the line before `onset` is on the threshold's bad side."""
    normal = [value for time, value in points if time < onset and value is not None]
    if series.threshold is None or not normal:
        return False
    excess = median(normal) - series.threshold
    return excess < 0 if series.change == "fell" else excess > 0
