"""The result of `explain`: printed, stored with its incident, and served by the API.

Times are Unix seconds and durations seconds. Stored ones must keep loading: a new field needs a default.
"""

from typing import Literal

from pydantic import Field

from plugin.workflows.analyze.report import Record


class Predicate(Record):
    series: str
    feature: str
    """`value`, `mean`, `min`, `max`, `spread`, `count` or `change`."""
    window: float
    """0 for `value`."""
    op: Literal["<", ">"]
    value: float


class ConditionRecord(Record):
    """All that the clauses say of one series."""

    series: str
    component: str
    label: str
    unit: str
    query: str
    """The series' PromQL in the rule, which also matches its replicas and their successors."""
    feature: str
    window: float
    ranges: list[tuple[float | None, float | None]]
    """The abnormal values: each (above, below), with None for an open side."""
    before: float
    during: float
    reward: float
    correlated: list[str] = []
    """The series that were folded into this one."""
    subject: str = ""
    """What the rule is about, where that is more than `component`: the job of all its replicas."""
    share_of_limit: bool = False
    """Whether `query` divides the series by its limit."""
    share_of_requests: bool = False
    """Whether `query` divides a counter's failures by all that it counts."""


class Firing(Record):
    start: float
    end: float
    kind: Literal["incident", "recurrence", "alert", "other"]
    """A recurrence is another period of the same trouble; in an `alert` period, other alerts were active."""


class Backtest(Record):
    start: float
    end: float
    fired_at: float | None
    """When it would have fired for the incident."""
    lead: float | None
    """How long before the original alert that is; negative when after it, None without an alert."""
    firings: list[Firing]
    """The latest thousand."""
    other_firings: int
    noisy: bool
    coarse_until: float | None = None
    """Before this the history has fewer samples, so short firings may have gone unseen."""
    unknown_share: float
    """Of the history's time, the part in which the rule could not be evaluated."""
    cleared_at: float | None = None
    """When it would have stopped firing after the incident; None if it still fires where the data ends."""
    seconds_outside: float = 0.0
    """How long it would have fired outside all incidents, counting what a firing lasts beyond one."""
    stuck: bool = False
    """Whether it would have gone on firing after the incident was over."""


class RuleRecord(Record):
    name: str
    wait: float = Field(alias="for")
    labels: dict[str, str]
    incident: str
    """Where it comes from: an incident's URL or id, or the interval."""
    incidents: list[tuple[float, float]] = []
    """The intervals that it was made from or has been found to catch."""
    faint: bool = False
    """Whether chance could have made the difference that it rests on."""
    placeholder: bool = False
    """Whether it names a column that is no PromQL, and needs editing before use."""
    cause: str = ""
    """The component that the analysis or a person named as the cause of its incident."""
    per_series: bool = False
    """Whether each series gives an alert of its own. Rules of release 0.1 give one for all."""


class Retest(Record):
    """How a rule that was made for an earlier incident of the same cause did on this one."""

    rule: str
    made_from: str
    fired: bool


NoRule = Literal[
    "nothing_differs", "no_threshold", "spurious", "already_alerted", "not_quiet", "does_not_clear"
]


class Curve(Record):
    """A condition's feature, thinned for drawing."""

    times: list[float]
    values: list[float | None]


class Explanation(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    start: float
    end: float
    step: float = 0.0
    reference: tuple[float, float] | None = None
    clauses: list[list[Predicate]] = []
    series: list[str] = []
    """Every id that sets the interval apart: the cause's first and bookkeeping last, else by strength."""
    promql: str | None = None
    backtest: Backtest | None = None
    rule: RuleRecord | None = None
    conditions: list[ConditionRecord] = []
    notes: list[str] = []
    signal_count: int = 0
    cause: str = ""
    """The component among whose signals the rule was looked for; empty when it was looked for everywhere."""
    no_rule: NoRule | None = None
    """Why there is none."""
    no_rule_about: str = ""
    """The PromQL that the reason speaks of: a rejected condition, or what the user's rule reads."""
    users_rule: str = ""
    """The name of the user's rule that already alerts on it, where that is known."""
    retests: list[Retest] = []
    curves: list[Curve] = []
    """One for each condition, over the whole back-test. Left out of JSON output."""
