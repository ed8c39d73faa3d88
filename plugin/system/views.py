"""Finds views: series that one program reports about another, such as a process group or a backend."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from connectors.frame import Signal
from plugin.catalog import Catalog, Known, load
from plugin.catalog.schema import SubjectType
from plugin.system import components
from plugin.system.addresses import address_in
from plugin.system.components import POD_LABELS, Labels, Layout, component_of, first_of, namespace_of

ADDRESS_LABELS = ("server", "addr", "address", "target", "url")
"""In which an exporter gives the address of what it reports on."""
APPLICATION = "application"
"""Micrometer's name for a service. It is on the series, not on the target."""
_NO_NAME = frozenset({"", "unknown", "-", "/"})


@dataclass(frozen=True)
class View:
    type: SubjectType | Literal["exported"]
    """`exported` is the one subject of an exporter whose own name is that of an exporter."""
    name: str
    """The component that it is, unless one of `clues` names a known one."""
    clues: tuple[str, ...]
    """The names and addresses by which other series may know it, the surest first."""
    reporter: str
    """The component whose target gave the series."""


def view_of(name: str, labels: Labels, catalog: Catalog, layout: Layout) -> View | None:
    """Returns what the series is about; None if that is its own target, or Kubernetes' labels say it."""
    known = catalog.known(name)
    if known and known.entry.reporter:
        return None
    if name.startswith(("kube", "container_")) and namespace_of(labels):
        return None
    for label, kind in known.entry.subject.items() if known else ():
        if known and (value := label_value(labels, label)) not in _NO_NAME:
            # Traefik's `service` and an ingress's `exported_namespace` are the subject's, not the reporter's.
            own = {x: v for x, v in labels.items() if x not in _subject_labels(label, labels)}
            reporter = _exporters_subject(component_of(name, own, (), layout), known)
            return _of_subject(kind, label, value, labels, reporter)
    if known is None or not known.file.exporter:
        return _of_application(name, labels, layout) if APPLICATION in labels else None
    reporter = component_of(name, labels, (), layout)
    if known.entry.host or name.startswith(("kube_", "container_")):
        return None
    if (subject := _exporters_subject(reporter, known)) == reporter:
        return None
    addresses = [labels[label] for label in ADDRESS_LABELS if ":" in labels.get(label, "")]
    names = (subject.rpartition("/")[2], *known.file.programs) if namespace_of(labels) else ()
    return View("exported", subject, (*addresses, *names), reporter)


def label_value(labels: Labels, label: str) -> str:
    """Returns the label's value, which may also stand under `exported_LABEL` or with dots in the name."""
    return first_of(labels, (f"exported_{label}", label, label.replace("_", ".")))


def assigned(signal: Signal, group_by: Sequence[str], layout: Layout, catalog: Catalog) -> Signal:
    """The signal with the component that its own labels give. A survey then merges views of one thing."""
    name, labels = signal.name, signal.labels
    chosen = components.grouped(name, labels, group_by, layout) if group_by else ""
    view = None if chosen else view_of(name, labels, catalog, layout)
    component = chosen or (view.name if view else component_of(name, labels, (), layout))
    return replace(signal, component=component or signal.id)


def assign_components(
    signals: Iterable[Signal],
    group_by: Sequence[str] = (),
    layout: Layout | None = None,
    catalog: Catalog | None = None,
) -> tuple[Signal, ...]:
    """The signals with their components. Without `layout`, owner metrics among them are used.

    A signal that has none of the labels in `group_by` follows the default rules, and one whose labels say
    nothing is its own component.
    """
    signals, catalog = tuple(signals), catalog or load()
    layout = layout or components.layout_of((signal.name, signal.labels) for signal in signals)
    return tuple(assigned(signal, group_by, layout, catalog) for signal in signals)


def _subject_labels(label: str, labels: Labels) -> tuple[str, ...]:
    return (f"exported_{label}" if f"exported_{label}" in labels else label, "exported_namespace")


def _of_application(name: str, labels: Labels, layout: Layout) -> View | None:
    """Returns a view of the service in the `application` label, unless the target's labels name one."""
    if namespace_of(labels) or first_of(labels, components.SERVICE_LABELS) or "exported_job" in labels:
        return None
    value = labels[APPLICATION]
    return View("service", value, (value,), component_of(name, labels, (), layout)) if value else None


def _of_subject(kind: SubjectType, label: str, value: str, labels: Labels, reporter: str) -> View | None:
    in_pod = bool(namespace_of(labels) and first_of(labels, (*POD_LABELS, "workload")))
    if kind == "volume" or (kind == "container" and (in_pod or namespace_of(labels))):
        return None
    if kind == "queue":
        # Two brokers may each have a queue of one name.
        broker = reporter if namespace_of(labels) else reporter.partition("/")[0]
        return View(kind, "/".join(filter(None, (broker, value))), (), reporter)
    if kind == "host":
        return View(kind, f"node/{value}", (value,), reporter)
    if kind == "probe":
        address = address_in(value)
        return View(kind, address.written if address else value, (value,), reporter)
    name = in_namespace(value, label, labels)
    return View(kind, name, (name,), reporter)


def in_namespace(value: str, label: str, labels: Labels) -> str:
    """`shop/orders` for the value `orders`, where a label beside it says which namespace it is in."""
    # Envoy's `outbound|80||orders.shop.svc` and Traefik's `orders@docker`.
    name = re.sub(r"^(?:outbound|inbound)\|.*\||@\w+$", "", value) or value
    beside = (f"{label}_namespace", f"{label.partition('_')[0]}_namespace", "exported_namespace")
    is_own = name == (labels.get("workload") or components.pod_stem(first_of(labels, POD_LABELS)))
    namespace = first_of(labels, beside) or (namespace_of(labels) if is_own else "")
    if namespace in _NO_NAME or "." in name or "/" in name:
        return name
    return "/".join(filter(None, (labels.get("cluster"), namespace, name)))


def _exporters_subject(reporter: str, known: Known) -> str:
    """What an exporter speaks for: `postgres/db1:9187` for `postgres-exporter/db1:9187`."""
    if "exporter" not in reporter.lower() or not known.file.exporter:
        return reporter
    *outer, last = reporter.split("/")
    program = (*known.file.programs, known.source)[0]
    if ":" in last and "exporter" in last.lower():
        return _without_exporter(last.rpartition(":")[0], program)
    return "/".join(_without_exporter(part, program) for part in (*outer, last))


def _without_exporter(name: str, otherwise: str) -> str:
    if "exporter" not in name.lower():
        return name
    words = re.split(r"[-_]", re.sub(r"(?i)exporters?|prometheus", "", name))
    return "-".join(filter(None, words)) or otherwise
