"""What Prometheus's naming conventions say of a metric, and the signal that it therefore becomes."""

import re
from collections.abc import Callable, Container, Mapping
from typing import Literal

from connectors import promql
from connectors.frame import Derivation, Signal
from connectors.times import format_duration
from plugin.catalog.lookup import RESTARTS as RESTARTS
from plugin.catalog.lookup import Catalog, load
from plugin.catalog.meanings import QUANTILE as QUANTILE

Kind = Literal[
    "gauge",
    "counter",
    "bucket",
    "sum",
    "native_histogram",
    "native_count",
    "start_time",
    "uptime",
    "left_out",
]
"""`bucket` becomes a quantile, `sum` (with its `_count`) a mean, and `start_time` or `uptime` a count of
restarts. A native histogram becomes a quantile and, as `native_count`, a rate of observations."""

SCRAPES_PER_WINDOW = 4
"""The shortest window that keeps two samples through a failed scrape. A longer one hides who moved first."""
RISES_OF_A_COUNTER = 0.5
"""An untyped series that never falls is a counter when it rises in this share of its steps."""
START_TIME_JITTER = 10
"""Seconds. A start time that is computed from an uptime wavers as the clock is adjusted."""

POOL_LABELS = ("pool", "pool_name", "db_name", "db_client_connection_pool_name")
"""They tell one process's pools apart, in HikariCP's, Go's and OpenTelemetry's metrics."""

_PROCESS_START = "process_start_time_seconds"
_INFO = re.compile(r"[_.]info$|:kube_pod_(owner|info):")
_UPTIME = re.compile(r"(^|[_.])up_?time(_in)?_(seconds|milliseconds|ms)(_total)?$")
_CLOCK = re.compile(
    r"""(^|[_.])(
        up_?time | timestamp | unixtime | epoch_seconds | last_seen | not_(after|before) | expir(y|ation)
        | (start|boot|creation|completion|schedule|scheduled|ready|initialized|current|renew|expire)[_.]time
        | last_(\w+_)?(success|successful|gc|run|update|reload|sync|seen|scrape|save)_time
        | mtime | state_started | checksum_last_failure
    )(_(milli)?seconds|_ms|_in_seconds)?(_total)?$""",
    re.VERBOSE,
)
_RUNTIME = re.compile(r"go_|promhttp_|process_(open_fds|network_|virtual_)")
_MEMORY = re.compile(r"memory|heap")
_KINDS: dict[str, Kind] = {
    "gauge": "gauge",
    "counter": "counter",
    "start_time": "start_time",
    "uptime": "uptime",
    "clock": "left_out",
    "info": "left_out",
}
_DERIVATIONS: dict[Kind, Derivation] = {
    "counter": "rate",
    "bucket": "quantile",
    "native_histogram": "quantile",
    "native_count": "rate",
    "sum": "mean",
    "start_time": "expression",
    "uptime": "expression",
}


def is_own(name: str) -> bool:
    """Whether the metric is ours, or records alerts or our queries. Those are never a cause."""
    entry = load().entry(name)
    return entry.reporter and entry.type == "clock"


def is_runtime(name: str) -> bool:
    """Whether it measures a program's runtime or connections, which move with each request that it serves."""
    return bool(_RUNTIME.match(name))


def operator_for_pods(kind: Kind, name: str) -> str:
    """The aggregation that makes one signal of a workload's pods. It is part of the signal's id."""
    if kind != "gauge":
        return "sum"
    # A sum would jump in every rollout, while old and new pods overlap.
    return "min" if name == "up" else "max" if _MEMORY.search(name) else "avg"


def kind_of(
    name: str,
    labels: Mapping[str, str] | None = None,
    *,
    names: Container[str] = (),
    types: Mapping[str, str] | None = None,
    catalog: Catalog | None = None,
) -> Kind:
    """Returns how to read a series: as a gauge, a counter, a part of a histogram, or not at all.

    `names` are the source's other metrics: `x_sum` is part of a summary only beside `x_count`. `types` is
    the metadata (`# TYPE`), by family. Without `labels`, the answer is for the metric as a whole.
    """
    types = types or {}
    known = (catalog or load()).known(name)
    if known and known.entry.type:
        return _KINDS[known.entry.type]
    if _is_process_start(name):
        return "start_time"
    if _UPTIME.search(name) and not known and not (name.startswith("process_") and _PROCESS_START in names):
        return "uptime"
    if _INFO.search(name) or _CLOCK.search(name):
        return "left_out"
    family, _, suffix = name.rpartition("_")
    if suffix == "created" and any(family + part in names for part in ("_total", "_count")):
        return "left_out"
    declared = types.get(name, "")
    if declared == "histogram":
        return "native_histogram"
    if declared in ("gauge", "counter"):
        return "counter" if declared == "counter" else "gauge"
    # A summary's own quantiles span ten minutes, so its mean tells the same sooner.
    summarised = declared == "summary" or (labels is not None and "quantile" in labels)
    if declared == "info" or (summarised and f"{name}_sum" in names and f"{name}_count" in names):
        return "left_out"
    return _kind_by_suffix(name, labels, names, types)


def _kind_by_suffix(
    name: str, labels: Mapping[str, str] | None, names: Container[str], types: Mapping[str, str]
) -> Kind:
    family, _, suffix = name.rpartition("_")
    # A recording rule is named level:metric:operations, and `:rate5m` or `:sum_rate` is no longer a counter.
    if re.search(r":[^:]*(rate|increase|ratio|avg|mean)[^:]*$", name) and name.count(":") > 1:
        return "gauge"
    if types.get(family) == "gaugehistogram":
        return "gauge"
    if suffix == "bucket" and (labels is None or "le" in labels):
        return "bucket"
    if suffix == "sum" and f"{family}_count" in names:
        return "sum"
    if suffix == "count" and (
        f"{family}_sum" in names
        or f"{family}_bucket" in names
        or types.get(family) in ("histogram", "summary")
        # A count after a unit of time is of observations, also where a file or a scrape dropped the rest.
        or family.endswith(("_seconds", "_milliseconds"))
    ):
        return "counter"
    return "counter" if name.endswith(("_total", ".total")) else "gauge"


def _is_process_start(name: str) -> bool:
    return name.replace(".", "_").endswith(_PROCESS_START)


def derivation_of(kind: Kind) -> str:
    """How `Catalog.metric` is to read a metric of this kind."""
    return "count" if kind in ("start_time", "uptime") else _DERIVATIONS.get(kind, "raw")


def may_be_a_counter(name: str, catalog: Catalog) -> bool:
    """Whether an untyped metric that only rises is a counter. Memory or a queue that only rises is a leak."""
    entry, meaning = catalog.entry(name), catalog.metric(name).meaning({})
    counts_events = meaning.kind in ("traffic", "errors", "unknown") or meaning.topic in (
        "evictions",
        "scans",
    )
    is_amount = not meaning.unit or (meaning.topic == "bytes" and meaning.unit == "bytes")
    return (
        counts_events and is_amount and meaning.worse >= 0 and not (entry.type or entry.kind or entry.topic)
    )


def count_beside(sum_name: str) -> str:
    """`x_count` for `x_sum`."""
    return sum_name.removesuffix("_sum") + "_count"


def rate_window(scrape_interval: float) -> float:
    return SCRAPES_PER_WINDOW * scrape_interval


def expression(
    kind: Kind,
    name: str,
    select: Callable[[str], str],
    window: float,
    combine: Callable[[str], str] = str,
    *,
    portable: bool = False,
) -> str:
    """The derived PromQL. `select` turns a metric's name into a selector; `combine` aggregates series.

    `portable` is for servers other than Prometheus: VictoriaMetrics counts as a change both a gap in a
    series and the rounding of its own storage.
    """
    span = f"[{format_duration(window)}]"
    if kind == "uptime":
        return combine(f"resets({select(name)}{span})")
    if kind == "start_time":
        window_of = f"{select(name)}{span}"
        if not _is_process_start(name):
            return combine(f"sgn(abs(round(delta({window_of}), {START_TIME_JITTER})))")
        return combine(f"sgn(round(delta({window_of})))" if portable else f"changes({window_of})")
    if kind not in _DERIVATIONS:
        return combine(select(name))
    rate = combine(f"rate({select(name)}{span})")
    if kind == "sum":
        return f"{rate} / {combine(f'rate({select(count_beside(name))}{span})')}"
    if kind == "native_count":
        return f"histogram_count({rate})"
    return rate if kind == "counter" else f"histogram_quantile({QUANTILE}, {rate})"


def signal_for(kind: Kind, name: str, labels: Mapping[str, str], window: float, query: str = "") -> Signal:
    """The signal that a series of this kind becomes. All buckets of a histogram give the same one."""
    if kind == "bucket":
        labels = {label: value for label, value in labels.items() if label != "le"}
    query = query or expression(kind, name, lambda metric: promql.selector(metric, labels), window)
    if kind == "start_time" and _is_process_start(name):
        name = RESTARTS
    return Signal(
        id=query,
        name=f"{name}_count" if kind == "native_count" else name,
        labels=labels,
        query=query,
        derivation=_DERIVATIONS.get(kind, "raw"),
        window=window if kind in _DERIVATIONS else 0.0,
    )
