"""Prometheus's two kinds of rule, whether read from a file, asked of a server or proposed by us."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from connectors.alert import Alert

GENERATED = {"foreshock": "generated"}
"""The label of the rules that we propose."""


@dataclass(frozen=True)
class AlertingRule:
    name: str
    expr: str
    for_seconds: float = 0.0
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    alerts: tuple[Alert, ...] = ()
    """Pending and firing, on a server."""
    interval: float = 0.0
    """Seconds between its evaluations; 0 where that is not known."""
    annotations: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Like the labels' values, they are Go templates."""

    @property
    def is_generated(self) -> bool:
        return GENERATED.items() <= self.labels.items()


@dataclass(frozen=True)
class RecordingRule:
    name: str
    expr: str
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    """They are set on every series that it records."""


@dataclass(frozen=True)
class Rules:
    alerting: Sequence[AlertingRule] = ()
    recording: Sequence[RecordingRule] = ()
    notes: Sequence[str] = ()
    """What was skipped in reading them."""

    @property
    def expressions(self) -> list[str]:
        return [rule.expr for rule in self.alerting] + [rule.expr for rule in self.recording]

    @property
    def of_users(self) -> list[AlertingRule]:
        """The alerting rules that we did not generate."""
        return [rule for rule in self.alerting if not rule.is_generated]

    def __add__(self, other: "Rules") -> "Rules":
        return Rules(
            (*self.alerting, *other.alerting),
            (*self.recording, *other.recording),
            (*self.notes, *other.notes),
        )
