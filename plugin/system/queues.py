"""Who feeds and who drains which queue."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from connectors.frame import Signal
from plugin.catalog import Catalog
from plugin.catalog.names import words_of
from plugin.system.model import Edge, EdgeKind
from plugin.system.views import View, label_value

QUEUE_LABELS = ("queue", "topic", "queue_name", "messaging_destination_name", "stream")
_KINDS: dict[str, EdgeKind] = {"produced": "feeds", "consumed": "drains"}


def queue_edges(signals: Sequence[Signal], views: Sequence[View | None], catalog: Catalog) -> Iterator[Edge]:
    """Yields the edges from producers and consumers to their queues.

    A queue is the component that has its backlog: the queue itself, or its broker.
    """
    holders, backlogged = defaultdict(set), defaultdict(set)
    users: defaultdict[tuple[str, EdgeKind], set[str]] = defaultdict(set)
    for signal, view in zip(signals, views, strict=True):
        meaning, declared = signal.meaning, catalog.entry(signal.name).queue
        if not (declared or meaning.topic in ("backlog", *_KINDS)):
            continue
        queue = next(filter(None, (label_value(signal.labels, x) for x in (*declared, *QUEUE_LABELS))), "")
        known = catalog.known(signal.name)
        if view and view.type == "consumer_group":
            yield Edge(signal.component, view.reporter, "drains")
        elif queue and (meaning.topic == "backlog" or (known and known.file.programs)):
            holders[queue].add(signal.component)
            backlogged[queue].update([signal.component] if meaning.topic == "backlog" else [])
            if view and view.type == "queue":
                yield Edge(signal.component, view.reporter, "runs_on")
        elif meaning.topic in _KINDS and not (known and known.file.programs):
            users[signal.component, _KINDS[meaning.topic]].update([queue] if queue else [])
    waiting = {queue for queue, found in backlogged.items() if found}
    for (component, kind), queues in users.items():
        for queue in queues or _unnamed(component, waiting):
            yield from (Edge(component, holder, kind) for holder in holders.get(queue, ()))


def _unnamed(component: str, queues: set[str]) -> set[str]:
    """The queues of a worker that does not say which: the only one, or those that it is named after."""
    words = set(words_of(component))
    return queues if len(queues) == 1 else {queue for queue in queues if words >= set(words_of(queue))}
