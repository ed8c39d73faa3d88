"""Which calls a signal measures, read from labels that name a caller and a callee."""

import re
from collections.abc import Collection

from connectors.frame import Signal
from connectors.meaning import Call
from plugin.system.components import Labels, namespace_of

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
_NOBODY = frozenset({"unknown", ""})
_BY_CALLER = re.compile(r"(^|[\W_])(source|client|caller|outbound|egress)([\W_]|$)", re.IGNORECASE)
_BY_CALLEE = re.compile(r"(^|[\W_])(destination|server|callee|inbound)([\W_]|$)", re.IGNORECASE)


def call_of(signal: Signal, known: Collection[str]) -> Call | None:
    """The call between the two components that the signal's labels name, if they name two."""
    labels = signal.labels
    pair = next((pair for pair in PAIRS if pair[0] in labels and pair[1] in labels), None)
    if pair is None:
        return None
    caller, callee = (_component(labels, label, known) for label in pair)
    if not callee or caller == callee:
        return None
    said = labels.get("reporter") or signal.name
    by_caller, by_callee = bool(_BY_CALLER.search(said)), bool(_BY_CALLEE.search(said))
    if by_caller == by_callee:
        by_caller = caller == signal.component
    return Call(caller, callee, "caller" if by_caller and caller else "callee")


def _component(labels: Labels, label: str, known: Collection[str]) -> str:
    name = labels[label]
    if name in _NOBODY:
        return ""
    namespace = labels.get(f"{label}_namespace") or namespace_of(labels)
    full = "/".join(filter(None, (namespace and labels.get("cluster"), namespace, name)))
    return name if name in known and full not in known else full
