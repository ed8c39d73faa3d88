"""Gives each signal its final component, its call and its replica."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from connectors.frame import Signal
from connectors.meaning import Call
from plugin.catalog import Catalog
from plugin.system.addresses import address_in
from plugin.system.calls import CALLEE_LABELS, PAIRS, PEER_LABELS, PORT_LABELS, CallReader
from plugin.system.components import Layout, grouped, namespace_of, target_of
from plugin.system.directory import Directory
from plugin.system.merging import Merger
from plugin.system.model import Edge
from plugin.system.replicas import replica_names
from plugin.system.views import APPLICATION, View, view_of


@dataclass(frozen=True)
class Attribution:
    signals: Sequence[Signal]
    views: Sequence[View | None]
    """For each signal."""
    directory: Directory
    aliases: Mapping[str, str]
    implied: set[Edge]
    """Calls that no signal measures."""


def attribute(
    given: Sequence[Signal],
    count: int,
    base: Directory,
    group_by: Sequence[str],
    layout: Layout,
    catalog: Catalog,
) -> Attribution:
    """Returns the signals with their final components, calls and replicas.

    The first `count` of `given` are signals; the rest are facts, which follow the signals' components.
    """
    chosen = [bool(group_by) and _is_grouped(signal, group_by, layout) for signal in given]
    views = [
        None if is_chosen else view_of(signal.name, signal.labels, catalog, layout)
        for signal, is_chosen in zip(given, chosen, strict=True)
    ]
    fixed = {signal.component for signal, is_chosen in zip(given, chosen, strict=True) if is_chosen}
    merger = Merger(_directory(given, views, count, base, catalog), catalog, fixed)
    placed = merger.place({view: signal for view, signal in zip(views, given, strict=True) if view})
    signals = [_in(s, placed[view] if view else _plain_name(s)) for s, view in zip(given, views, strict=True)]
    services = [placed[view] if view and view.type == "service" else "" for view in views[:count]]
    merger.join_targets(signals[:count], services)

    reader = CallReader(merger, catalog)
    calls = [reader.call(signal, view) for signal, view in zip(signals[:count], views, strict=False)]
    implied = set(_implied_calls(signals[:count], views, reader, merger))
    stateful = {s.component for s in signals if (known := catalog.known(s.name)) and known.file.programs}
    merger.join_instances({s.component for s in signals[:count]}, stateful | merger.directory.machines)

    speakers = {view.name: name for view, name in placed.items() if view.type == "exported"}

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
    for at, replica in enumerate(replica_names(signals, views, catalog)):
        if replica != signals[at].replica:
            signals[at] = replace(signals[at], replica=replica)
    renamed = {view: replace(view, reporter=final(view.reporter)) for view in placed}
    return Attribution(
        signals,
        [view and renamed[view] for view in views],
        merger.directory,
        _aliases(given[:count], signals[:count], merger.renamed),
        {Edge(final(edge.source), final(edge.target)) for edge in implied},
    )


def telling_labels(name: str, catalog: Catalog, *, in_pod: bool) -> list[str]:
    """The labels that an aggregate of this metric must keep, to say what it is about and whom it calls."""
    entry = catalog.entry(name)
    if name.startswith("kube") or (in_pod and "container" in entry.subject.values()):
        return []
    ends = (*entry.call.caller, *entry.call.callee) if entry.call else ()
    labels = [*entry.subject, *ends, *entry.queue, *([] if in_pod else [APPLICATION])]
    labels += [f"{prefix}_namespace" for x in labels for prefix in (x, x.partition("_")[0])]
    if ends:
        labels += ("reporter", "span_kind", "direction", *PORT_LABELS)
    elif catalog.metric(name, "rate").meaning({}).outbound:
        labels += sorted(PEER_LABELS)
    elif not catalog.known(name):
        labels += (*PAIRS[0], *CALLEE_LABELS)
    return [*labels, *(f"exported_{x}" for x in (*labels, "job")), *(x.replace("_", ".") for x in labels)]


def _is_grouped(signal: Signal, group_by: Sequence[str], layout: Layout) -> bool:
    if any(signal.labels.get(label) for label in group_by):
        return True
    folded = {label.lower(): value for label, value in signal.labels.items()}
    return bool(grouped(signal.name, folded, group_by, layout))


def _directory(
    signals: Sequence[Signal], views: Sequence[View | None], count: int, base: Directory, catalog: Catalog
) -> Directory:
    directory = Directory(base)
    monitoring, watched = set[str](), set[str]()
    for at, (signal, view) in enumerate(zip(signals, views, strict=True)):
        if view is None:
            directory.add(signal.component, signal.name, signal.labels, catalog.known(signal.name))
        if at < count and view is None:
            (monitoring if signal.meaning.reporter else watched).add(signal.component)
        elif at < count and view:
            (monitoring if view.type in ("probe", "exported", "process") else watched).add(view.reporter)
    directory.ignored = monitoring - watched
    return directory


def _in(signal: Signal, component: str) -> Signal:
    return signal if signal.component == component else replace(signal, component=component)


def _plain_name(signal: Signal) -> str:
    """Returns the signal's component, or its metric's name where the component would be PromQL."""
    is_query = signal.component == signal.id and any(mark in signal.id for mark in "({") and signal.query
    return (signal.name or "the alert") if is_query else signal.component


def _implied_calls(
    signals: Sequence[Signal], views: Sequence[View | None], reader: CallReader, merger: Merger
) -> Iterator[Edge]:
    """Yields calls that no label names: a pool's to its database, a probe's of `/orders` to `orders`."""
    for signal, view in zip(signals, views, strict=False):
        if view is None and signal.meaning.topic in ("pool", "evictions"):
            yield Edge(signal.component, reader.callee(signal))
        elif view and view.type == "probe" and view.name == signal.component:
            address = address_in(view.clues[0])
            for part in filter(None, address.path.split("/") if address else ()):
                yield Edge(signal.component, merger.one_of(merger.directory.exactly(part)))


def _aliases(given: Sequence[Signal], final: Sequence[Signal], renamed: Mapping[str, str]) -> dict[str, str]:
    """Maps each name that is no longer a component to the one component that its signals now have."""
    became = defaultdict(set)
    for old, new in zip(given, final, strict=True):
        if not new.meaning.reporter:
            became[old.component].add(new.component)
            if all(target := target_of(old.labels)) and not namespace_of(old.labels):
                became["/".join(target)].add(new.component)
    found = {old: min(new) for old, new in became.items() if len(new) == 1} | dict(renamed)
    present = {s.component for s in final if not s.meaning.reporter} | {
        s.call.caller for s in final if s.call
    }
    return {old: new for old, new in sorted(found.items()) if old not in present and "{" not in old}
