"""The standing set of a large server: a few kinds of signal for every component, shared fairly."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from connectors import promql
from connectors.frame import Signal
from connectors.promql import Matcher
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.inventory import Catalog, Census, Group, names_matcher
from plugin.signals.prometheus.watches import Context, Watch, metric_watches

ROLES = (
    "symptom",
    "configured",
    "cpu",
    "memory",
    "latency",
    "errors",
    "throttling",
    "restarts",
    "readiness",
    "traffic",
    "rule",
    "other",
)
"""In the order in which a component gets them."""


@dataclass(frozen=True)
class _Known:
    role: str
    matchers: str = ""
    """They are dropped where no series matches them."""
    operator: str = ""


# Without these, a pod's own cgroup and its pause container would be counted beside its containers.
_CONTAINERS = 'container!="",container!="POD"'
_KNOWN = {
    "container_cpu_usage_seconds_total": _Known("cpu", _CONTAINERS),
    "node_cpu_seconds_total": _Known("cpu", 'mode=~"user|system|iowait|steal"'),
    "process_cpu_seconds_total": _Known("cpu"),
    "container_memory_working_set_bytes": _Known("memory", _CONTAINERS),
    "node_memory_MemAvailable_bytes": _Known("memory", operator="min"),
    "process_resident_memory_bytes": _Known("memory"),
    "container_cpu_cfs_throttled_periods_total": _Known("throttling", _CONTAINERS),
    "container_cpu_cfs_throttled_seconds_total": _Known("throttling", _CONTAINERS),
    "node_pressure_cpu_waiting_seconds_total": _Known("throttling"),
    "node_disk_io_time_seconds_total": _Known("throttling", operator="max"),
    "kube_pod_container_status_restarts_total": _Known("restarts"),
    "process_start_time_seconds": _Known("restarts"),
    "container_oom_events_total": _Known("restarts", _CONTAINERS),
    "node_vmstat_oom_kill": _Known("restarts"),
    "up": _Known("readiness"),
    "kube_pod_status_ready": _Known("readiness", 'condition="true"', "sum"),
    "kube_pod_container_status_ready": _Known("readiness", operator="sum"),
    "kube_deployment_status_replicas_available": _Known("readiness", operator="max"),
    "kube_statefulset_status_replicas_ready": _Known("readiness", operator="max"),
    "kube_daemonset_status_number_ready": _Known("readiness", operator="max"),
    "kube_node_status_condition": _Known("readiness", 'condition="Ready",status="true"', "min"),
    "container_network_receive_bytes_total": _Known("traffic"),
    "node_network_receive_bytes_total": _Known("traffic"),
}
# Runtimes and the monitoring stack have hundreds of durations and failures that tell little of a service.
_INTERNAL = re.compile(
    r"(go|process|promhttp|prometheus|alertmanager|scrape|net_conntrack|node|kube|kubelet|container"
    r"|workqueue|rest_client|apiserver(?!_request_(total|duration))|authentication|storage_operation)_"
)
_SERVED = re.compile(
    r"(^|[_.])(requests?|responses?|calls?|handled|handling|quer(y|ies)|rpc|http|grpc)([_.]|$)"
)
_WORK = re.compile(r"(requests?|responses?|calls|handled|queries|messages|transactions|commands)[_.]total$")
_SLOW = re.compile(r"latency|duration|response_time|(requests?|handling)_seconds")
_FAILED = re.compile(r"(^|[_.])(errors?|fail(ed|ures?)|timeouts?|exceptions?)([_.]|$)")
_STATUS_LABELS = (
    "code",
    "status",
    "status_code",
    "response_code",
    "http_status",
    "http_status_code",
    "http_response_status_code",
    "http.response.status_code",
    "grpc_code",
)
_FAILURE_STATUS = "5..|error|Unknown|Internal|Unavailable|DeadlineExceeded|ResourceExhausted"
MAX_METRICS_PER_ROLE = 150


def role_of(catalog: Catalog, name: str) -> str:
    kind = catalog.kind(name)
    if name in _KNOWN:
        return _KNOWN[name].role
    if kind == "left_out" or _INTERNAL.match(name):
        return "other"
    if _FAILED.search(name):
        return "errors"
    if kind == "counter":
        timed = name.endswith("_count") and _SLOW.search(name) and _SERVED.search(name)
        return "traffic" if timed or _WORK.search(name) else "other"
    if _SLOW.search(name):
        return "latency"
    resource = re.search(r"(?:^|[_.])(cpu|memory)[_.]?(usage|used|utili[sz]ation|bytes|percent|$)", name)
    return resource[1] if resource else "other"


def standing_names(catalog: Catalog, names: Iterable[str]) -> tuple[list[str], int]:
    """The metrics that have a role, up to a limit for each, and how many are beyond it."""
    by_role = defaultdict(list)
    for name in sorted(names, key=_preference):
        by_role[role_of(catalog, name)].append(name)
    by_role.pop("other", None)
    chosen = [name for found in by_role.values() for name in found[:MAX_METRICS_PER_ROLE]]
    return chosen, sum(map(len, by_role.values())) - len(chosen)


def _preference(name: str) -> tuple[int, bool, bool, str]:
    """The known metrics, then raw before recorded ones, and those about served requests before others."""
    known = list(_KNOWN).index(name) if name in _KNOWN else len(_KNOWN)
    return known, ":" in name, not _SERVED.search(name), name


def standing_watches(context: Context, census: Census, groups: Sequence[Group]) -> list[Watch]:
    """Aggregates for each component, the most wanted first. Metrics without a role come last."""
    catalog = context.catalog
    by_name = defaultdict(list)
    for group in groups:
        by_name[group.name].append(group)
    roles = {name: role_of(catalog, name) for name in sorted(by_name, key=_preference)}
    filters = {
        name: promql.parse_matchers(k.matchers) for name, k in _KNOWN.items() if k.matchers and name in roles
    }
    failures = _failure_matchers(
        census, catalog, [n for n in roles if roles[n] == "traffic" and n not in _KNOWN]
    )
    counts = census.count(promql.selector(name, None, *found) for name, found in (filters | failures).items())

    def part(name: str, role: str, matchers: tuple[Matcher, ...], operator: str = "") -> list[Watch]:
        found = by_name[name]
        if name.startswith("container_"):
            found = [group for group in found if group.pod_label] or found
        if matchers:
            matching = max(1, counts.get(promql.selector(name, None, *matchers), 0))
            found = [replace(group, series=min(group.series, matching)) for group in found]
        return list(
            metric_watches(
                context, found, per_component=True, role=role, matchers=matchers, operator=operator
            )
        )

    watches = []
    for name, role in roles.items():
        matchers = filters.get(name, ())
        matchers = matchers if counts.get(promql.selector(name, None, *matchers)) else ()
        watches += part(name, role, matchers, _KNOWN[name].operator if name in _KNOWN else "")
        if name in failures:
            watches += part(name, "errors", failures[name])
    return watches


def _failure_matchers(
    census: Census, catalog: Catalog, names: Sequence[str]
) -> dict[str, tuple[Matcher, ...]]:
    """For each request counter that has a status label, the matcher of its failures."""
    labels = catalog.present(_STATUS_LABELS)
    if not labels or not names:
        return {}
    by = ", ".join(map(promql.label_name, ("__name__", *labels)))
    present: defaultdict[str, set[str]] = defaultdict(set)
    for row, _ in census.look(f"count by ({by}) ({promql.selector('', None, names_matcher(names))})"):
        present[row.get("__name__", "")].update(row)
    return {
        name: (Matcher(label, "=~", _FAILURE_STATUS if label in ("status", "grpc_code") else "5.."),)
        for name in names
        if (label := next((label for label in labels if label in present[name]), ""))
    }


def affordable(watches: Sequence[Watch], samples: float) -> list[Watch]:
    """The watches that fit into `samples` a point: what the user asked for, then each role's in turn."""
    turns: Counter[str] = Counter()
    order = {}
    for watch in sorted(watches, key=lambda watch: (not _is_known(watch), watch.samples)):
        turns[watch.role] += 1
        first = watch.role in ("symptom", "configured")
        order[watch] = (not first, watch.role == "other", not _is_known(watch), turns[watch.role])
    kept = set()
    for watch in sorted(watches, key=order.__getitem__):
        if watch.samples <= samples:
            samples -= watch.samples
            kept.add(watch)
    return [watch for watch in watches if watch in kept]


def _is_known(watch: Watch) -> bool:
    return isinstance(watch.family, MetricFamily) and watch.family.name in _KNOWN


def fair_share(found: Iterable[tuple[Watch, Signal]], room: int, held: Collection[str] = ()) -> set[str]:
    """The ids to keep. Components take turns, and each takes one signal of every role before a second.

    Among equals, one that is `held` stays, since it has history.
    """
    turns: Counter[tuple[str, str]] = Counter()
    wishes: defaultdict[str, dict[str, tuple[bool, bool, int, int]]] = defaultdict(dict)
    for watch, signal in found:
        if signal.id not in wishes[signal.component]:
            turns[signal.component, watch.role] += 1
            rank, turn = ROLES.index(watch.role), turns[signal.component, watch.role]
            wishes[signal.component][signal.id] = (
                rank >= ROLES.index("cpu"),
                watch.role == "other",
                turn,
                rank,
            )
    order = [
        (wish[id_][0], place, id_ not in held, wish[id_], id_)
        for wish in wishes.values()
        for place, id_ in enumerate(sorted(wish, key=lambda id_: (wish[id_], id_)))
    ]
    return {entry[-1] for entry in sorted(order)[:room]}
