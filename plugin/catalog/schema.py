"""The form of a catalogue file. Each field's docstring is its entry in the manual."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from connectors import promql
from connectors.meaning import KIND_OF_TOPIC, Kind, Topic
from connectors.units import unit_of

MetricType = Literal["", "gauge", "counter", "start_time", "uptime", "clock", "info"]
Direction = Literal["up", "down", "either"]
SubjectType = Literal[
    "service", "backend", "process", "container", "queue", "consumer_group", "probe", "host", "volume"
]


def _is_pattern(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{text!r} is not a regular expression ({error})") from None
    return text


def _is_unit(text: str) -> str:
    if not text:
        return text
    if unit := unit_of(text):
        return unit.name
    raise ValueError(f"{text!r} is not a unit such as seconds, ms, bytes, MiB, ratio, percent or cores")


def _are_matchers(text: str) -> str:
    if text:
        promql.parse_matchers(text)
    return text


Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
"""A list, or one name."""
Patterns = dict[str, Annotated[str, Field(max_length=500), AfterValidator(_is_pattern)]]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, given: object) -> object:
        return {k: v for k, v in given.items() if v is not None} if isinstance(given, dict) else given


class Limit(_Model):
    """Where to read the value at which a resource runs out."""

    metric: str
    """The metric that holds the limit. Its series must agree with the signal on the labels that both have."""
    labels: dict[str, str] = {}
    """Label values that pick the limit among that metric's series."""
    on: Names = ()
    """Compare only these labels, as when another exporter reports the limit."""
    times: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    """A factor that turns the limit into the signal's unit."""


Limits = Annotated[
    tuple[Annotated[Limit, BeforeValidator(lambda v: {"metric": v} if isinstance(v, str) else v)], ...],
    BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v]),
]


class Sense(_Model):
    """What a series measures."""

    kind: Kind | None = None
    """What kind of thing it measures. A topic implies it. Without either, the name's words decide."""
    topic: Topic = ""
    """What exactly within the kind."""
    name: str = Field(default="", max_length=80)
    """A few plain words for the page, such as `queries waiting for locks`."""
    worse: Direction | None = None
    """Which way is bad. By default `down` for up, ready and consumers, `either` for traffic, else `up`."""
    outbound: bool | None = None
    """Whether it times or counts the reporter's calls to others."""
    limit: Limits = ()
    """The metric that holds its limit, or `{metric, labels, on, times}`. Of a list, the first one found.

    For a metric that counts what is free, it names the total.
    """
    next_step: str = Field(default="", max_length=300)
    """The one thing to look at when it goes wrong."""

    @model_validator(mode="after")
    def _topic_fits_kind(self) -> "Sense":
        if self.topic and self.kind not in (None, KIND_OF_TOPIC[self.topic]):
            raise ValueError(f"the topic {self.topic} belongs to the kind {KIND_OF_TOPIC[self.topic]}")
        return self


class Case(Sense):
    """Another meaning, for the series with certain labels."""

    labels: Patterns = Field(min_length=1)
    """Regular expressions that must match these labels' whole values, in any case."""


class CallLabels(_Model):
    """The labels that name the two ends of a call. Of each list, the first that is set counts."""

    caller: Names = ()
    """Empty when the reporter is the caller."""
    callee: Names = ()
    """Empty when the reporter is the callee."""
    side: Literal["caller", "callee", ""] = ""
    """Who measures. Empty when a `reporter` label says so."""


class Entry(Sense):
    """What is known of a metric."""

    type: MetricType = ""
    """`counter` or `gauge` where the exporter declares none, or the wrong one. A `start_time` or an
    `uptime` becomes a count of restarts. A `clock` or an `info` metric is no signal."""
    unit: Annotated[str, AfterValidator(_is_unit)] = ""
    """The unit of the raw values, where the name does not end in it."""
    when: tuple[Case, ...] = ()
    """Other meanings for some label values, each with `labels` and the keys above. The first match counts."""
    counts: Topic = ""
    """For a histogram or summary, the topic of its `_count`. For a latency it is `requests` by default."""
    host: bool = False
    """Whether it measures a whole machine."""
    reporter: bool = False
    """Whether it measures the monitoring itself. Trouble there is a blind spot, and no cause."""
    subject: dict[str, SubjectType] = {}
    """The labels that name what it is about, each with that thing's type. The first that is set counts."""
    replica: Names = ()
    """The labels that tell the subject's replicas apart."""
    call: CallLabels | None = None
    """`{caller, callee, side}`: the labels that name the two ends of the calls that it measures."""
    queue: Names = ()
    """The labels that name the queue whose backlog, consumers or messages it counts."""
    version: Names = ()
    """The labels that hold a version or an image. A new value is a deploy."""
    core: bool = False
    """Whether it is watched all the time even on a server that is too large to watch whole."""
    select: Annotated[str, AfterValidator(_are_matchers)] = ""
    """On such a server, label matchers for the series that are worth watching."""
    combine: Literal["", "sum", "avg", "min", "max"] = ""
    """On such a server, how a component's series become one."""


class Header(_Model):
    title: str = ""
    """The software or convention that the file describes."""
    checked_against: Names = ()
    """The source, manual or output that its main names and labels were compared with."""
    prefixes: Names = ()
    """Metrics with these prefixes are bookkeeping unless the file lists them."""
    exporter: bool = False
    """Whether a separate program reports these metrics, so that its own `up` and runtime are no cause."""
    programs: Names = ()
    """Names that the described software's processes and containers usually have."""
    role: Literal["", "database", "cache", "proxy"] = ""
    """What the software is to the services around it, for calls that no label names."""
    defaults: Entry = Field(default_factory=Entry)
    """Keys that hold for all metrics of the file."""


class File(Header):
    """A catalogue file."""

    format: Annotated[Literal[1], BeforeValidator(lambda v: 1 if v == "1" else v)] = 1
    """The version of this format."""
    metrics: dict[str, Entry] = {}
    """Entries by metric name. `*` stands for any text, and `{a,b}` for either word."""
