"""Everything that an analysis needs to know about a system, whichever source it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from connectors.frame import Frame
from plugin.system.hints import component_named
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
    system: System = field(default_factory=System)

    def component_named(self, name: str) -> str:
        """The component that a user means by a short, an earlier or its present name; else nothing."""
        on_map = (end for edge in self.system.map for end in (edge.source, edge.target))
        known = {*on_map, *(signal.component for signal in self.frame.signals)}
        return component_named(name, known, self.system.aliases)
