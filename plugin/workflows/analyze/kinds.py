"""What a signal measures, told from the naming conventions of Prometheus and OpenTelemetry.

Names are matched by their parts, so `cpu_usage`, `cpuUsage`, `cpu.usage` and `cpuusage` are alike.
A name that says nothing is of kind OTHER, and still counts as evidence.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from connectors.frame import Signal
from detectors.ranking.kinds import RESOURCES, SYMPTOMS, Kind


@dataclass(frozen=True)
class Meaning:
    kind: Kind
    label: str
    """In a word or two: `CPU`, `p99 latency`."""
    unit: str = ""
    """`cores`, `bytes`, `seconds`, `ratio`, `percent`, `per second` and so on; empty when unknown."""
    worse: int = 1
    """1 when a rise is bad, -1 when a fall is, 0 when either may be."""
    outbound: bool = False
    """Whether it times or counts calls to others, and so tells more of them than of its owner."""
    host: bool = False
    """Whether it measures a whole machine."""
    held: bool = False
    """Whether requests occupy it while they wait."""
    family: str = ""
    """The metric's name without the statistic: the same for a latency's mean and all its quantiles."""


def _word(alternatives: str) -> str:
    return f"(?<![a-z])(?:{alternatives})(?![a-z])"


_FREE = re.compile("avail|free|idle|remaining")
_UNWELL = "unavailable|not_?ready|unready|unhealthy|crash_?loop|waiting_reason|"
_UNWELL += _word("(?<!scale_)down")
_READY = "(?<!al)ready|readiness|healthy|replicas_available|number_available|has_leader"
# What was asked for, which may be named after restarts, readiness or a resource, and is none of them.
_CONFIGURED = "_spec_|restart_policy|desired_healthy|resource_(?:limits|requests)"
_FAILURE = "error|fail|exception|refused|reject|timeouts|timed_?out|panic|abort|denied|deadlock|retrans|"
_FAILURE += _word("rq_timeout|errs?|5xx|drops?|dropped|retry|retries|loss")
# The bookkeeping of kernels, runtimes and the scrape itself, which is forever on the move.
_INCIDENTAL = "|".join(
    (
        "page_?faults|pg(?:maj)?fault|memory_failures|context_?switch|vmstat|(?:^|_)scrape_|^promhttp_",
        "memstats_(?!heap_inuse)|virtual_memory|memory_(?:cache|mapped|max_usage|kernel)|" + _word("gc"),
        "^node_memory_(?!mem_?available|swap_?free|anon_?pages)",
        "conntrack_stat_(?!.*(?:drop|fail))|sockstat_.*mem|^node_timex_(?!offset|sync)",
        "^go_(?:cpu|memory)_classes|heap_space_size_available|cpu_(?:scaling_)?frequency|cfs_periods",
    )
)
_VIEW_OF_OTHERS = "membership_healthy|_(?:upstream|backend|link|peer)s?_(?:.*_)?(?:healthy|up)$"
_HIT_RATIO = "(?:cache_?|(?<![a-z]))hit_?(?:rat|percent)"
_TIME = "latenc|duration|response_?time|elapsed|delay|" + _word("rtt|rt|ttfb|rq_time")

# The first match wins, so the specific stands before the general. An empty label means the metric's name.
_CONVENTIONS = tuple(
    (re.compile(pattern), kind, label, worse)
    for pattern, kind, label, worse in (
        (_word("oom") + "|oomkill", Kind.RESTARTS, "OOM kills", 1),
        (_CONFIGURED, Kind.ROLLOUT, "", 0),
        ("(?<!search_)restart", Kind.RESTARTS, "restarts", 1),
        ("(?:start|boot)_?time", Kind.ROLLOUT, "start time", 1),
        (f"(?:replicas|number)_(?:{_UNWELL})", Kind.ROLLOUT, "unavailable replicas", 1),
        (_UNWELL, Kind.UP, "", 1),
        # Free memory falls as the page cache fills, and a node's interfaces come and go with its pods.
        ("^node_memory_mem_?free", Kind.OTHER, "free memory", -1),
        ("^node_network_up$", Kind.OTHER, "", -1),
        # A probe, a proxy or a replica that cannot reach something is itself alive.
        (_VIEW_OF_OTHERS, Kind.OTHER, "", -1),
        ("probe_success", Kind.ERRORS, "availability", -1),
        ("(?:^|_)(?<!sign_)(?<!scale_)up$", Kind.UP, "up", -1),
        ("(?:messages|jobs|tasks)_ready|seconds_behind", Kind.SATURATION, "", 1),
        ("(?:init_container|job)_status_ready", Kind.ROLLOUT, "", 0),
        (_READY, Kind.UP, "readiness", -1),
        ("replicas|generation$|rollout|_revision|^kube_.*(?:phase|created)", Kind.ROLLOUT, "", 0),
        ("gc_(?:pause|overhead|collection_seconds)", Kind.SATURATION, "GC pauses", 1),
        ("throttl", Kind.SATURATION, "throttling", 1),
        (_INCIDENTAL, Kind.ACTIVITY, "", 1),
        (_FAILURE, Kind.ERRORS, "errors", 1),
        ("slow_?quer|under_?replicated", Kind.ERRORS, "", 1),
        ("availability", Kind.ERRORS, "availability", -1),
        ("success_?(?:rat|percent)", Kind.ERRORS, "success rate", -1),
        (_HIT_RATIO, Kind.SATURATION, "hit ratio", -1),
        ("cpu", Kind.CPU, "CPU", 1),
        (_word("load_?(?:1|5|15|avg|average)"), Kind.CPU, "load", 1),
        ("pressure|saturat|io_?time|iowait|io_now", Kind.SATURATION, "", 1),
        (_TIME, Kind.LATENCY, "latency", 1),
        ("memory|heap|working_?set|swap|" + _word("mem|rss|ram|memstats|memused"), Kind.MEMORY, "memory", 1),
        ("(?:disk|fs)_?(?:io|reads?|writes?|written)|" + _word("iops"), Kind.OTHER, "disk I/O", 1),
        ("filesystem_readonly", Kind.STORAGE, "", 1),
        ("inodes|filesystem_files", Kind.STORAGE, "inodes", 1),
        (
            "filesystem|disk|volume_stats|storage|file_(?:size|bytes)|" + _word("fs"),
            Kind.STORAGE,
            "disk",
            1,
        ),
        (
            "queue|backlog|pending|pool|thread|goroutine|connections|socket|descriptor|utili[sz]ation|"
            + _word("fds?|filefd|lag|locks?|conns?|connected|numbackends|blocked|conntrack"),
            Kind.SATURATION,
            "",
            1,
        ),
        ("in_?flight|in_?progress", Kind.ACTIVITY, "", 1),
        ("network|syscall|packets|receive|transmit|" + _word("net|rx|tx|sent|io"), Kind.ACTIVITY, "", 1),
        (
            "request|workload|throughput|traffic|queries|transactions|handled|"
            + _word("[qrt]ps|load|ops|calls|reqs?|rq|messages|hits"),
            Kind.TRAFFIC,
            "traffic",
            0,
        ),
    )
)
_UNITS = tuple(
    (re.compile(f"_(?:{suffix})(?:_total|_sum|_bucket|_max)?$"), unit)
    for suffix, unit in (
        ("bytes_(?:per_)?s(?:ec|econd)?", "bytes per second"),
        ("per_s(?:ec|econd)?|[qrt]ps", "per second"),
        ("seconds|secs?|s", "seconds"),
        ("milliseconds|millis|ms", "milliseconds"),
        ("microseconds|us", "microseconds"),
        ("nanoseconds|ns", "nanoseconds"),
        ("bytes", "bytes"),
        ("mib?|mb|megabytes", "MiB"),
        ("ratio|fraction", "ratio"),
        ("percent|percentage|pct", "percent"),
        ("cores", "cores"),
        ("millicores", "millicores"),
        ("celsius", "°C"),
    )
)
_TIME_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
# What counts is how full they are. A rate of theirs is a flow.
_LEVELS = (Kind.MEMORY, Kind.STORAGE)
# Of a queue or a pool too, unless it counts those who are held up.
_HELD_UP = re.compile("throttl|pressure|saturat|wait|block|full|exhaust|overflow|time|seconds")
# Saturation that a request does not add to by waiting for another service.
_NOT_HELD = re.compile("throttl|pressure|io_?time|iowait|io_now|disk|fsync|" + _HIT_RATIO)
_DISK = re.compile("disk|fsync")
_OUTBOUND = re.compile("client|outbound|outgoing|egress|upstream|downstream(?!_rq)|dependency")
_HOST = re.compile("(?:instance_)?(?:node(?!js)|host|machine|system_|windows_)")
_STATUS_LABEL = re.compile("code|status|result|outcome")
_FAILED_STATUS = re.compile(
    r"(?:5|\[45\]|\(4\|5\))[\dx.]{2}|5\.[*+]|.*(?:error|fail|timeout).*|internal|unavailable|deadline_?exceeded"
)
_STATUS_MATCHER = re.compile(r'(\w+)\s*(=~?|!~|!=)\s*"([^"]*)"')
_PERCENTILE = re.compile(r"p(50|75|9\d+)(?!\d)|latency_(50|9\d)$")
_STATISTIC = re.compile(r"p\d+|_\d+$|" + _word("avg|average|mean|median|max|sum|count|bucket|total"))
_QUANTILE_CALL = re.compile(r"histogram_quantile\(\s*(0?\.\d+)")
_NOT_A_METRIC = re.compile(
    r'"(?:[^"\\]|\\.)*"|\{[^}]*\}|\[[^\]]*\]|\b(?:by|without|on|ignoring|group_\w+)\s*\([^)]*\)'
)
_METRIC = re.compile(r"(?<![\w:.])[a-zA-Z_:][\w:]*(?![\w:]|\s*\()")
_COMPLEMENT = re.compile(r"[\s(]*(?:100\s*\*[\s(]*)?1(?:00)?\s*-")
_COUNTING = re.compile(r"\b(i?rate|increase|changes|resets|delta)\(")


def meaning_of(signal: Signal) -> Meaning:
    name, derivation = signal.name or signal.id.partition("{")[0], str(signal.derivation)
    if derivation == "expression":
        name, derivation = _read_expression(signal.id, signal.name)
    meaning = _told_by(signal, name, derivation)
    # A service mesh reports each call twice, and the caller's report is about the callee.
    if signal.labels.get("reporter") == "source" and meaning.kind in SYMPTOMS and not meaning.outbound:
        return replace(meaning, outbound=True, label=f"outbound {meaning.label}")
    return meaning


def _told_by(signal: Signal, name: str, derivation: str) -> Meaning:
    meaning = _of_name(name, derivation)
    if meaning.kind not in (Kind.TRAFFIC, Kind.OTHER):
        return _with_labels(meaning, signal)
    matchers = [(label, "=", value) for label, value in signal.labels.items()]
    if signal.derivation != "raw":
        matchers += _STATUS_MATCHER.findall(signal.id)
    failing = {_selects_failures(*matcher) for matcher in matchers if _STATUS_LABEL.search(matcher[0])}
    share = meaning.unit in ("ratio", "percent")
    if True in failing or (False in failing and share):
        errors = (True in failing) != derivation.startswith("used")
        label, outbound = "errors" if errors else "success rate", bool(_OUTBOUND.search(name))
        return replace(meaning, kind=Kind.ERRORS, label=label, worse=1 if errors else -1, outbound=outbound)
    return _with_labels(meaning, signal)


def _with_labels(meaning: Meaning, signal: Signal) -> Meaning:
    if signal.name.endswith("node_status_condition"):
        condition = signal.labels.get("condition", "Ready")
        well = (condition == "Ready") == (signal.labels.get("status", "true") == "true")
        return replace(meaning, kind=Kind.UP, label=f"condition {condition}", worse=-1 if well else 1)
    if meaning.kind is Kind.UP and signal.labels.get("reason") in ("ContainerCreating", "PodInitializing"):
        return replace(meaning, kind=Kind.ROLLOUT, worse=0)
    idle = signal.labels.get("mode") == "idle" or 'mode="idle"' in signal.id
    if meaning.kind is Kind.CPU and idle and not _COMPLEMENT.match(signal.id):
        return replace(meaning, label="idle CPU", worse=-1)
    if meaning.kind is Kind.UP and signal.labels.get("condition") in ("false", "unknown"):
        return replace(meaning, worse=-meaning.worse)
    if meaning.label == "latency" and (quantile := _quantile(signal)):
        return replace(meaning, label=f"p{quantile * 100:g} latency")
    return meaning


def _selects_failures(_label: str, operator: str, value: str) -> bool | None:
    """True for a matcher that picks failed requests, False for one that picks good ones."""
    value = value.lower()
    if _FAILED_STATUS.fullmatch(value):
        return operator[0] == "="
    return operator[0] == "!" if value.startswith(("2", "ok", "success")) else None


def _quantile(signal: Signal) -> float | None:
    call = _QUANTILE_CALL.search(signal.id)
    text = call[1] if call else signal.labels.get("quantile", "")
    return float(text) if re.fullmatch(r"0?\.\d+", text) else None


def _read_expression(promql: str, name: str) -> tuple[str, str]:
    """The metric that an expression is about, and what it makes of it."""
    bare = _NOT_A_METRIC.sub(" ", promql)
    metrics = _METRIC.findall(bare)
    name = name or (metrics[0] if metrics else promql)
    if "histogram_quantile" in bare:
        return name, "quantile"
    if re.search(r"/\s*[^\d\s]", bare) and len(metrics) > 1:
        if metrics[0].endswith("_sum") and metrics[1].endswith("_count"):
            return name, "mean"
        scaled = re.search(r"\b100\b", bare)
        turned = _COMPLEMENT.match(bare)
        return name, ("used " if turned else "") + ("percent" if scaled else "ratio")
    if re.search(r"[-+*/]", bare):
        return name, "arithmetic"
    counting = _COUNTING.search(bare)
    return name, "raw" if not counting else "rate" if counting[1].endswith("rate") else "count"


@lru_cache(maxsize=16_384)
def _of_name(name: str, derivation: str) -> Meaning:
    words = re.sub(r"[^a-z0-9]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()).strip("_")
    unit = next((unit for suffix, unit in _UNITS if suffix.search(words)), "")
    # What a rule computes with is no bookkeeping, as in `MemTotal - MemAvailable`.
    skipped = _INCIDENTAL if derivation.endswith(("arithmetic", "ratio", "percent")) else ""
    matches = (one[1:] for one in _CONVENTIONS if one[0].pattern != skipped and one[0].search(words))
    kind, label, worse = next(matches, (Kind.OTHER, "", 0))
    timed = unit in _TIME_UNITS and derivation != "rate"
    if _DISK.search(words) and derivation != "rate" and (kind is Kind.LATENCY or timed):
        # No caller shows a slow disk in its own disk's latency.
        kind, label, worse = Kind.SATURATION, "disk latency", 1
    elif kind is Kind.OTHER and timed and unit != "seconds":
        # Ages and clocks are in seconds. What is timed more finely is a duration.
        kind, worse = Kind.LATENCY, 1
    elif timed and (kind is Kind.TRAFFIC or (kind is Kind.OTHER and derivation in ("quantile", "mean"))):
        kind, label, worse = Kind.LATENCY, "latency", 1
    elif kind is Kind.LATENCY and derivation in ("rate", "ratio", "percent") and words.endswith("_count"):
        kind, label, worse = Kind.TRAFFIC, "traffic", 0
    elif (kind is Kind.TRAFFIC and unit.startswith("bytes")) or (
        derivation == "rate" and _is_level(kind, words)
    ):
        kind, label, worse = Kind.ACTIVITY, "", 1
    elif kind in RESOURCES and _FREE.search(words) and not derivation.startswith("used"):
        label, worse = label and f"free {label}", -1
    if kind is Kind.LATENCY and (percentile := _PERCENTILE.search(words)):
        label = f"p{percentile[1] or percentile[2]} latency"
    host = bool(_HOST.match(words))
    if host and kind is Kind.OTHER and derivation == "rate":
        kind = Kind.ACTIVITY
    outbound = kind in (Kind.LATENCY, Kind.ERRORS) and bool(_OUTBOUND.search(words))
    label = f"outbound {label}" if outbound else label or name
    held = kind is Kind.MEMORY or (kind is Kind.SATURATION and not _NOT_HELD.search(words))
    unit, family = _derived_unit(unit, derivation, kind), _STATISTIC.sub("", words).replace("_", "")
    return Meaning(kind, label, unit, worse, outbound, host, held, family)


def _is_level(kind: Kind, words: str) -> bool:
    return kind in _LEVELS or (kind is Kind.SATURATION and not _HELD_UP.search(words))


def _derived_unit(unit: str, derivation: str, kind: Kind) -> str:
    if derivation.endswith(("ratio", "percent")):
        return derivation.removeprefix("used ")
    if derivation == "arithmetic" or (derivation == "count" and kind in (Kind.RESTARTS, Kind.ROLLOUT)):
        return ""
    if derivation != "rate":
        return unit
    if unit == "seconds":
        return "cores" if kind is Kind.CPU else "seconds per second"
    return f"{unit} per second".strip()
