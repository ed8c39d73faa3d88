"""What a metric that no file lists probably measures, told from the whole words of its name."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

from connectors.meaning import KIND_OF_TOPIC, Kind, Meaning, Topic
from connectors.units import unit_in_name, unit_of
from plugin.catalog.names import words_of

Form = Literal["level", "rate", "distribution"]
"""A gauge, the rate of a counter, or the mean or a quantile of a histogram."""


@cache
def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CPU = "cpu processor"
_MEMORY = "memory mem heap rss ram swap workingset wss"
_DISK = "disk fs filesystem storage volume"
_TIME = "latency duration delay elapsed rtt rt ttfb took time"
_REQUESTS = "request req rq call query transaction txn hit op operation command rpc invocation response"
_JOBS = "message msg job task event item record"
_FAILURE = (
    "error err errored fail failed failure fault exception refused reject rejected rejection timeout timedout"
    " panic abort aborted denied 5xx drop dropped retry loss lost unsuccessful crash"
)
_CONNECTIONS = "connection conn session client connected"
_RESOURCES = f"{_CPU} {_MEMORY} {_DISK} {_CONNECTIONS} pool thread fd descriptor file queue worker"
_FREE = _words("avail available free idle remaining unused headroom left spare")
_USED = _words("used usage use utilization utilisation")
_OUTBOUND = _words("client outbound outgoing egress upstream dependency external")
_HOST = _words("node host machine system")
_TIMED = "<timed>"
"""Stands among a name's words when it has a unit of time."""


@dataclass(frozen=True)
class _Rule:
    """Applies to a name that has one of `words`, one of `beside` and none of `unless`."""

    what: Topic | Kind
    words: str
    name: str = ""
    """Empty for the metric's own name."""
    beside: str = ""
    unless: str = ""
    forms: tuple[Form, ...] = ("level", "rate", "distribution")
    worse: Literal[-1, 0, 1] | None = None


_LEVEL: tuple[Form, ...] = ("level",)
_RATE: tuple[Form, ...] = ("rate",)
_NO_RATE: tuple[Form, ...] = ("level", "distribution")

# The first match wins, so the specific stands before the general.
_RULES = (
    _Rule("oom", "oom oomkill oomkilled", "OOM kills", unless="score"),
    _Rule("bookkeeping", "peak hwm highwater watermark virtual vsz vsize scrape"),
    _Rule("bookkeeping", "page context ctx", beside="fault switch", unless="major"),
    _Rule("bookkeeping", "cache cached buffer mapped inactive committed", beside="memory mem", unless="used"),
    _Rule("scaling", "limit quota capacity allocatable requested", beside=_RESOURCES, forms=_LEVEL,
          unless=f"usage used utilization utilisation percent ratio reached exceeded {_FAILURE}"),
    _Rule("scaling", "request", beside=f"{_CPU} memory mem", forms=_LEVEL,
          unless=f"usage used utilization percent ratio per {_TIME}"),
    _Rule("scaling", "max maximum min minimum", beside=f"{_CONNECTIONS} pool thread fd worker", forms=_LEVEL,
          unless=f"used usage {_TIME} {_TIMED}"),
    _Rule("scaling", "size", "pool size", beside="pool", forms=_LEVEL, unless=f"queue wait byte {_MEMORY}"),
    _Rule("reload", "config configured setting threshold", forms=_LEVEL,
          unless=f"{_FAILURE} {_TIME} success"),
    _Rule("reload", "timeout interval ttl", beside=_TIMED, forms=_LEVEL),
    _Rule("reload", "reload", "reloads", unless=f"{_FAILURE} success successful {_TIME}"),
    _Rule("restarts", "restart", "restarts", unless="policy"),
    _Rule("restarts", "uptime", "restarts", forms=_RATE),
    _Rule("restarts", "start boot", "restarts", beside="time", forms=_RATE),
    _Rule("restarts", "uptime", "uptime", beside=_TIMED, worse=-1),
    _Rule("errors", "uptime", "availability", worse=-1),
    _Rule("failed", "unavailable unready notready unhealthy crashloop offline down dead", forms=_LEVEL,
          unless=f"scale letter {_TIMED}"),
    _Rule("failed", "not", beside="ready", forms=_LEVEL),
    _Rule("failed", "breaker circuit", beside="open tripped", forms=_LEVEL),
    _Rule("backlog", "ready", beside=_JOBS, forms=_LEVEL),
    _Rule("up", "up alive", "up", forms=_LEVEL, unless=f"sign scale warm look back {_TIME} {_TIMED}"),
    _Rule("ready", "ready readiness healthy health", "readiness", forms=_LEVEL,
          unless=f"{_FAILURE} {_TIME} {_TIMED} {_REQUESTS}"),
    _Rule("ready", "available", "available replicas", beside="replica instance pod", forms=_LEVEL),
    _Rule("deploy", "generation revision rollout version", forms=_LEVEL),
    _Rule("throttling", "throttle throttled throttling cfs", "throttling"),
    _Rule("gc", "gc garbage", "GC pauses", beside=f"pause overhead {_TIME} {_TIMED}"),
    _Rule("bookkeeping", "gc garbage"),
    _Rule("locks", "deadlock", "deadlocks"),
    _Rule("network", "retrans retransmit retransmitted retransmission", "retransmissions"),
    _Rule("network", "drop dropped loss lost", "packet loss", beside="packet net network"),
    _Rule("evictions", "evict evicted eviction", "evictions"),
    _Rule("pool", "timeout exhausted wait waiting pending overflow", beside="pool"),
    _Rule("latency", "latency duration", "latency", beside=_FAILURE, forms=("distribution",)),
    _Rule("errors", _FAILURE, "errors", unless="budget"),
    _Rule("errors", "timed", "errors", beside="out"),
    _Rule("errors", "budget", "error budget", beside="remaining left", worse=-1),
    _Rule("errors", "burn burnrate", "error budget burn rate"),
    _Rule("errors", "availability", "availability", worse=-1),
    _Rule("errors", "success successful", "success rate", forms=_LEVEL, worse=-1,
          unless=f"count total last {_TIME} {_TIMED}"),
    _Rule("evictions", "hit", "hit ratio", beside="ratio percent pct cache", forms=_LEVEL, worse=-1,
          unless="count total"),
    _Rule("evictions", "miss", "cache misses"),
    _Rule("scans", "slow", "slow queries", beside="query"),
    _Rule("scans", "scan scanned", beside="seq sequential table full row"),
    _Rule("locks", "lock mutex contention", unless="free"),
    _Rule("replication", "lag behind delay", "replication lag", beside="replication replica slave master"),
    _Rule("disk_io", "disk fsync", "disk latency", beside=f"{_TIME} {_TIMED}", forms=_NO_RATE),
    _Rule("latency", "lag", "event loop lag", beside="loop eventloop"),
    _Rule("backlog", "lag backlog"),
    _Rule("backlog", "age oldest", beside=f"queue {_JOBS}"),
    _Rule("cpu", _CPU, "CPU", beside="time", unless="latency duration"),
    _Rule("latency", _TIME, "latency", forms=_NO_RATE, unless="since until last start up idle zone live"),
    _Rule("latency", _REQUESTS + " handling processing", "latency", beside=_TIMED, forms=_NO_RATE,
          unless="since last age"),
    _Rule("pool", "pool", unless=f"{_MEMORY} byte", forms=_NO_RATE),
    _Rule("cpu", _CPU + " millicore", "CPU", unless="frequency temperature temp count"),
    _Rule("cpu", "loadavg", "load"),
    _Rule("cpu", "load", "load", beside="1 5 15 avg average system node host"),
    _Rule("memory", _MEMORY, "memory", forms=_NO_RATE),
    _Rule("memory", "working", "memory", beside="set", forms=_NO_RATE),
    _Rule("disk_io", "iops iowait await", "disk I/O"),
    _Rule("disk_io", _DISK + " blkio", "disk I/O", beside="io read write written busy queue"),
    _Rule("disk", "inode", "inodes", forms=_LEVEL),
    _Rule("disk", "file", "file size", beside="size", unless="max", forms=_LEVEL),
    _Rule("disk", _DISK, "disk", forms=_LEVEL, unless=f"{_REQUESTS} traffic"),
    _Rule("descriptors", "fd filefd descriptor filedesc handle", "open files", forms=_LEVEL),
    _Rule("descriptors", "file", "open files", beside="open", forms=_LEVEL),
    _Rule("consumers", "consumer subscriber", "consumers", forms=_LEVEL, unless=f"{_JOBS} offset rate byte"),
    _Rule("backlog", "queue queued pending waiting unacked unacknowledged", forms=_LEVEL, unless="rate"),
    _Rule("in_flight", "inflight inprogress flight progress concurrent concurrency outstanding",
          "requests in flight", forms=_LEVEL),
    _Rule("in_flight", "active busy current running", beside=f"{_REQUESTS} {_JOBS} worker", forms=_LEVEL),
    _Rule("in_flight", "thread goroutine socket blocked", forms=_LEVEL),
    _Rule("connections", "connection conn connected session conntrack", "connections", forms=_LEVEL),
    _Rule("saturation", "pressure saturation utilization utilisation"),
    _Rule("scaling", "replica instance pod", "replicas", beside="count number num desired", forms=_LEVEL),
    _Rule("scaling", "replicas", "replicas", forms=_LEVEL),
    _Rule("bytes", "network net bandwidth packet rx tx", "network traffic", unless=_REQUESTS),
    _Rule("bytes", "byte", beside=f"receive received transmit transmitted sent in out {_REQUESTS}"),
    _Rule("produced", "published produced enqueued submitted queued", forms=_RATE),
    _Rule("consumed", "consumed dequeued acked delivered"),
    _Rule("consumed", "processed completed done finished handled", beside=_JOBS),
    _Rule("requests", f"{_REQUESTS} workload throughput traffic qps rps tps rpm handled served load",
          "traffic", unless=f"cache size length balancer {_TIMED}"),
    _Rule("bytes", "receive received transmit transmitted sent", unless=_JOBS),
    _Rule("traffic", f"{_JOBS} syscall cache processed", forms=_RATE, unless=_TIMED),
    _Rule("traffic", "syscall"),
)  # fmt: skip

PLAIN = _words(
    f"{_CPU} {_MEMORY} {_DISK} {_TIME} error failure request query call connection network net client server"
    " pool pod usage used use in rate ratio percent pct utilization utilisation util load count total sum"
    " bucket avg mean average max second ms millisecond byte mb mi mib m s core success availability rps qps"
    " receive transmit rx tx read write io http grpc operation working set active idle wait timeout"
    " restart hit slow queue depth lag oom kill throttled"
)
"""Words with which anyone names a measurement, whatever exporter owns the prefix before them."""
_SETS = [(rule, _words(rule.words), _words(rule.beside), _words(rule.unless)) for rule in _RULES]
_SINGULARS = PLAIN.union(
    _FREE,
    _OUTBOUND,
    _HOST,
    *(words for _, *sets in _SETS for words in sets),
    _words("container service app api web tcp udp db num size depth length open checked per sec"),
    # Whole words, which are not to be cut into known ones.
    _words("memcached download downtime countdown dropdown breakdown timeline waitlist blocklist callback"),
)
_SINGULAR_OF = {
    **{word + "s": word for word in _SINGULARS if len(word) > 1},
    **{word + "es": word for word in _SINGULARS if word.endswith(("s", "ch", "sh", "x"))},
    **{word[:-1] + "ies": word for word in _SINGULARS if word.endswith("y")},
    **{word: word for word in _SINGULARS},
}
_VOCABULARY = frozenset(_SINGULAR_OF)
_COUNTED = _words(_REQUESTS) - {"hit", "op", "operation"}
_HAS_LEVEL = frozenset({"cpu", "memory", "disk", "pool", "connections", "descriptors", "in_flight"})


@lru_cache(maxsize=32_768)
def vocabulary_words(name: str) -> tuple[str, ...]:
    """The name's words, with known ones in the singular."""
    return tuple(_SINGULAR_OF.get(word, word) for word in words_of(name, _VOCABULARY))


def is_about_requests(name: str) -> bool:
    return not _words(f"{_REQUESTS} http grpc handled handling").isdisjoint(vocabulary_words(name))


def is_plain(name: str) -> bool:
    """Whether all words after the first are everyday ones, as in `redis_latency_p99` or `node_cpu`."""
    words = vocabulary_words(name)[1:]
    return all(word in PLAIN or word.lstrip("p").isdigit() for word in words)


@lru_cache(maxsize=32_768)
def guess(name: str, form: Form) -> Meaning:
    """The meaning that the name's words suggest. Its unit is that of the raw values."""
    words = list(vocabulary_words(name))
    host = bool(_HOST.intersection(words[:1])) or words[:2] == ["instance", "node"]
    # In `delay_service_requests_total`, the words up to `service` are a name.
    if "service" in words[1:-1] and words[words.index("service") + 1] not in ("time", "total"):
        measure = guess("_".join(words[words.index("service") + 1 :]), form)
        words = words if measure.kind == "unknown" else words[words.index("service") + 1 :]
    unit = found.name if (found := unit_in_name(name) or unit_in_name("_".join(words))) else ""
    timed = bool(found := unit_of(unit)) and found is not None and found.base == "seconds"
    present = {*words, *([_TIMED] if timed else [])}
    rule = _counted(words, present, form) or next(
        (
            rule
            for rule, one_of, beside, unless in _SETS
            if form in rule.forms
            and not one_of.isdisjoint(present)
            and (not beside or not beside.isdisjoint(present))
            and unless.isdisjoint(present)
        ),
        None,
    )
    # Ages and clocks are in seconds. What is timed more finely, or as a distribution, is a duration.
    finely = form == "level" and unit in ("milliseconds", "microseconds", "nanoseconds")
    if rule is None and timed and (form == "distribution" or finely):
        rule = _Rule("latency", "", "" if finely else "latency")
    if rule is None and any(word[0] == "p" and word[1:].isdigit() for word in words):
        rule = _Rule("latency", " ".join(word for word in words if word[1:].isdigit()), "latency")
    if rule is None:
        return Meaning(name=name, unit=unit, host=host, source="no known word in its name")
    return _meaning(rule, name, words, unit, host)


def _counted(words: list[str], present: set[str], form: Form) -> _Rule | None:
    """Returns the rule for traffic if the name ends in a word for requests, and has none for trouble.

    `memory_game_requests_total` counts requests, and is no memory.
    """
    last = next((word for word in reversed(words) if word not in ("total", "count")), "")
    troubled = _words(f"{_FAILURE} throttled slow timed lock evicted miss scan disk cache")
    is_count = form == "rate" and last in _COUNTED and troubled.isdisjoint(present)
    return _Rule("requests", last, "traffic") if is_count else None


def _meaning(rule: _Rule, name: str, words: list[str], unit: str, host: bool) -> Meaning:
    kind, topic = kind_and_topic(rule.what)
    worse = usual_direction(kind, topic) if rule.worse is None else rule.worse
    label = rule.name or name
    if topic in _HAS_LEVEL and (free := next((word for word in words if word in _FREE), "")):
        worse, label = -1, f"{'idle' if free == 'idle' else 'free'} {rule.name}" if rule.name else name
    elif topic in _HAS_LEVEL and {"space", "credit", "budget"} & set(words) and not _USED & set(words):
        # `disk_space` may be what is left as well as what is used.
        worse = 0
    if topic == "cpu" and words[-1] == "m":
        unit = "millicores"
    if topic == "requests" and words[-1] == "op":
        unit = "per second"
    outbound = kind in ("latency", "errors", "traffic") and not _OUTBOUND.isdisjoint(words)
    told = [word for word in words if word in _words(f"{rule.words} {rule.beside}")] or [unit]
    source = f"its name ({', '.join(dict.fromkeys(told))})"
    host = host and kind not in ("latency", "errors")
    return Meaning(kind, topic, label, unit, worse, source, host=host, outbound=outbound)


def kind_and_topic(what: Topic | Kind) -> tuple[Kind, Topic]:
    for topic, kind in KIND_OF_TOPIC.items():
        if what == topic:
            return kind, topic
    return what, ""  # type: ignore[return-value]


def usual_direction(kind: Kind, topic: Topic) -> Literal[-1, 0, 1]:
    if topic in ("up", "ready", "consumers"):
        return -1
    return 1 if kind in ("outage", "saturation", "latency", "errors") else 0
