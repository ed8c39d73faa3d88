"""The labels that a Prometheus adds on the way out, and those that tell the servers of an HA pair apart."""

import re
from collections.abc import Collection, Mapping

REPLICA_LABELS = (
    "prometheus_replica",
    "__replica__",
    "ha_replica",
    "receive_replica",
    "rule_replica",
    "ruler_replica",
    "thanos_ruler_replica",
    "vmagent_replica",
)
"""On a series, these always name the server that scraped it. A plain `replica` may be a database's own."""

_REPLICA_NAME = re.compile(r"(.*_)?replica(_id|_name)?_*")


def is_replica_label(name: str) -> bool:
    """Whether an *external* label of this name differs between the servers of an HA pair."""
    return bool(_REPLICA_NAME.fullmatch(name))


def shared_by_replicas(external: Mapping[str, str]) -> dict[str, str]:
    """The external labels that both servers of an HA pair have, and that tell them from other clusters."""
    return {name: value for name, value in external.items() if not is_replica_label(name)}


def without_external(
    labels: Mapping[str, str], external: Mapping[str, str], on_series: Collection[str] = ()
) -> dict[str, str]:
    """An alert's labels without those that either server of the pair added. Those in `on_series` stay."""

    def added(name: str, value: str) -> bool:
        return name in external and (external[name] == value or is_replica_label(name))

    return {name: value for name, value in labels.items() if name in on_series or not added(name, value)}
