"""The way from a cause to the alert along the map, and the part of the map that a page draws."""

from collections.abc import Collection, Sequence

from plugin.system.model import System
from plugin.workflows.analyze.report import MapEdge

_MOST_EDGES = 40


def path_between(system: System, cause: str, alerted: str, troubled: Collection[str]) -> list[str]:
    """The components from `cause` to `alerted`, or none if the map shows no way.

    Trouble goes from a dependency to what needs it. Failing that, it may have gone down the calls, as a
    flood does. Of several ways, the one through `troubled` components is taken.
    """
    if cause == alerted:
        return [cause]
    if not system.map:
        return []
    import networkx as nx

    upward = [(e.source, e.target) if e.kind == "drains" else (e.target, e.source) for e in system.map]
    downward = [(e.source, e.target) for e in system.map if e.kind in ("calls", "feeds")]
    # An alert on a job is about each of its replicas.
    jobs = list(system.replicas.items())
    for edges in (upward, downward):
        graph = nx.DiGraph(edges + jobs)
        if cause in graph and alerted in graph and nx.has_path(graph, cause, alerted):
            path: list[str] = nx.shortest_path(
                graph, cause, alerted, lambda _a, b, _: 1 if b in troubled else len(system.map)
            )
            return path
    return []


def edges_around(system: System, path: Sequence[str], suspects: Sequence[str]) -> list[MapEdge]:
    """The edges along the path, then those among the suspects, then those to their neighbours."""
    on_path, near = set(path), {*path, *suspects}

    def closeness(source: str, target: str) -> tuple[bool, bool, bool]:
        ends = {source, target}
        return ends <= on_path, ends <= near, bool(ends & on_path)

    edges = [edge for edge in system.map if any(closeness(edge.source, edge.target))]
    edges.sort(key=lambda edge: closeness(edge.source, edge.target), reverse=True)
    return [MapEdge(source=edge.source, target=edge.target, kind=edge.kind) for edge in edges[:_MOST_EDGES]]
