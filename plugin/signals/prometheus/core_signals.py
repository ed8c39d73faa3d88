"""The standing set of a large server: a few kinds of signal for every component, shared fairly."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from connectors import promql
from connectors.frame import Signal
from connectors.meaning import Meaning
from connectors.promql import Matcher
from plugin.catalog import statuses
from plugin.catalog.fallback import is_about_requests
from plugin.catalog.metric_types import derivation_of
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.inventory import Census, Group, Inventory, names_matcher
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
    "database",
    "queue",
    "pool",
    "disk",
    "changes",
    "rule",
    "limit",
    "other",
)
"""In the order in which a component gets them."""

_ROLE_OF = {
    "cpu": "cpu",
    "memory": "memory",
    "gc": "memory",
    "latency": "latency",
    "errors": "errors",
    **dict.fromkeys(("throttling", "disk_io", "network"), "throttling"),
    **dict.fromkeys(("restarts", "oom"), "restarts"),
    **dict.fromkeys(("up", "ready", "failed"), "readiness"),
    **dict.fromkeys(("requests", "bytes", "produced", "consumed"), "traffic"),
    **dict.fromkeys(("locks", "scans", "evictions", "replication"), "database"),
    **dict.fromkeys(("backlog", "consumers"), "queue"),
    **dict.fromkeys(("pool", "connections", "descriptors", "in_flight"), "pool"),
    "disk": "disk",
    **dict.fromkeys(("deploy", "reload", "scaling"), "changes"),
}
"""By topic, or by kind where there is no topic."""
_GUESSED = frozenset(
    {"cpu", "memory", "latency", "errors", "requests", "produced", "consumed", "backlog", "pool", "locks"}
)
"""What a name's words alone are trusted for."""
MAX_METRICS_PER_ROLE = 150


def _meaning(inventory: Inventory, name: str) -> Meaning:
    select = inventory.catalog.entry(name).select
    labels = {m.label: m.value for m in promql.parse_matchers(select) if m.operator == "="} if select else {}
    return inventory.catalog.metric(name, derivation_of(inventory.kind(name))).meaning(labels)


def role_of(inventory: Inventory, name: str) -> str:
    """The metric's part in the standing set; `other` when it has none."""
    entry = inventory.catalog.entry(name)
    is_listed = bool(entry.kind or entry.topic)
    if (is_listed and not entry.core) or name.endswith("_max") or inventory.kind(name) == "left_out":
        return "other"
    meaning = _meaning(inventory, name)
    what = meaning.topic or meaning.kind
    return _ROLE_OF.get(what, "other") if entry.core or what in _GUESSED else "other"


def _roles(inventory: Inventory, names: Iterable[str]) -> dict[str, str]:
    """Each metric's role, the most wanted first: the catalogue's, then raw before recorded, served first."""

    def preference(name: str) -> tuple[bool, bool, bool, str]:
        serves = not _meaning(inventory, name).outbound and is_about_requests(name)
        return not inventory.catalog.entry(name).core, ":" in name, not serves, name

    roles = {name: role_of(inventory, name) for name in names}
    wanted = sorted((name for name, role in roles.items() if role != "other"), key=preference)
    limits = {limit.metric for name in wanted for limit in inventory.catalog.entry(name).limit}
    rest = sorted(roles.keys() - set(wanted))
    return {name: roles[name] for name in wanted} | {n: "limit" if n in limits else "other" for n in rest}


def standing_names(inventory: Inventory, names: Iterable[str]) -> tuple[list[str], int]:
    """The metrics that have a role, up to a limit for each, and how many are beyond it."""
    by_role = defaultdict(list)
    for name, role in _roles(inventory, names).items():
        by_role[role].append(name)
    by_role.pop("other", None)
    chosen = [name for found in by_role.values() for name in found[:MAX_METRICS_PER_ROLE]]
    return chosen, sum(map(len, by_role.values())) - len(chosen)


def standing_watches(context: Context, census: Census, groups: Sequence[Group]) -> list[Watch]:
    """Aggregates for each component, the most wanted first. Metrics without a role come last."""
    inventory = context.inventory
    by_name = defaultdict(list)
    for group in groups:
        by_name[group.name].append(group)
    roles = _roles(inventory, by_name)
    entries = {name: inventory.catalog.entry(name) for name, role in roles.items() if role != "other"}
    filters = {name: promql.parse_matchers(entry.select) for name, entry in entries.items() if entry.select}
    requests = [name for name in entries if _meaning(inventory, name).topic in ("requests", "consumed")]
    failures = _failure_matchers(census, inventory, requests)
    counts = census.count(
        promql.selector(name, None, *found) for name, found in (*filters.items(), *failures.items())
    )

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
        # Matchers that no series has are dropped, as cAdvisor's `container` is on Docker.
        matchers = filters.get(name, ())
        matchers = matchers if counts.get(promql.selector(name, None, *matchers)) else ()
        operator = "max" if role == "limit" else entries[name].combine if name in entries else ""
        watches += part(name, role, matchers, operator)
        if name in failures:
            watches += part(name, "errors", failures[name])
    return watches


def _failure_matchers(
    census: Census, inventory: Inventory, names: Sequence[str]
) -> dict[str, tuple[Matcher, ...]]:
    """For each request counter that has a status label, the matcher of its failures."""
    labels = inventory.present(statuses.COMMON_LABELS)
    if not labels or not names:
        return {}
    by = ", ".join(map(promql.label_name, ("__name__", *labels)))
    seen: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for row, _ in census.look(f"count by ({by}) ({promql.selector('', None, names_matcher(names))})"):
        for label, value in row.items():
            seen[row.get("__name__", ""), label].add(value)
    return {
        name: (Matcher(label, "=~", statuses.pattern_for(label, seen[name, label])),)
        for name in names
        if (label := next((label for label in labels if (name, label) in seen), ""))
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
    """Whether it is one of the catalogue's core metrics, and no costly histogram."""
    family = watch.family
    is_cheap = isinstance(family, MetricFamily) and family.kind not in ("bucket", "sum", "native_histogram")
    return is_cheap and watch.context.inventory.catalog.entry(family.name).core


def fair_share(
    found: Iterable[tuple[Watch, Signal]],
    room: int,
    held: Collection[str] = (),
    reserved: Collection[str] = (),
) -> set[str]:
    """The ids to keep. Components take turns, and each takes one signal of every role before a second.

    What the user asked for comes first, and then what is `reserved`. Among equals, one that is `held`
    stays, since it has history.
    """
    turns: Counter[tuple[str, str]] = Counter()
    wishes: defaultdict[str, dict[str, tuple[bool, bool, int, int]]] = defaultdict(dict)
    for watch, signal in found:
        if signal.id not in wishes[signal.component]:
            turns[signal.component, watch.role] += 1
            rank, turn = ROLES.index(watch.role), turns[signal.component, watch.role]
            wishes[signal.component][signal.id] = (
                rank >= ROLES.index("cpu"),
                watch.role in ("limit", "other"),
                turn,
                rank,
            )
    order = [
        (wish[id_][0], id_ not in reserved, place, id_ not in held, wish[id_], id_)
        for wish in wishes.values()
        for place, id_ in enumerate(sorted(wish, key=lambda id_: (wish[id_], id_)))
    ]
    return {entry[-1] for entry in sorted(order)[:room]}
