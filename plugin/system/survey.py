"""From signals to the system: each signal's component, call and replica, the map, and what changed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Call
from plugin.catalog import Catalog, load
from plugin.system.addresses import address_in
from plugin.system.blind_spots import with_blind_spots
from plugin.system.calls import CALLEE_LABELS, PAIRS, PEER_LABELS, PORT_LABELS, CallReader
from plugin.system.changes import changes_in
from plugin.system.components import NO_LAYOUT, Layout, component_of, grouped, namespace_of, target_of
from plugin.system.directory import Directory
from plugin.system.hints import Hint, resolve
from plugin.system.merging import Merger
from plugin.system.model import Edge, System
from plugin.system.placement import cluster_edges, placement_edges
from plugin.system.planned_ends import planned_ends
from plugin.system.queues import queue_edges
from plugin.system.replicas import peers, replica_names
from plugin.system.views import APPLICATION, View, view_of

CHANGES_BEFORE = 3600.0
"""Changes are reported from this long before an incident, or from `CHANGE_POINTS` steps if that is longer."""
CHANGE_POINTS = 30


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Holds what is the same for every frame of one source."""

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
        """The calls that these signals show. They need no meanings, and most of them cost little."""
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
        given = (*frame.signals, *(facts.signals if facts else ()))
        count = len(frame.signals)
        signals, views, merger, clients = self._placed(given, count)
        replicas = replica_names(signals, views, self.catalog)
        signals = [
            signal if signal.replica == replica else replace(signal, replica=replica)
            for signal, replica in zip(signals, replicas, strict=True)
        ]
        facts = facts and replace(facts, signals=tuple(signals[count:]))
        frame = replace(frame, signals=tuple(signals[:count]))
        frame = with_blind_spots(frame, views[:count], facts, -np.inf if start is None else start)

        components = {signal.component for signal in frame.signals}
        aliases = _aliases(given[:count], frame.signals, merger.renamed, components)
        found = {
            *edges,
            *clients,
            *(Edge(s.call.caller, s.call.callee) for s in frame.signals if s.call and s.call.caller),
            *(edge for edge in self._cluster_edges if edge.source in components),
            *placement_edges(frame.signals, views[:count], merger.directory),
            *queue_edges(frame.signals, views[:count], self.catalog),
        }
        found = {Edge(*(aliases.get(x, x) for x in (edge.source, edge.target)), edge.kind) for edge in found}
        named = components.union(*((edge.source, edge.target) for edge in found))
        for caller, callee in resolve(self.hints, named, aliases):
            is_machine = callee in merger.directory.machines or callee.startswith("node/")
            found.add(Edge(caller, callee, "runs_on" if is_machine else "calls"))
        frames = [frame, *([facts] if facts else [])]
        since = -np.inf if start is None else start - max(CHANGES_BEFORE, CHANGE_POINTS * frame.step)
        return frame, System(
            tuple(
                sorted(edge for edge in found if edge.source != edge.target and edge.source and edge.target)
            ),
            peers(components - set(merger.directory.ignored), merger.directory.jobs),
            changes_in(frames, self.catalog, since),
            planned_ends(frames),
            aliases,
        )

    def _placed(
        self, given: Sequence[Signal], count: int
    ) -> tuple[list[Signal], list[View | None], Merger, set[Edge]]:
        """The signals with final components and calls, their views, and edges that no call shows."""
        chosen = [bool(self.group_by) and self._is_grouped(signal) for signal in given]
        views = [
            None if is_chosen else view_of(signal.name, signal.labels, self.catalog, self.layout)
            for signal, is_chosen in zip(given, chosen, strict=True)
        ]
        fixed = {signal.component for signal, is_chosen in zip(given, chosen, strict=True) if is_chosen}
        merger = Merger(self._directory_of(given, views, count), self.catalog, fixed)
        placed = merger.place({view: signal for view, signal in zip(views, given, strict=True) if view})
        speakers = {view.name: name for view, name in placed.items() if view.type == "exported"}
        signals = [
            _in(signal, placed[view] if view else _plain_name(signal))
            for signal, view in zip(given, views, strict=True)
        ]
        services = [placed[view] if view and view.type == "service" else "" for view in views]
        merger.join_targets(signals[:count], services[:count])
        reader = CallReader(merger, self.catalog)
        calls = [reader.call(signal, view) for signal, view in zip(signals[:count], views, strict=False)]
        clients = set(_client_edges(signals[:count], views, reader, merger))
        stateful = {signal.component for signal in signals if self._is_exported(signal)}
        components = {signal.component for signal in signals[:count]}
        merger.join_instances(components, stateful | merger.directory.machines)

        def final(name: str) -> str:
            return merger.final(speakers.get(name, name))

        for at, signal in enumerate(signals):
            call = calls[at] if at < count else None
            call = call and Call(final(call.caller), final(call.callee), call.side)
            call = call if call and call.caller != call.callee else None
            # A client's metrics are all that there is of a callee that exports nothing.
            is_silent = call and call.side == "caller" and call.callee in reader.silent and not chosen[at]
            component = call.callee if call and is_silent else merger.final(signal.component)
            if (signal.component, signal.call) != (component, call):
                signals[at] = replace(signal, component=component, call=call)
        views = [view and replace(view, reporter=final(view.reporter)) for view in views]
        return signals, views, merger, {Edge(final(e.source), final(e.target), e.kind) for e in clients}

    def _is_grouped(self, signal: Signal) -> bool:
        folded = {label.lower(): value for label, value in signal.labels.items()} | dict(signal.labels)
        return bool(grouped(signal.name, folded, self.group_by, self.layout))

    def _is_exported(self, signal: Signal) -> bool:
        known = self.catalog.known(signal.name)
        return bool(known and known.file.programs)

    def _directory_of(self, signals: Sequence[Signal], views: Sequence[View | None], count: int) -> Directory:
        directory = Directory(self._directory)
        monitoring, watched = set(), set()
        for at, (signal, view) in enumerate(zip(signals, views, strict=True)):
            if view is None:
                directory.add(signal.component, signal.name, signal.labels, self.catalog.known(signal.name))
            if at < count and not (view and signal.meaning.reporter):
                is_monitoring = signal.meaning.reporter or (
                    view and view.type in ("probe", "exported", "process")
                )
                (monitoring if is_monitoring else watched).add(view.reporter if view else signal.component)
        directory.ignored = monitoring - watched
        return directory


def survey(frame: Frame, start: float | None = None) -> tuple[Frame, System]:
    """As `Surveyor.survey`, for a frame of which nothing else is known."""
    return Surveyor().survey(frame, start=start)


def telling_labels(name: str, catalog: Catalog, *, in_pod: bool) -> list[str]:
    """The labels that an aggregate of this metric must keep, to say what it is about and whom it calls."""
    entry = catalog.entry(name)
    if name.startswith(("kube", "container_")) and (in_pod or not entry.subject):
        return []
    ends = (*entry.call.caller, *entry.call.callee) if entry.call else ()
    labels = [*entry.subject, *ends, *entry.queue, *([] if in_pod else [APPLICATION])]
    labels += [f"{prefix}_namespace" for x in labels for prefix in (x, x.partition("_")[0])]
    if ends:
        labels += ("reporter", "span_kind", "direction", *PORT_LABELS)
    elif catalog.metric(name, "rate").meaning({}).outbound:
        labels += sorted(PEER_LABELS)
    elif not catalog.known(name):
        labels += (*(label for pair in PAIRS[:1] for label in pair), *CALLEE_LABELS)
    return [*labels, *(f"exported_{x}" for x in (*labels, "job")), *(x.replace("_", ".") for x in labels)]


def _in(signal: Signal, component: str) -> Signal:
    return signal if signal.component == component else replace(signal, component=component)


def _plain_name(signal: Signal) -> str:
    """Its component; the metric's name where the labels say nothing and PromQL would be the name."""
    is_query = signal.component == signal.id and any(mark in signal.id for mark in "({") and signal.query
    return (signal.name or "the alert") if is_query else signal.component


def _client_edges(
    signals: Sequence[Signal], views: Sequence[View | None], reader: CallReader, merger: Merger
) -> Iterator[Edge]:
    """A pool of connections leads to its database, and a probe of `/orders` to the service `orders`."""
    for signal, view in zip(signals, views, strict=False):
        if (
            view is None
            and signal.meaning.topic in ("pool", "evictions")
            and (callee := reader.callee(signal))
        ):
            yield Edge(signal.component, callee)
        elif view and view.type == "probe" and (address := address_in(view.clues[0])):
            for part in filter(None, address.path.split("/")):
                if signal.component == view.name and (
                    callee := merger.one_of(merger.directory.exactly(part))
                ):
                    yield Edge(signal.component, callee)


def _aliases(
    given: Sequence[Signal], final: Sequence[Signal], renamed: dict[str, str], components: set[str]
) -> dict[str, str]:
    """Each name that is no component any more, where all that it stood for is now one."""
    became = defaultdict(set)
    for old, new in zip(given, final, strict=True):
        if not new.meaning.reporter:
            became[old.component].add(new.component)
            if all(target := target_of(old.labels)) and not namespace_of(old.labels):
                became["/".join(target)].add(new.component)
    found = {old: min(new) for old, new in became.items() if len(new) == 1} | renamed
    present = components | {signal.call.caller for signal in final if signal.call}
    return {old: new for old, new in sorted(found.items()) if old not in present and "{" not in old}
