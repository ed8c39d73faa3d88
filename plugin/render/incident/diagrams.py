"""Geometry of the page's two diagrams: the timeline of the clusters, and the causal graph."""

import math
from collections import Counter
from datetime import UTC, datetime
from typing import NamedTuple

from plugin.wording.values import format_span
from plugin.workflows.analyze.report import Cluster, Report, SeriesEvidence, Trace

# More than this is not read at a glance. The rest are counted, or listed on request.
_MOST_BANDS = 3
_MOST_LANES = 6
_MOST_NODES = 10
# The timeline opens this share of its length before the first onset, to show what normal looked like.
_LEAD_IN = 0.25

ROW_HEIGHT = 44
"""Of a graph's row in pixels, as in static/page.css."""
_NODE_RADIUS = 5
_ARROW_GAP = 14


class Lane(NamedTuple):
    series: SeriesEvidence
    tone: str
    path: str
    """The signal's shape, in a box of 100 by 100."""
    area: str
    """What lies under it, which ties a line at the top or the bottom of the box to its name."""
    onset: float | None
    """Its place in that box."""
    lag: str


class Band(NamedTuple):
    cluster: Cluster
    lanes: list[Lane]
    others: list[str]
    """Members without a lane."""


class Timeline(NamedTuple):
    start: float
    end: float
    bands: list[Band]
    """Those that hold the alert's signal, or the best signal of a first suspect; else the earliest."""
    further: list[Band]


class Node(NamedTuple):
    component: str
    tone: str
    is_root: bool
    is_linked: bool
    y: int
    effects: list[str]


class Edge(NamedTuple):
    path: str
    tone: str
    title: str


class Graph(NamedTuple):
    width: int
    height: int
    node_x: int
    nodes: list[Node]
    edges: list[Edge]
    undrawn: int
    """Links between signals that lie inside one component, or beyond those drawn."""


def format_moment(seconds: float) -> str:
    """`2026-03-01 03:12:04 UTC`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _tone(report: Report, component: str) -> str:
    if report.verdict != "none" and report.suspects and component == report.suspects[0].component:
        return "cause" if report.verdict == "clear" else "ambiguous"
    return "symptom" if report.symptom and component == report.symptom.component else ""


def timeline_of(report: Report) -> Timeline:
    traces = {trace.evidence.id: trace for trace in report.traces if trace.times}
    first = min((c.start for c in report.clusters if c.start is not None), default=report.start)
    end = max((trace.times[-1] for trace in traces.values()), default=report.end)
    start = first - max(_LEAD_IN * (end - first), 2 * report.step, 1.0)
    bands = []
    for cluster in report.clusters:
        drawn = _representatives(report, cluster, [traces[id] for id in cluster.series if id in traces])
        lanes = [_lane(report, cluster, trace, start, max(end, first)) for trace in drawn]
        shown = {lane.series.id for lane in lanes}
        bands.append(Band(cluster, lanes, [id for id in cluster.series if id not in shown]))
    telling = [series for one in report.suspects[:_MOST_BANDS] if one.notable for series in one.series[:1]]
    ids = {series.id for series in (*telling, report.symptom) if series}
    opened = [band for band in bands if ids.intersection(band.cluster.series)][:_MOST_BANDS] or bands[:1]
    return Timeline(start, end, opened, [band for band in bands if band not in opened])


def chain_of(report: Report, timeline: Timeline) -> list[Lane]:
    """Those that followed a clear cause, once each; empty unless it led its best signal's cluster."""
    for band in timeline.bands:
        if report.verdict != "clear" or not band.lanes or band.lanes[0].tone != "cause":
            continue
        if report.suspects[0].series[0].id not in band.cluster.series:
            continue
        lags = band.cluster.lags
        firsts = {lane.series.component: lane for lane in reversed(band.lanes)}
        followers = [lane for lane in firsts.values() if lags.get(lane.series.id) and lane.tone != "cause"]
        if followers and not lags.get(band.lanes[0].series.id):
            return [band.lanes[0], *sorted(followers, key=lambda lane: lags[lane.series.id])]
        break
    return []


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
    return sorted(
        (trace for trace in members if trace.evidence.id in chosen),
        key=lambda trace: (trace.evidence.id != cluster.leader, trace.evidence.onset or math.inf),
    )


def _lane(report: Report, cluster: Cluster, trace: Trace, start: float, end: float) -> Lane:
    def x(time: float) -> float:
        return round(100 * (time - start) / (end - start), 2)

    series = trace.evidence
    points = [
        (x(time), value) for time, value in zip(trace.times, trace.values, strict=True) if time >= start
    ]
    if lag := cluster.lags.get(series.id):
        words = f"+{format_span(lag)}"
    else:
        words = "leads" if cluster.lags and series.id == cluster.leader else ""
    onset = x(series.onset) if series.onset is not None and start <= series.onset <= end else None
    strokes = _strokes(points)
    # A stroke of no length still shows as a dot, so a sample between two gaps is seen.
    path = "".join(f"M{_joined(stroke)}h0" for stroke in strokes)
    area = "".join(f"M{stroke[0][0]:g} 100L{_joined(stroke)}V100z" for stroke in strokes)
    return Lane(series, _tone(report, series.component), path, area, onset, words)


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


def graph_of(report: Report) -> Graph:
    """Signals are folded into components, one to a row, with causes above effects and arcs beside them.

    Unlike a layered drawing this holds cycles and long names, and fits a phone.
    """
    described = [trace.evidence for trace in report.traces]
    described += [series for suspect in report.suspects for series in suspect.series]
    owner = {series.id: series.component for series in described if series.component}
    links = Counter(
        (owner[cause], owner[effect])
        for cause, effect in report.trca.edges
        if cause in owner and effect in owner and owner[cause] != owner[effect]
    )
    linked = {component for link in links for component in link}
    by_interest = [suspect.component for suspect in report.suspects[:1]]
    by_interest += [report.symptom.component] if report.symptom else []
    # These two are drawn even when unlinked: that history does not tie them in is worth seeing.
    by_interest += [s.component for s in report.suspects if s.component in linked] + sorted(linked)
    kept = list(dict.fromkeys(by_interest))[:_MOST_NODES] if links else []
    drawn = [link for link in links if link[0] in kept and link[1] in kept]
    row = {component: place for place, component in enumerate(_causes_first(kept, drawn))}

    node_x = _ARROW_GAP + _bulge(max((abs(row[a] - row[b]) for a, b in drawn), default=0))
    roots = {owner.get(root) for root in report.trca.roots} & _sources(list(links))
    nodes = [
        Node(name, _tone(report, name), name in roots, name in linked, _y(place), _effects(name, drawn))
        for name, place in row.items()
    ]
    edges = [Edge(_arc(node_x, row[a], row[b]), _tone(report, a), f"{a} → {b}") for a, b in drawn]
    undrawn = len(report.trca.edges) - sum(links[link] for link in drawn)
    return Graph(node_x + _NODE_RADIUS + 2, ROW_HEIGHT * len(nodes), node_x, nodes, edges, undrawn)


def _effects(component: str, links: list[tuple[str, str]]) -> list[str]:
    return [effect for cause, effect in links if cause == component]


def _sources(links: list[tuple[str, str]]) -> set[str]:
    """Those with no cause outside their own cycle. Nearly every component has some signal that is a root."""
    import networkx as nx

    cycles = nx.condensation(nx.DiGraph(links))
    return {name for cycle, names in cycles.nodes(data="members") if not cycles.pred[cycle] for name in names}


def _causes_first(components: list[str], links: list[tuple[str, str]]) -> list[str]:
    """A topological order. A cycle is cut where it has the fewest causes."""
    waiting, order = list(components), []
    while waiting:
        causes = Counter(effect for cause, effect in links if cause in waiting)
        order.append(min(waiting, key=causes.__getitem__))
        waiting.remove(order[-1])
    return order


def _y(row: int) -> int:
    return row * ROW_HEIGHT + ROW_HEIGHT // 2


def _bulge(rows_apart: int) -> int:
    return round(26 * math.sqrt(rows_apart))


def _arc(node_x: int, source: int, target: int) -> str:
    """It leaves and arrives on the side facing the other end, so that arrows in and out do not overlap."""
    towards = 4 if target > source else -4
    x, far = node_x - _NODE_RADIUS - 2, node_x - _ARROW_GAP - _bulge(abs(target - source))
    leaves, arrives = _y(source) + towards, _y(target) - towards
    return f"M{x} {leaves}C{far} {leaves} {far} {arrives} {x - 1} {arrives}m-5 -4l5 4l-5 4"
