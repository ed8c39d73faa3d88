"""Finds the component that a name, an address or a kind of program stands for."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache

from plugin.catalog import Known
from plugin.catalog.lookup import programs
from plugin.system.addresses import LOOPBACK, Address, address_in, host_of, is_loopback
from plugin.system.components import SERVICE_LABELS, Labels, namespace_of, target_of
from plugin.system.views import ADDRESS_LABELS, label_value

_OTHER_NAMES = (*SERVICE_LABELS, "application", "job")
_LISTS_TARGETS = ("up", "target_info")
# What people add to a name in a proxy's, a broker's or a unit's configuration.
_ROLE = r"(?:be|bk|backends?|servers?|service|svc|upstream|cluster|pool|group|consumers?|cg|http|grpc|\d+)"
_DECORATION = re.compile(rf"^{_ROLE}-|[-.]{_ROLE}$")
_PRIVATE_DOMAIN = re.compile(r"\.(?:svc|local|internal|consul|lan)(?:\.|$)")

Key = tuple[str, str]


def spelled(name: str) -> str:
    return name.lower().replace("_", "-")


class Directory:
    """An index of the known components by name, address and program, on top of that of `base`."""

    def __init__(self, base: "Directory | None" = None) -> None:
        self._base = base
        self._index: defaultdict[Key, set[str]] = defaultdict(set)
        self._added: set[tuple[object, ...]] = set()
        self.jobs: dict[str, str] = dict(base.jobs) if base else {}
        """The job of each component that is one instance of it."""
        self.machines: set[str] = set(base.machines) if base else set()
        self.ignored: Collection[str] = ()
        """Components that nothing is taken to stand for: the exporters."""

    def add(
        self, component: str, name: str = "", labels: Labels | None = None, known: Known | None = None
    ) -> None:
        """Indexes the component by one of its own series, given the metric's `name` and catalogue entry."""
        labels, listed = labels or {}, name in _LISTS_TARGETS
        is_machine = bool(known and known.entry.host) or name == "node_uname_info"
        key = (component, target_of(labels), listed, is_machine, known and known.source, len(labels))
        if key in self._added:
            return
        self._added.add(key)
        for found in self._names(component, labels):
            self._index[found].add(component)
        if is_machine:
            self.machines.add(component)
        others = [labels.get("nodename", ""), *(labels.get(x, "") for x in _OTHER_NAMES if listed)]
        for other in filter(None, others):
            self._index["other", spelled(other)].add(component)
            self._index["other", spelled(f"{namespace_of(labels)}/{other}")].add(component)
        # The `instance` of a pod's or a volume's series is the kubelet's, or that of kube-state-metrics.
        if listed or not name.startswith(("kube", "container_")):
            self._add_addresses(component, name, labels, known)
        for program in known.file.programs if known else ():
            self._index["program", spelled(program)].add(component)
        if known and known.file.role:
            self._index["role", known.file.role].add(component)

    def named(self, text: str, near: Labels | None = None) -> frozenset[str]:
        """The components that `text` may stand for. Of several, those that are nearest to these labels."""
        for key in self._keys(text):
            if found := self._at(key):
                return frozenset(self._nearest(found - self.machines or found, near or {}))
        return frozenset()

    def exactly(self, text: str, near: Labels | None = None) -> frozenset[str]:
        """As `named`, for a label that may hold anything: only a whole name, or an address with its port."""
        address = address_in(text)
        if address and address.port:
            return self.named(text, near)
        found = self._at(("name", spelled(text))) or self._at(("program", spelled(text)))
        return frozenset(self._nearest(found - self.machines, near or {}))

    def running(self, words: Iterable[str], near: Labels | None = None) -> frozenset[str]:
        """The components whose metrics are those of one of these programs, or roles such as `database`."""
        keys = [(kind, spelled(word)) for word in words for kind in ("program", "role")]
        return frozenset(
            self._nearest({component for key in keys for component in self._at(key)}, near or {})
        )

    def machine_of(self, labels: Labels) -> str:
        """Returns the one machine that has the host of these labels' `instance`, or nothing."""
        found = self._at(("host", host := host_of(labels))) & self.machines
        if not found and is_loopback(host):
            found = self._at(("loopback", "")) & self.machines
        return min(found) if len(found) == 1 else ""

    def _names(self, component: str, labels: Labels) -> Iterator[Key]:
        yield "name", spelled(component)
        outer, _, last = component.rpartition("/")
        if outer and last == labels.get("instance"):
            self.jobs[component] = outer
            yield "name", spelled(outer)
        elif component not in self.jobs:
            parts = component.split("/")
            yield from (("name", spelled("/".join(parts[at:]))) for at in range(1, len(parts)))

    def _add_addresses(self, component: str, name: str, labels: Labels, known: Known | None) -> None:
        texts = [labels.get("instance", "")]
        # OpenTelemetry's server metrics give the port that clients call, which is not the one scraped.
        if name.replace(".", "_").startswith(("http_server_", "rpc_server_")):
            ports = (label_value(labels, label) for label in ("server_port", "net_host_port"))
            texts += (f"{host_of(labels)}:{port}" for port in ports if port)
        if known and known.file.exporter:
            texts += (labels[label] for label in ADDRESS_LABELS if ":" in labels.get(label, ""))
            texts += [f"{host_of(labels)}:{labels['tcp_port']}"] if "tcp_port" in labels else []
        for address in filter(None, map(address_in, texts)):
            # An exporter's `localhost` is its own machine.
            host = (host_of(labels) or LOOPBACK) if address.host == LOOPBACK else address.host
            self._index["address", f"{host}:{address.port}"].add(component)
            self._index["host", host].add(component)
            if is_loopback(host):
                self._index["loopback", ""].add(component)

    def _keys(self, text: str) -> Iterator[Key]:
        """What to look up, from the surest to the loosest."""
        address = address_in(text)
        if address and address.port:
            yield "address", f"{address.host}:{address.port}"
        yield "name", spelled(text)
        if address and address.host == LOOPBACK:
            return
        names = list(_service_names(address)) if address else [spelled(text)]
        for name in names:
            yield from (("name", name), ("other", name))
        if address:
            yield "host", address.host
        for name in names:
            yield "program", name
            bare = name
            while (shorter := _DECORATION.sub("", bare, count=1)) not in (bare, ""):
                bare = shorter
                yield from (("name", bare), ("other", bare), ("program", bare))
        for name in names:
            yield from (("name", synonym) for synonym in _synonyms().get(name, ()))

    def _at(self, key: Key) -> set[str]:
        found = self._index.get(key, set()) | (self._base._at(key) if self._base else set())
        return {component for component in found if component not in self.ignored}

    def _nearest(self, found: set[str], labels: Labels) -> set[str]:
        if len(found) < 2:
            return found
        namespace = "/".join(filter(None, (labels.get("cluster"), namespace_of(labels))))
        beside = {component for component in found if namespace and component.startswith(f"{namespace}/")}
        return beside or found & self._at(("host", host_of(labels))) or found


def _service_names(address: Address) -> Iterator[str]:
    """Yields the names that a host may stand for: `shop/orders` for `orders.shop.svc`.

    The first part of a public name, such as `api.example.com`, is not among them.
    """
    host = spelled(address.host)
    first, _, domain = host.partition(".")
    yield host
    if domain and not first.isdigit():
        parts = host.partition(".svc")[0].split(".") if ".svc" in host else host.split(".")[:2]
        yield "/".join(reversed(parts[-2:]))
        if _PRIVATE_DOMAIN.search(host) and ".svc" not in host:
            yield first


@cache
def _synonyms() -> dict[str, tuple[str, ...]]:
    """Maps each name of a program, such as `postgresql`, to all of its names."""
    groups = [tuple(map(spelled, names)) for names in programs().values()]
    return {name: group for group in groups for name in group}
