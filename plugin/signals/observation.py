"""Everything that an analysis needs to know about a system, whichever source it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from connectors.frame import Frame
from plugin.system.model import System


@dataclass(frozen=True)
class Threshold:
    """Limits that the user set. A side left open is learnt from history."""

    above: float | None = None
    below: float | None = None
    source: Literal["configuration", "rule"] = "rule"
    inclusive: bool = False
    """Whether a value equal to a limit crosses it (`>=`, `== 0`)."""


@dataclass(frozen=True)
class Observation:
    frame: Frame
    """Every signal has its component."""
    thresholds: Mapping[str, Threshold] = field(default_factory=dict)
    """By signal id."""
    symptoms: tuple[str, ...] = ()
    """Ids of the signals that the alerts are about, the first alert's first."""
    topology: tuple[tuple[str, str], ...] = ()
    """(component, what it depends on): a caller and its callee, or a workload and its node."""
    system: System = field(default_factory=System)
