"""The user's word on what depends on what, for any source."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from connectors.frame import Signal
from plugin.config.signals import SignalSettings

Edge = tuple[str, str]
"""A component, and what it depends on."""


def configured_edges(settings: SignalSettings) -> list[Edge]:
    return [(caller, callee) for caller, callees in settings.topology.items() for callee in callees]


def resolve(hints: Iterable[Edge], known: Collection[str]) -> set[Edge]:
    """Edges between known components. `orders` stands for `shop/orders`: the only one, or the caller's."""
    endings = defaultdict(set)
    for component in known:
        parts = component.split("/")
        for name in ("/".join(parts[at:]) for at in range(len(parts))):
            endings[name].add(component)
    edges = set()
    for hint in hints:
        callers, callees = ({name} if name in known else endings.get(name, set()) for name in hint)
        edges |= {
            (caller, callee)
            for caller in callers
            for callee in callees
            if len(callers) == len(callees) == 1 or caller.rpartition("/")[0] == callee.rpartition("/")[0]
        }
    return {edge for edge in edges if edge[0] != edge[1]}


def configured_topology(signals: Iterable[Signal], settings: SignalSettings) -> tuple[Edge, ...]:
    """An observation's topology, for a source that can add nothing to the configuration."""
    return tuple(sorted(resolve(configured_edges(settings), {signal.component for signal in signals})))
