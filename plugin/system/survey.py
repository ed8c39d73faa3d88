"""From signals to the system: its components, the map, replicas, and what changed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from connectors.frame import Frame, Signal
from plugin.catalog import Catalog, load
from plugin.system.attribution import Attribution, attribute
from plugin.system.blind_spots import with_blind_spots
from plugin.system.calls import PEER_LABELS
from plugin.system.changes import changes_in
from plugin.system.components import NO_LAYOUT, Layout, component_of
from plugin.system.directory import Directory
from plugin.system.hints import Hint, resolve
from plugin.system.model import Edge, System
from plugin.system.placement import cluster_edges, placement_edges
from plugin.system.planned_ends import planned_ends
from plugin.system.queues import queue_edges
from plugin.system.replicas import peers

CHANGES_BEFORE = 3600.0
"""Changes are reported from this long before an incident, or from `CHANGE_POINTS` steps if that is longer."""
CHANGE_POINTS = 30
MAX_ENTRANCES = 3
"""A proxy that names no backends is taken to call the services that nobody else calls, if they are few."""


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Works out the system behind frames of one source, and holds what is the same for all of them."""

    layout: Layout = NO_LAYOUT
    group_by: Sequence[str] = ()
    hints: Sequence[Hint] = ()
    catalog: Catalog = field(default_factory=load)

    @cached_property
    def _directory(self) -> Directory:
        directory = Directory()
        for name, labels in self.layout.members:
            if component := component_of(name, labels, self.group_by, self.layout):
                directory.add(component, name, labels)
        return directory

    @cached_property
    def _cluster_edges(self) -> set[Edge]:
        return cluster_edges(self.layout, self.group_by)

    def calls_among(self, signals: Iterable[Signal]) -> tuple[Edge, ...]:
        """Returns the calls that these signals' labels show. The signals need no meanings or values."""
        calling = [
            replace(signal, meaning=self.catalog.meaning(signal))
            for signal in signals
            if self.catalog.entry(signal.name).call or not PEER_LABELS.isdisjoint(signal.labels)
        ]
        frame = Frame.of((), calling, np.empty((len(calling), 0)))
        return tuple(edge for edge in self.survey(frame)[1].map if edge.kind == "calls")

    def survey(
        self, frame: Frame, facts: Frame | None = None, start: float | None = None, edges: Iterable[Edge] = ()
    ) -> tuple[Frame, System]:
        """The frame with its signals' final components, calls and replicas, and the system.

        Signals come with their meanings and with the components that their own labels give. `facts` are
        series that are no signals, such as info metrics. `start` is the incident's, and `edges` are known
        from elsewhere.
        """
        given, count = (*frame.signals, *(facts.signals if facts else ())), len(frame.signals)
        found = attribute(given, count, self._directory, self.group_by, self.layout, self.catalog)
        facts = facts and replace(facts, signals=tuple(found.signals[count:]))
        frame = replace(frame, signals=tuple(found.signals[:count]))
        found = replace(found, signals=frame.signals, views=found.views[:count])
        frame = with_blind_spots(frame, found.views, facts, -np.inf if start is None else start)

        frames = [frame, *([facts] if facts else [])]
        since = -np.inf if start is None else start - max(CHANGES_BEFORE, CHANGE_POINTS * frame.step)
        watched = {signal.component for signal in frame.signals if not signal.meaning.reporter}
        return frame, System(
            self._map(found, watched, edges),
            peers(watched, found.directory.jobs),
            changes_in(frames, self.catalog, since),
            planned_ends(frames),
            found.aliases,
            _totals(frame.signals),
        )

    def _map(self, found: Attribution, watched: set[str], more: Iterable[Edge]) -> tuple[Edge, ...]:
        signals, aliases, directory = found.signals, found.aliases, found.directory
        edges = {
            *more,
            *found.implied,
            *(Edge(signal.call.caller, signal.call.callee) for signal in signals if signal.call),
            *(edge for edge in self._cluster_edges if edge.source in watched),
            *placement_edges(signals, found.views, directory),
            *queue_edges(signals, found.views, self.catalog),
        }
        if aliases:
            old = {edge for edge in edges if edge.source in aliases or edge.target in aliases}
            edges -= old
            edges |= {
                Edge(aliases.get(e.source, e.source), aliases.get(e.target, e.target), e.kind) for e in old
            }
        edges = {edge for edge in edges if edge.source != edge.target and edge.source and edge.target}
        named = watched.union(*((edge.source, edge.target) for edge in edges))
        for caller, callee in resolve(self.hints, named, aliases):
            is_machine = callee in directory.machines or callee.startswith("node/")
            edges.add(Edge(caller, callee, "runs_on" if is_machine else "calls"))
        proxies = {aliases.get(name, name) for name in directory.running(["proxy"])}
        edges.update(list(_calls_from_proxy(signals, edges, proxies, self.catalog)))
        return tuple(sorted(edges, key=lambda edge: (edge.source, edge.target, edge.kind)))


def survey(frame: Frame, start: float | None = None) -> tuple[Frame, System]:
    """As `Surveyor.survey`, for a frame of which nothing else is known."""
    return Surveyor().survey(frame, start=start)


def _calls_from_proxy(
    signals: Sequence[Signal], edges: set[Edge], proxies: set[str], catalog: Catalog
) -> Iterator[Edge]:
    """Yields calls from the one proxy that names no backends to the few services that nobody else calls."""
    calls = [edge for edge in edges if edge.kind == "calls"]
    if len(proxies) != 1 or any(edge.source in proxies for edge in calls):
        return
    serving = {
        signal.component
        for signal in signals
        if signal.meaning.topic == "requests"
        and not (signal.meaning.outbound or signal.meaning.reporter)
        and not ((known := catalog.known(signal.name)) and known.file.programs)
    }
    if len(uncalled := serving - proxies - {edge.target for edge in calls}) <= MAX_ENTRANCES:
        yield from (Edge(min(proxies), service) for service in uncalled)


def _totals(signals: Sequence[Signal]) -> frozenset[str]:
    """The components that have nothing but expressions over metrics that several others report."""
    plain, reporting = set(), defaultdict(set)
    for signal in signals:
        if signal.derivation != "expression" or signal.meaning.topic == "restarts":
            plain.add(signal.component)
            reporting[signal.meaning.family].add(signal.component)
    return frozenset(
        signal.component
        for signal in signals
        if signal.component not in plain
        and signal.meaning.family
        and len(reporting[signal.meaning.family]) > 1
        if signal.component in (signal.name, signal.labels.get("job"), signal.labels.get("namespace"))
    )
