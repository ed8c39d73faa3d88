"""What a signal measures, as typed data. The catalogue fills it in, and it travels with the signal."""

from dataclasses import dataclass
from typing import Literal, get_args

Kind = Literal["outage", "saturation", "latency", "errors", "traffic", "change", "bookkeeping", "unknown"]

Topic = Literal[
    "",
    # Outages
    "up",
    "ready",
    "failed",
    "restarts",
    "oom",
    "consumers",
    # Saturation
    "cpu",
    "throttling",
    "memory",
    "gc",
    "disk",
    "disk_io",
    "network",
    "locks",
    "scans",
    "connections",
    "pool",
    "descriptors",
    "in_flight",
    "evictions",
    "backlog",
    "replication",
    # Traffic
    "requests",
    "produced",
    "consumed",
    "bytes",
    # Changes
    "deploy",
    "reload",
    "scaling",
]
"""What exactly within the kind. `in_flight` is what waiting requests occupy: threads, goroutines, sockets."""

_TOPICS: dict[Kind, tuple[Topic, ...]] = {
    "outage": ("up", "ready", "failed", "restarts", "oom", "consumers"),
    "traffic": ("requests", "produced", "consumed", "bytes"),
    "change": ("deploy", "reload", "scaling"),
}
KIND_OF_TOPIC: dict[Topic, Kind] = {
    topic: next((kind for kind, topics in _TOPICS.items() if topic in topics), "saturation")
    for topic in get_args(Topic)
    if topic
}


@dataclass(frozen=True)
class Meaning:
    kind: Kind = "unknown"
    topic: Topic = ""
    name: str = ""
    """In a few plain words: `CPU`, `p99 latency`, `queries waiting for locks`."""
    unit: str = ""
    """Of the signal's values: `cores`, `bytes`, `seconds`, `ratio`, `per second` and so on, or empty."""
    worse: Literal[-1, 0, 1] = 0
    """1 when a rise is bad, -1 when a fall is, 0 when either may be."""
    source: str = ""
    """Why it is taken for this: a catalogue file's name, the words of its name, or its values."""
    family: str = ""
    """The metric without its statistic: the same for a latency's mean and all its quantiles."""
    host: bool = False
    """Whether it measures a whole machine."""
    outbound: bool = False
    """Whether its reporter times or counts calls to others, and so tells more of them than of itself."""
    reporter: bool = False
    """Whether it measures an exporter or the monitoring itself. Trouble there is a blind spot, no cause."""
    limit: float | None = None
    """The value at which the resource runs out, in the signal's own unit, where that is known."""
    next_step: str = ""
    """The one thing to look at when it goes wrong."""


UNKNOWN = Meaning()


@dataclass(frozen=True)
class Call:
    """The calls that a signal times or counts, between two components."""

    caller: str
    """Empty when the callee reports calls from anywhere."""
    callee: str
    side: Literal["caller", "callee"]
    """Who measured. The caller's figure includes the path between the two."""
