"""What a server holds, learnt from its index and from counts, before anything is fetched."""

import bisect
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from connectors import promql
from connectors.errors import RejectedError, TooExpensiveError
from connectors.external_labels import REPLICA_LABELS
from connectors.prometheus import Account, Prometheus
from connectors.prometheus.client import HeadStatus
from connectors.prometheus.ranges import in_parallel
from connectors.promql import Matcher
from plugin.catalog import Catalog, load
from plugin.catalog.metric_types import Kind, kind_of
from plugin.signals.prometheus import grid
from plugin.system.components import POD_LABELS, SERVICE_LABELS

PART = "foreshock_part"
"""Tells apart the queries that were joined into one request."""
DEFAULT_SCRAPE = 15.0
LEAD = 300.0
"""A series may vanish this long before the alert that it causes."""
NAMES_LOOKBACK = 3600.0
"""A metric that vanished longer ago than this says nothing about the present."""
_POD_MARK, _OWNER_MARK = "foreshock_pod", "foreshock_owner"
_NAMES_PER_COUNT = 100
_SELECTORS_PER_COUNT = 25
# Each is tried when the one before held too few samples, so a fast series is never read far back.
_SCRAPE_SPANS = (30.0, 600.0, 7200.0)
_ENOUGH_SAMPLES = 4
_MAX_JOBS_WITHOUT_UP = 20


@dataclass(frozen=True)
class Group:
    """The series of one metric that are labelled alike."""

    name: str
    pod_label: str = ""
    """The label that names their pod, if any."""
    owner_label: str = ""
    """The label that names their service, if any."""
    series: int = 1
    jobs: frozenset[str] = frozenset()
    replicated: bool = False
    """Whether any of them is one of an HA pair's two copies."""

    @property
    def shape(self) -> tuple[str, str, str]:
        return self.name, self.pod_label, self.owner_label


@dataclass(frozen=True)
class Inventory:
    names: frozenset[str]
    labels: frozenset[str]
    types: Mapping[str, str]
    head: HeadStatus | None
    group_by: tuple[str, ...] = ()
    replicas: tuple[str, ...] = ()
    scrapes: Mapping[str, float] = field(default_factory=dict)
    """Seconds between scrapes, by job."""
    catalog: Catalog = field(default_factory=load)

    def kind(self, name: str) -> Kind:
        return kind_of(name, names=self.names, types=self.types, catalog=self.catalog)

    def knowing(self, names: Iterable[str]) -> "Inventory":
        return replace(self, names=self.names.union(names))

    def present(self, labels: Iterable[str]) -> tuple[str, ...]:
        return tuple(label for label in dict.fromkeys(labels) if label in self.labels)

    @property
    def owner_labels(self) -> tuple[str, ...]:
        return self.present((*self.group_by[:1], *SERVICE_LABELS))

    def scrape_range(self, jobs: Iterable[str] = ()) -> tuple[float, float]:
        """The shortest and the longest interval among these jobs; the usual one where none is known."""
        known = [self.scrapes[job] for job in jobs if job in self.scrapes]
        known = known or [statistics.median_high(self.scrapes.values() or [DEFAULT_SCRAPE])]
        return min(known), max(known)


def joined(queries: Sequence[str]) -> str:
    """One query for several, each result marked with its query's position in the label PART."""
    parts = [f'label_replace({query}\n, "{PART}", "{at}", "", "")' for at, query in enumerate(queries)]
    # A balanced tree: in a chain, every `or` would copy all the results before it.
    while len(parts) > 1:
        parts = [f"({' or '.join(parts[at : at + 2])})" for at in range(0, len(parts), 2)]
    return parts[0]


def names_matcher(names: Iterable[str]) -> Matcher:
    return Matcher("__name__", "=~", promql.any_of(names))


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(map(promql.label_name, dict.fromkeys(labels)))


class Census:
    """Looks at the server as it was at one moment, or shortly before, at and after an interval's start."""

    def __init__(self, prometheus: Prometheus, account: Account, start: float, end: float) -> None:
        self.prometheus = prometheus
        self.account = account
        self.start, self.end = start, end
        self.lead = LEAD if end > start else 0.0

    def values(self, label: str, match: str = "") -> list[str]:
        return self.prometheus.label_values(
            label, self.start - NAMES_LOOKBACK, self.end, match, account=self.account
        )

    def labels(self, match: str = "") -> list[str]:
        return self.prometheus.label_names(self.start - NAMES_LOOKBACK, self.end, match, account=self.account)

    def inventory(self, group_by: Sequence[str]) -> Inventory:
        return Inventory(
            frozenset(self.values("__name__")),
            frozenset(self.labels()),
            self.prometheus.metric_types(account=self.account),
            self.prometheus.head_status(account=self.account),
            tuple(group_by),
        )

    def look(self, query: str, estimate: int = 1) -> list[tuple[dict[str, str], float]]:
        """Each series' labels and its largest value."""
        span = max(round(self.end - self.start, 3), self.lead)
        found = self.prometheus.matrix(
            query, self.start - span, span or 1.0, 3 if span else 1, account=self.account, estimate=estimate
        )
        largest = np.nan_to_num(np.fmax.reduce(found.values, axis=1)).tolist()
        return list(zip(found.labels, largest, strict=True))

    def groups(
        self, inventory: Inventory, names: Sequence[str], matchers: Sequence[Matcher] = ()
    ) -> list[Group]:
        """Reads one sample of each series. A metric too large even for that is left out."""
        batches = [names[at : at + _NAMES_PER_COUNT] for at in range(0, len(names), _NAMES_PER_COUNT)]
        found = in_parallel(lambda batch: self._groups(inventory, batch, matchers), batches, self.account)
        return [group for groups in found for group in groups]

    def _groups(self, inventory: Inventory, names: Sequence[str], matchers: Sequence[Matcher]) -> list[Group]:
        marks = {_POD_MARK: inventory.present(POD_LABELS), _OWNER_MARK: inventory.owner_labels}
        kept = ("__name__", "job", *inventory.replicas)
        by = _listed((*kept, *marks[_POD_MARK], *marks[_OWNER_MARK]))
        query = f"count by ({by}) ({promql.selector('', None, names_matcher(names), *matchers)})"
        for mark, labels in marks.items():
            for label in reversed(labels):
                query = (
                    f'label_replace({query}, "{mark}", {promql.quote(label)}, {promql.quote(label)}, ".+")'
                )
        known = (
            sum(inventory.head.largest.get(name, 0) for name in names)
            if inventory.head and not matchers
            else 0
        )
        try:
            rows = self.look(f"sum by ({_listed((*kept, *marks))}) ({query})", max(1, known))
        except TooExpensiveError:
            if len(names) == 1 or not self.account.left:
                self.account.note(
                    "Some metrics were too large even to count within the budget, and are not watched."
                )
                return []
            halves = names[: len(names) // 2], names[len(names) // 2 :]
            return [group for half in halves for group in self._groups(inventory, half, matchers)]
        series: Counter[tuple[str, str, str]] = Counter()
        jobs, replicated = defaultdict(set), set()
        for row, count in rows:
            key = (row.get("__name__", ""), row.get(_POD_MARK, ""), row.get(_OWNER_MARK, ""))
            series[key] += int(count)
            jobs[key].add(row.get("job", ""))
            if row.keys() & inventory.replicas:
                replicated.add(key)
        return [Group(*key, series[key], frozenset(jobs[key]), key in replicated) for key in sorted(series)]

    def count(self, selectors: Iterable[str]) -> dict[str, int]:
        """The series of each selector. One that the server refuses to count is missing from the result."""
        wanted = sorted(set(selectors))
        batches = [
            wanted[at : at + _SELECTORS_PER_COUNT] for at in range(0, len(wanted), _SELECTORS_PER_COUNT)
        ]
        return {s: n for counts in in_parallel(self._count, batches, self.account) for s, n in counts.items()}

    def _count(self, selectors: Sequence[str]) -> dict[str, int]:
        try:
            rows = self.look(joined([f"count({selector})" for selector in selectors]))
        except (RejectedError, TooExpensiveError):
            if len(selectors) == 1 or not self.account.left:
                return {}
            return self._count(selectors[: len(selectors) // 2]) | self._count(
                selectors[len(selectors) // 2 :]
            )
        return dict.fromkeys(selectors, 0) | {selectors[int(row[PART])]: int(count) for row, count in rows}

    def with_native_histograms(self, inventory: Inventory, groups: Iterable[Group]) -> Inventory:
        """Without metadata, as after remote write, only its samples tell a native histogram from a gauge."""
        names = sorted(
            {g.name for g in groups if g.name not in inventory.types and inventory.kind(g.name) == "gauge"}
        )
        types = dict(inventory.types)
        for at in range(0, len(names), _NAMES_PER_COUNT):
            query = f"sum by (__name__) ({{{names_matcher(names[at : at + _NAMES_PER_COUNT])}}})"
            try:
                samples = self.prometheus.query(query, self.start, account=self.account)
            except (RejectedError, TooExpensiveError):
                continue
            types |= {sample.labels["__name__"]: "histogram" for sample in samples if sample.is_histogram}
        return replace(inventory, types=types)

    def scrape_intervals(
        self, targets: Sequence[Mapping[str, str]], groups: Sequence[Group], earlier: Mapping[str, float]
    ) -> dict[str, float]:
        """By job, from stored timestamps: backfilled and remotely written series have no configuration."""
        one_each = {target.get("job", ""): target.get("instance", "") for target in targets}
        of_up = promql.selector("up", None, Matcher("instance", "=~", promql.any_of(one_each.values())))
        found = self.intervals(of_up, len(one_each)) if one_each else {}
        smallest = {job: g.name for g in sorted(groups, key=lambda g: -g.series) for job in sorted(g.jobs)}
        for job in sorted(smallest.keys() - found.keys())[:_MAX_JOBS_WITHOUT_UP]:
            found |= self.intervals(promql.selector(smallest[job], {"job": job}))
        return {job: seconds for job, seconds in earlier.items() if job in smallest} | found

    def intervals(self, selector: str, jobs: int = 1) -> dict[str, float]:
        """The longest usual interval of each job among these series."""
        found: dict[str, float] = {}
        sure: set[str] = set()
        for span in _SCRAPE_SPANS:
            for at in dict.fromkeys((self.end, self.start)):
                measured: dict[str, list[tuple[bool, float]]] = defaultdict(list)
                try:
                    series = self.prometheus.raw(selector, at, span, account=self.account)
                except (RejectedError, TooExpensiveError):
                    return found
                for labels, points in series:
                    if len(points) > 1 and labels.get("job", "") not in sure:
                        usual = statistics.median_low(np.diff(points[-10:, 0]).tolist())
                        measured[labels.get("job", "")].append((len(points) >= _ENOUGH_SAMPLES, usual))
                found |= {job: grid.nearest_step(max(seen)[1]) for job, seen in measured.items()}
                sure |= {job for job, seen in measured.items() if max(seen)[0]}
                if len(sure) >= jobs:
                    return found
        return found

    def beginning(self, oldest: float, step: float, guess: float | None = None) -> float:
        """A time shortly before Prometheus's first sample, or `oldest` if it has older ones."""

        def has_data(until: float) -> bool:
            return bool(self.prometheus.label_names(oldest, until, account=self.account))

        if guess is not None and guess > oldest and not has_data(guess):
            return guess
        if has_data(oldest):
            return oldest
        moments = range(int(oldest), int(self.end) + 1, int(step * grid.MEDIUM_FACTOR))
        return (
            float(moments[max(0, bisect.bisect_left(moments, True, key=has_data) - 1)]) if moments else oldest
        )


def replica_labels(inventory: Inventory, targets: Sequence[Mapping[str, str]]) -> tuple[str, ...]:
    """A plain `replica` may be a database's own label, unless `up` has it too."""
    plain = ("replica",) if not targets or any("replica" in target for target in targets) else ()
    return tuple(
        label for label in inventory.present((*REPLICA_LABELS, *plain)) if label not in inventory.group_by
    )
