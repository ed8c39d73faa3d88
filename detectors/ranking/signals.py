"""What the ranking knows of each signal besides its values."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.baselines import ThresholdPair
from detectors.ranking.constants import FINE_FLOOR, RELATIVE_FLOOR

NOBODY = -1
"""In place of a component, a replica or a row."""


class Role(IntEnum):
    """What a signal can say about a fault."""

    UNKNOWN = 0
    UP = 1
    """Whether something runs or is ready."""
    RESTARTS = 2
    CPU = 3
    MEMORY = 4
    DISK = 5
    CONTENTION = 6
    """Trouble that arises where it shows: lock waits, scans, replication lag."""
    OCCUPANCY = 7
    """What requests hold while they wait: connections, pools, threads, descriptors."""
    BACKLOG = 8
    ERRORS = 9
    LATENCY = 10
    REQUESTS = 11
    WORK = 12
    """Messages or jobs that a consumer finishes."""
    BYSTANDER = 13
    """Bytes, rollouts and bookkeeping, which follow trouble and never cause it."""
    EVICTIONS = 14
    """A cache that evicts or misses."""
    DISK_IO = 15


EVENTS = (Role.UP, Role.RESTARTS)
"""They happen or they don't; their size says nothing."""
RESOURCES = (
    Role.CPU,
    Role.MEMORY,
    Role.DISK,
    Role.DISK_IO,
    Role.CONTENTION,
    Role.EVICTIONS,
    Role.OCCUPANCY,
    Role.BACKLOG,
)
SYMPTOMS = (Role.ERRORS, Role.LATENCY)
"""A fault shows in these where it is, and in every caller too."""


@dataclass(frozen=True)
class Traits:
    """What each signal measures, its unit and its limits. Each array has one entry per signal."""

    component: Indices
    """What it is about. For calls that a caller measures, that is the callee if it is known."""
    caller: Indices
    """Who makes the calls that it measures, or NOBODY."""
    outbound: Flags
    """Whether it is measured from outside its subject, by a caller, a proxy or a probe."""
    replica: Indices
    """The pod or instance that it measures, or NOBODY."""
    metric: Indices
    """Signals of one metric are peers: they share a unit."""
    family: Indices
    """Metrics of one family measure the same thing, as its mean or as different quantiles."""
    role: Indices
    worse: Indices
    """1 when a rise is bad, -1 when a fall is, 0 when either may be."""
    host: Flags
    """Whether it measures a whole machine."""
    flow: Flags
    """Whether it counts per second, rather than per request."""
    window: Floats
    """Seconds by which a rate may lag what it measures."""
    factor: Floats
    """Turns its values into seconds, bytes, cores or a ratio; 1 when the unit is unknown."""
    floor: Floats
    """The least scale in the signal's own unit; 0 when the unit is unknown."""
    capacity: Floats
    """The value at which the resource has run out; NaN where that is unknown."""
    below: Floats
    above: Floats
    """The user's limits; NaN where there is none."""
    binding: Flags
    """Whether the user's limits say what is normal, rather than only when to page."""

    def take(self, rows: Indices | slice) -> "Traits":
        return Traits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_role(self, *roles: Role) -> Flags:
        wanted = np.zeros(len(Role), dtype=np.bool_)
        wanted[list(roles)] = True
        flags: Flags = wanted[self.role]
        return flags

    @property
    def limits(self) -> ThresholdPair:
        return ThresholdPair(self.below, self.above)

    @property
    def is_success(self) -> Flags:
        return self.of_role(Role.ERRORS) & (self.worse < 0)

    @property
    def to_unknown_callee(self) -> Flags:
        """Whether it measures its component's calls to others, without saying to whom."""
        flags: Flags = self.outbound & (self.caller == self.component)
        return flags

    @property
    def relative_floor(self) -> Floats:
        """The least scale as a share of the level; 0 for events, where any change counts."""
        fine = np.where(self.is_success | self.of_role(Role.DISK), FINE_FLOOR, RELATIVE_FLOOR)
        return np.where(self.of_role(*EVENTS), 0.0, fine)
