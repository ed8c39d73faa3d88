"""Which calls a signal measures, read from the labels that name a caller or a callee."""

import re
from collections.abc import Sequence

from connectors.frame import Signal
from connectors.meaning import Call
from plugin.catalog import Catalog
from plugin.catalog.names import words_of
from plugin.system.addresses import address_in
from plugin.system.components import NAMESPACE_LABELS, POD_LABELS, Labels, first_of, namespace_of
from plugin.system.merging import Merger
from plugin.system.views import View, in_namespace, label_value

# Istio's, those of service graphs that are made from traces, and plain words.
PAIRS = (
    ("source_workload", "destination_workload"),
    ("source_service", "destination_service"),
    ("source_app", "destination_app"),
    ("client", "server"),
    ("caller", "callee"),
    ("source", "destination"),
    ("source", "target"),
    ("src", "dst"),
)
CALLEE_LABELS = (
    *("peer_service", "target_service", "destination_service", "callee", "dependency", "upstream"),
    *("downstream", "target", "peer", "destination", "backend", "remote"),
)
"""Whatever these name is called by the series' reporter."""
CALLEE_ADDRESS_LABELS = (
    *("server_address", "net_peer_name", "client_name", "host", "db_system", "db_system_name"),
    "messaging_system",
)
"""The same, but only on a metric that is known to measure calls to others."""
PORT_LABELS = ("server_port", "net_peer_port")
CALLER_LABELS = ("caller", "client", "source", "source_service", "client_service")
PEER_LABELS = frozenset((*CALLEE_LABELS, *CALLEE_ADDRESS_LABELS, *PORT_LABELS, *(pair[1] for pair in PAIRS)))
_PLAIN_PEERS = frozenset((*PEER_LABELS, *CALLER_LABELS, "exported_target", "peer.service"))
_NOT_A_PEER = frozenset(
    (*NAMESPACE_LABELS, *POD_LABELS, "job", "instance", "exported_job", "exported_instance", "workload")
) | {"container", "cluster", "node", "app", "application", "endpoint", "env", "environment", "le", "quantile"}
_NOBODY = frozenset({"unknown", "", "none", "-"})
_MEASURES_CALLS = ("latency", "errors", "traffic")
_BY_CALLER = re.compile(r"(^|[\W_])(source|client|caller|outbound|egress)([\W_]|$)", re.IGNORECASE)
_BY_CALLEE = re.compile(r"(^|[\W_])(destination|server|callee|inbound)([\W_]|$)", re.IGNORECASE)
_DATABASE_WORDS = frozenset({"db", "sql", "jdbc", "hikaricp", "sqlalchemy"})


class CallReader:
    """Reads the caller and the callee of signals from their labels."""

    def __init__(self, merger: Merger, catalog: Catalog) -> None:
        self._merger, self._directory, self._catalog = merger, merger.directory, catalog
        self._found: dict[tuple[object, ...], str] = {}
        self.silent: set[str] = set()
        """The callees that are known only from their callers' labels."""

    def call(self, signal: Signal, view: View | None) -> Call | None:
        """The calls that the signal times or counts. Its component must be placed already."""
        labels, own = signal.labels, signal.component
        declared = self._catalog.entry(signal.name).call
        if declared and declared.caller and declared.callee:
            return self._between(signal, declared.caller, declared.callee, declared.side)
        if view and view.type == "backend":
            return Call(view.reporter, own, "caller")
        if view and view.type == "probe":
            return Call("", own, "caller")
        if view and view.type not in ("service", "exported"):
            return None
        if not (declared or signal.meaning.outbound) and _PLAIN_PEERS.isdisjoint(labels):
            callee = self._implied_callee(signal) if signal.meaning.kind in _MEASURES_CALLS else ""
            return Call(own, callee, "caller") if callee and not signal.meaning.reporter else None
        if pair := next((pair for pair in PAIRS if pair[0] in labels and pair[1] in labels), None):
            return self._between(signal, pair[:1], pair[1:], "")
        if (
            not (signal.meaning.kind in _MEASURES_CALLS or declared)
            or signal.meaning.reporter
            or signal.meaning.host
        ):
            return None
        # A mesh or a tracer uses one metric for both directions.
        if callee := self.callee(signal, declared.callee if declared and signal.meaning.outbound else ()):
            return Call(own, callee, "caller")
        callers = (*(declared.caller if declared else ()), *CALLER_LABELS)
        caller = "" if signal.meaning.outbound else self._first_known(signal, callers)
        return Call(caller, own, "callee") if caller else None

    def callee(self, signal: Signal, declared: Sequence[str] = ()) -> str:
        """Returns the component that the signal's reporter calls, which may export nothing; else empty."""
        known = self._catalog.known(signal.name)
        is_client = signal.meaning.outbound
        if known and (known.file.programs or known.entry.call) and not is_client:
            return ""
        naming = (*declared, *CALLEE_LABELS, *(CALLEE_ADDRESS_LABELS if is_client else ()))
        if callee := self._first_known(signal, naming):
            return callee
        if is_client or signal.meaning.topic == "pool":
            values = [value for label, value in signal.labels.items() if label not in _NOT_A_PEER]
            for value in values:
                if (callee := self._named(value, signal.labels, loosely=False)) not in ("", signal.component):
                    return callee
        if is_client and (text := next(filter(None, (_peer(signal.labels, x) for x in naming)), "")):
            address = address_in(text)
            name = address.written if address else text
            if not self._directory.named(text, signal.labels):
                self._directory.add(name)
                self.silent.add(name)
                return name
        return self._implied_callee(signal)

    def _implied_callee(self, signal: Signal) -> str:
        """The one database behind `db_pool_connections`, or the one Redis behind `redis_call_seconds`."""
        known = self._catalog.known(signal.name)
        if signal.meaning.host or (known and (known.file.programs or known.file.exporter)):
            return ""
        key = (signal.name, namespace_of(signal.labels))
        if key not in self._found:
            words = ["database" if word in _DATABASE_WORDS else word for word in words_of(signal.name)[:2]]
            found = set(map(self._merger.final, self._directory.running(words, signal.labels)))
            self._found[key] = min(found) if len(found) == 1 else ""
        return "" if self._found[key] == signal.component else self._found[key]

    def _between(
        self, signal: Signal, callers: Sequence[str], callees: Sequence[str], side: str
    ) -> Call | None:
        caller, callee = (self._end(signal.labels, names) for names in (callers, callees))
        if not callee or caller == callee:
            return None
        said = side or signal.labels.get("reporter") or signal.name
        by_caller, by_callee = bool(_BY_CALLER.search(said)), bool(_BY_CALLEE.search(said))
        if by_caller == by_callee:
            by_caller = caller == signal.component
        return Call(caller, callee, "caller" if by_caller and caller else "callee")

    def _end(self, labels: Labels, names: Sequence[str]) -> str:
        for label in names:
            if (value := label_value(labels, label)).lower() not in _NOBODY:
                name = in_namespace(value, label, labels)
                # With --group-by, a component's name may lack its namespace.
                bare = self._directory.exactly(value) & {value}
                return self._named(name, labels) or min(bare, default=name)
        return ""

    def _first_known(self, signal: Signal, names: Sequence[str]) -> str:
        for label in names:
            text = _peer(signal.labels, label)
            if text and (found := self._named(text, signal.labels)) not in ("", signal.component):
                return found
        return ""

    def _named(self, text: str, labels: Labels, *, loosely: bool = True) -> str:
        key = (text, loosely, namespace_of(labels), labels.get("cluster"))
        if not self._found.get(key):
            find = self._directory.named if loosely else self._directory.exactly
            near = {label: labels[label] for label in (*NAMESPACE_LABELS, "cluster") if label in labels}
            self._found[key] = self._merger.one_of(find(text, near) - self._directory.machines)
        return self._found[key]


def _peer(labels: Labels, label: str) -> str:
    """The label's value, with the port that another label gives."""
    value = label_value(labels, label)
    if value.lower() in _NOBODY:
        return ""
    port = first_of(labels, (*PORT_LABELS, "server.port")) if label in CALLEE_ADDRESS_LABELS[:2] else ""
    return f"{value}:{port}" if port and ":" not in value else value
