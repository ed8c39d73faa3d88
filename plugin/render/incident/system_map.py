"""The page's map: components in layers, callers first, with the path from the cause to the alert.

Only the order is decided here. The browser sizes the boxes to their names, and static/map.js joins them.
"""

from collections import Counter
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import networkx as nx

from plugin.render.incident.shortlist import named_suspects
from plugin.render.incident.signal_figure import shown_since
from plugin.system.model import EdgeKind
from plugin.workflows.analyze.report import Report, SeriesEvidence

_MOST_COMPONENTS = 12
# As many boxes as fit side by side on a phone.
_WIDEST_LAYER = 4
_ORDERING_SWEEPS = 3


class Link(NamedTuple):
    source: str
    target: str
    kind: EdgeKind | Literal["follows"]
    """`follows` is not from the map: history showed trouble in `source` after trouble in `target`."""
    on_path: bool


class Box(NamedTuple):
    id: int
    component: str | None
    """None for the gap through which an arrow crosses a layer."""
    evidence: SeriesEvidence | None


class Arrow(NamedTuple):
    link: Link
    boxes: list[int]
    """From the source, through any gaps, to the target."""


class SystemMap(NamedTuple):
    layers: list[list[Box]]
    arrows: list[Arrow]
    left_out: int
    """Components that are linked, and found no room."""


def path_of(report: Report) -> list[str]:
    """The report's path, if it has a step and starts at the suspect that the verdict names first."""
    first = [suspect.component for suspect in named_suspects(report)[:1]]
    return report.path if len(report.path) > 1 and report.path[:1] == first else []


def map_of(report: Report) -> SystemMap:
    links = _links(report)
    if not links or report.verdict == "none":
        return SystemMap([], [], 0)
    ends = [end for link in links for end in (link.source, link.target)]
    essential = _essential(report)
    wanted = list(dict.fromkeys([*essential, *(s.component for s in report.suspects if s.component in ends)]))
    neighbours = [
        end
        for component in wanted
        for link in links
        if component in (link.source, link.target)
        for end in (link.source, link.target)
    ]
    kept = list(dict.fromkeys(essential))
    for component in dict.fromkeys((*wanted, *neighbours, *ends)):
        if component not in kept and len(kept) < _MOST_COMPONENTS and _has_room([*kept, component], links):
            kept.append(component)
    drawn = _among(kept, links)
    linked = {end for link in drawn for end in (link.source, link.target)}
    kept = [component for component in kept if component in linked or component in essential]
    layers, arrows = _arranged(kept, drawn, _evidence(report))
    return SystemMap(layers, arrows, len(set(ends) - set(kept)))


def _essential(report: Report) -> list[str]:
    """The components that are always drawn: the named suspects, the path, and the alert's own."""
    alerting = [report.symptom.component] if report.symptom and report.symptom.component else []
    return [*(suspect.component for suspect in named_suspects(report)), *path_of(report), *alerting]


def _links(report: Report) -> list[Link]:
    """The links to draw. The path's come first, so that a cycle is never cut at one of them."""
    steps = [set(step) for step in pairwise(path_of(report))]
    known = [(edge.source, edge.target, edge.kind) for edge in report.map if edge.source != edge.target]
    # Everything runs somewhere, so a machine is drawn only when it is part of the story.
    involved = _essential(report)
    links = [
        Link(source, target, kind, {source, target} in steps)
        for source, target, kind in known
        if kind != "runs_on" or target in involved
    ]
    joined = [{link.source, link.target} for link in links]
    for cause, effect in list(pairwise(path_of(report))) + ([] if links else _learnt_spread(report)):
        if {cause, effect} not in joined:
            links.append(Link(effect, cause, "follows", {cause, effect} in steps))
            joined.append({cause, effect})
    return sorted(links, key=lambda link: not link.on_path)


def _learnt_spread(report: Report) -> list[tuple[str, str]]:
    """The learnt links that lead away from the first suspect, as (cause, effect) components.

    The ranking has weighed the others and found against them, so drawing them would contradict the verdict.
    """
    described = [trace.evidence for trace in report.traces]
    described += [series for suspect in report.suspects for series in suspect.series]
    owner = {series.id: series.component for series in described if series.component}
    graph = nx.DiGraph((owner[a], owner[b]) for a, b in report.trca.edges if a in owner and b in owner)
    first = [suspect.component for suspect in named_suspects(report)[:1] if suspect.component in graph]
    return list(nx.bfs_edges(graph, first[0])) if first else []


def _evidence(report: Report) -> dict[str, SeriesEvidence]:
    """For each component that moved with the incident, the signal that shows it best."""
    best = [series for suspect in report.suspects if suspect.notable for series in suspect.series[:1]]
    named = {suspect.component for suspect in named_suspects(report)}
    if report.symptom and report.symptom.component not in named:
        best.append(report.symptom)
    since = shown_since(report)
    return {series.component: series for series in best if series.onset is not None and series.onset >= since}


def _among(components: list[str], links: list[Link]) -> list[Link]:
    return [link for link in links if link.source in components and link.target in components]


def _has_room(components: list[str], links: list[Link]) -> bool:
    drawn = _among(components, links)
    linked = {end for link in drawn for end in (link.source, link.target)}
    widths = Counter(depth for name, depth in _depths(components, drawn).items() if name in linked)
    return max(widths.values(), default=0) <= _WIDEST_LAYER


def _depths(components: list[str], links: list[Link]) -> dict[str, int]:
    """Each component's layer. A link that would close a cycle counts the other way round."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(components)
    for link in links:
        closes_cycle = nx.has_path(graph, link.target, link.source)
        graph.add_edge(*((link.target, link.source) if closes_cycle else (link.source, link.target)))
    depths = {name: depth for depth, layer in enumerate(nx.topological_generations(graph)) for name in layer}
    # What nobody calls, such as a queue's consumer, goes right before what it uses.
    for name in components:
        if graph.succ[name] and not graph.pred[name]:
            depths[name] = min(depths[used] for used in graph.succ[name]) - 1
    return depths


def _arranged(
    components: list[str], links: list[Link], evidence: dict[str, SeriesEvidence]
) -> tuple[list[list[Box]], list[Arrow]]:
    depths = _depths(components, links)
    layers: list[list[Box]] = [[] for _ in range(max(depths.values(), default=-1) + 1)]

    def add(depth: int, component: str | None = None) -> int:
        box = Box(sum(map(len, layers)), component, evidence.get(component or ""))
        layers[depth].append(box)
        return box.id

    ids = {component: add(depths[component], component) for component in components}
    arrows = []
    for link in links:
        start, end = depths[link.source], depths[link.target]
        crossed = range(start, end, 1 if start < end else -1)[1:]
        arrows.append(Arrow(link, [ids[link.source], *map(add, crossed), ids[link.target]]))
    _untangle(layers, nx.Graph(step for arrow in arrows for step in pairwise(arrow.boxes)))
    return layers, arrows


def _untangle(layers: list[list[Box]], graph: "nx.Graph[int]") -> None:
    """Sorts each layer by the mean place of its neighbours in the layer beside it, so few arrows cross."""
    for _ in range(_ORDERING_SWEEPS):
        for fixed, layer in (*pairwise(layers[::-1]), *pairwise(layers)):
            places = {box.id: (place + 0.5) / len(fixed) for place, box in enumerate(fixed)}
            pull = {}
            for place, box in enumerate(layer):
                beside = [places[other] for other in graph.adj.get(box.id, ()) if other in places]
                pull[box.id] = fmean(beside or [(place + 0.5) / len(layer)])
            layer[:] = [box for _, _, box in sorted((pull[box.id], box.id, box) for box in layer)]
