"""What is known of the watched system besides its signals: the map, replicas and changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

EdgeKind = Literal["calls", "runs_on", "mounts", "feeds", "drains"]


@dataclass(frozen=True, order=True)
class Edge:
    """`source` calls `target`, runs on that node, mounts that volume, or feeds or drains that queue.

    Either end may be a component that has no signal of its own.
    """

    source: str
    target: str
    kind: EdgeKind = "calls"


@dataclass(frozen=True)
class Change:
    """Something that was done to a component."""

    component: str
    kind: str
    """`deploy`, `reload`, `scaling` or `restart` when read from metrics; a pipeline may post other kinds."""
    at: float
    before: str = ""
    after: str = ""
    """The version, image or number of replicas."""
    replica: str = ""
    """Set when only one replica changed, as in a canary release."""
    summary: str = ""
    url: str = ""


@dataclass(frozen=True)
class System:
    map: tuple[Edge, ...] = ()
    replicas: Mapping[str, str] = field(default_factory=dict)
    """For components that do the same job as others, the name of that job."""
    changes: tuple[Change, ...] = ()
    """Oldest first."""
    planned_ends: frozenset[str] = frozenset()
    """Components that ended on purpose: a Job that succeeded, a scale to zero, a drained node."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names of components, such as those of earlier releases, with today's name."""
    totals: frozenset[str] = frozenset()
    """Names that stand only for a rule's sum over several components. They can be no cause."""
