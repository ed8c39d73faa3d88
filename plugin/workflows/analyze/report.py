"""The result of an analysis: printed, stored with its incident, and served by the API.

Times are Unix seconds. Stored reports must keep loading, so a new field needs a default.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from connectors.meaning import Kind, Topic
from plugin.system.model import Change, EdgeKind

Verdict = Literal["clear", "ambiguous", "none"]
Movement = Literal["rose", "fell", "vanished", "appeared", "restarted", "went down"]


class Record(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, validate_by_name=True, serialize_by_alias=True
    )


class SeriesEvidence(Record):
    id: str
    onset: float | None
    before: float | None
    """The typical value before the incident, in the signal's own unit."""
    during: float | None
    change: Movement = "rose"
    label: str = ""
    """What it measures, in a word or two: `CPU`, `p99 latency`."""
    which: dict[str, str] = {}
    """The labels that tell it from like signals of its component, such as a mount point."""
    unit: str = ""
    """`cores`, `bytes`, `seconds`, `ratio`, `percent`, `per second` and so on; empty when unknown."""
    component: str = ""
    query: str = ""
    threshold: float | None = None
    threshold_source: Literal["configuration", "rule", "history"] = "history"
    window: float = 0.0
    """Seconds by which a rate's onset may trail the change behind it; 0 for a gauge."""
    kind: Kind = "unknown"
    topic: Topic = ""
    limit: float | None = None
    """Where the resource runs out, in the signal's own unit."""
    replica: str = ""
    onset_after: float | None = None
    """Set when points are missing just before the onset: the change began between this time and `onset`."""


class Term(Record):
    """One kind of evidence for or against a suspect."""

    name: str
    reason: str
    contribution: float
    """What it adds to the suspect's log-odds; negative when it speaks against."""


class Suspect(Record):
    component: str
    score: float
    """The probability that it is the cause."""
    series: list[SeriesEvidence]
    """The strongest evidence first."""
    reasons: list[str] = []
    """Why it stands where it does, in short phrases."""
    notable: bool = True
    """False when its change is too slight to be worth a line in a page."""
    terms: list[Term] = []
    """What counted, the largest first."""
    replica: str = ""
    """The pod or instance that differs from its peers, if one does."""


class Diagnosis(Record):
    """What happened to the first suspect."""

    kind: str
    text: str
    """In an SRE's words, without the component's name: `errors rose from 0 to 40%, 5 s after its deploy`."""
    next_step: str = ""


class MapEdge(Record):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    kind: EdgeKind


class Trca(Record):
    roots: list[str] = []
    edges: list[tuple[str, str]] = []
    """(cause, effect) among the anomalous signals."""


class Cluster(Record):
    series: list[str]
    leader: str
    causality_index: float
    lags: dict[str, float] = {}
    """Seconds behind the leader, by signal id; empty when the sampling shows no order."""
    start: float | None = None
    end: float | None = None


class Trace(Record):
    """One signal around the incident, thinned for drawing."""

    evidence: SeriesEvidence
    times: list[float]
    values: list[float | None]


class Report(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    start: float
    end: float
    verdict: Verdict
    suspects: list[Suspect]
    trca: Trca = Trca()
    clusters: list[Cluster] = []
    notes: list[str] = []
    """What could not be seen, and why."""
    signal_count: int = 0
    seen_count: int | None = None
    """How many of the signals had a point during the incident."""
    changed_count: int = 0
    """How many of them left their usual range, besides the alert's own and those of recovered components."""
    step: float = 0.0
    symptom: SeriesEvidence | None = None
    """The signal that the alert is about."""
    recovered: list[str] = []
    """Components that were roots and have recovered or were marked fixed."""
    diagnosis: Diagnosis | None = None
    path: list[str] = []
    """Components from the cause to the alert, along the map; empty when no way is known."""
    changes: list[Change] = []
    """What was done to components just before or during the incident."""
    map: list[MapEdge] = []
    """The part of the map around the path and the suspects."""
    traces: list[Trace] = []
    """The symptom, and the signals of the first suspects and of the clusters. Left out of JSON output."""

    @property
    def first_named(self) -> str:
        """Where the trouble was said to have started. A root that was mended has since given up its place."""
        return next(iter([*self.recovered, *(suspect.component for suspect in self.suspects)]), "")
