"""The page's timeline: each cluster's signals as lanes on one time axis."""

import math
from collections import Counter
from typing import NamedTuple

from plugin.render.incident.shortlist import named_suspects, tone_of
from plugin.workflows.analyze.report import Cluster, Report, SeriesEvidence, Trace

# More than this is not read at a glance. The rest are listed on request.
_MOST_LANES = 6
# To show what was normal, it opens this share of its length, or this many samples, before the first onset.
_LEAD_IN, _LEAD_IN_STEPS = 0.25, 8


class Lane(NamedTuple):
    series: SeriesEvidence
    tone: str
    path: str
    """The signal's shape, in a box of 100 by 100."""
    area: str
    """What lies under it, which ties a line at the top or the bottom of the box to its name."""
    onset: float | None
    """The place of its mark in that box."""
    delay: float | None
    """Seconds from the band's first mark to this one. None where the sampling shows no order."""


class Band(NamedTuple):
    cluster: Cluster
    lanes: list[Lane]
    """By onset."""
    others: list[str]
    """Members without a lane."""


class TimelineFigure(NamedTuple):
    start: float
    end: float
    bands: list[Band]


def timelines_of(report: Report) -> tuple[TimelineFigure, TimelineFigure]:
    """The clusters that hold a named suspect's best signal or the alert's, and then all others.

    Each group has its own time axis, so that an old side effect does not squeeze the incident.
    """
    telling = [series for suspect in named_suspects(report) for series in suspect.series[:1]]
    ids = [series.id for series in (*telling, report.symptom) if series and telling]
    opened: list[Cluster] = []
    for id in ids:
        opened += [cluster for cluster in report.clusters if id in cluster.series and cluster not in opened]
    others = [cluster for cluster in report.clusters if cluster not in opened]
    return _timeline(report, opened), _timeline(report, others)


def _timeline(report: Report, clusters: list[Cluster]) -> TimelineFigure:
    traces = {trace.evidence.id: trace for trace in report.traces if trace.times}
    drawn = [
        _representatives(report, cluster, [traces[id] for id in cluster.series if id in traces])
        for cluster in clusters
    ]
    onsets = (trace.evidence.onset for members in drawn for trace in members)
    first = min((onset for onset in onsets if onset is not None), default=report.start)
    end = max(first, *(trace.times[-1] for trace in traces.values())) if traces else report.end
    start = first - max(_LEAD_IN * (end - first), _LEAD_IN_STEPS * report.step, 1.0)
    bands = []
    for cluster, members in zip(clusters, drawn, strict=True):
        since = members[0].evidence.onset if members and cluster.lags else None
        lanes = [_lane(report, trace, since, start, end) for trace in members]
        shown = {lane.series.id for lane in lanes}
        bands.append(Band(cluster, lanes, [id for id in cluster.series if id not in shown]))
    return TimelineFigure(start, end, bands)


def _representatives(report: Report, cluster: Cluster, members: list[Trace]) -> list[Trace]:
    """The leader, the alert's signal, then each suspect's best signal before any suspect's second.

    Of those that would bear the same name, such as one latency in three pods, only the first.
    """
    interest = {
        series.id: (turn, rank)
        for rank, suspect in enumerate(report.suspects)
        for turn, series in enumerate(suspect.series)
    }
    if report.symptom:
        interest[report.symptom.id] = (-1, 0)
    interest[cluster.leader] = (-2, 0)
    seen: Counter[str] = Counter()
    turns, named = {}, set()
    for trace in sorted(members, key=lambda trace: interest.get(trace.evidence.id, (math.inf, 0))):
        series = trace.evidence
        if (name := (series.component, series.label or series.id)) not in named:
            named.add(name)
            turns[series.id] = seen[series.component]
            seen[series.component] += 1
    chosen = sorted(turns, key=turns.__getitem__)[:_MOST_LANES]
    drawn = (trace for trace in members if trace.evidence.id in chosen)
    return sorted(drawn, key=lambda trace: math.inf if trace.evidence.onset is None else trace.evidence.onset)


def _lane(report: Report, trace: Trace, since: float | None, start: float, end: float) -> Lane:
    def x(time: float) -> float:
        return round(100 * (time - start) / (end - start), 2)

    series = trace.evidence
    points = [
        (x(time), value) for time, value in zip(trace.times, trace.values, strict=True) if time >= start
    ]
    onset = None if series.onset is None else x(series.onset)
    # Targets are scraped out of phase, so a single step between two onsets is no order.
    delay = 0.0 if series.onset is None or since is None else series.onset - since
    strokes = _strokes(points)
    # A stroke of no length still shows as a dot, so a sample between two gaps is seen.
    path = "".join(f"M{_joined(stroke)}h0" for stroke in strokes)
    area = "".join(f"M{stroke[0][0]:g} 100L{_joined(stroke)}V100z" for stroke in strokes)
    tone = tone_of(report, series.component)
    return Lane(series, tone, path, area, onset, delay if delay > report.step else None)


def _strokes(points: list[tuple[float, float | None]]) -> list[list[tuple[float, float]]]:
    """The stretches between gaps, scaled to the box's height."""
    known = [value for _, value in points if value is not None and math.isfinite(value)]
    low, high = min(known, default=0.0), max(known, default=0.0)
    strokes: list[list[tuple[float, float]]] = [[]]
    for x, value in points:
        if value is None or not math.isfinite(value):
            strokes.append([])
        else:
            strokes[-1].append((x, 100 * (high - value) / (high - low) if high > low else 50))
    return list(filter(None, strokes))


def _joined(stroke: list[tuple[float, float]]) -> str:
    return "L".join(f"{x:g} {y:.0f}" for x, y in stroke)
