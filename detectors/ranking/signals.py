"""What the ranking knows of each signal besides its values."""

from dataclasses import dataclass, fields

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.baselines import RELATIVE_FLOOR, Limits
from detectors.ranking.kinds import EVENTS, Kind

# A disk that fills and a success rate that slips move by a small share of their level.
_FINE_FLOOR = 0.0005


@dataclass(frozen=True)
class Traits:
    """One entry per signal."""

    component: Indices
    metric: Indices
    """Signals of one metric are peers: they share a unit."""
    family: Indices
    """Metrics of one family measure the same thing, as its mean or as different quantiles."""
    kind: Indices
    worse: Indices
    """1 when a rise is bad, -1 when a fall is, 0 when either may be."""
    outbound: Flags
    """Whether it measures calls to others."""
    host: Flags
    """Whether it measures a whole machine."""
    flow: Flags
    """Whether it counts per second, rather than per request."""
    held: Flags
    """Whether requests occupy it while they wait: sockets, threads, queues, memory."""
    window: Floats
    """Seconds by which a rate may lag what it measures."""
    floor: Floats
    """The least scale in the signal's own unit; 0 when the unit is unknown."""
    below: Floats
    above: Floats
    """The user's limits; NaN where there is none."""
    binding: Flags
    """Whether the user's limits say what is normal, rather than only when to page."""

    def take(self, rows: Indices | slice) -> "Traits":
        return Traits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_kind(self, *kinds: Kind) -> Flags:
        return np.isin(self.kind, kinds)

    @property
    def limits(self) -> Limits:
        return Limits(self.below, self.above)

    @property
    def is_success(self) -> Flags:
        return self.of_kind(Kind.ERRORS) & (self.worse < 0)

    @property
    def relative_floor(self) -> Floats:
        """The least scale as a share of the level. Any change in a count of events is one."""
        fine = np.where(self.is_success | self.of_kind(Kind.STORAGE), _FINE_FLOOR, RELATIVE_FLOOR)
        return np.where(self.of_kind(*EVENTS, Kind.ROLLOUT), 0.0, fine)
