"""An alert: the one type for it, from Prometheus, Alertmanager or a webhook to the analysis."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal
from urllib.parse import parse_qs

AlertEnd = Literal["resolved", "unseen", "background"]
"""`unseen`: its source stopped answering. `background`: it has fired so long that it no longer counts."""
AlertState = Literal["pending", "firing"] | AlertEnd


@dataclass(frozen=True)
class Alert:
    labels: Mapping[str, str] = field(hash=False)
    starts_at: float
    """When it became pending, where its source knows that; else when it fired."""
    state: AlertState = "firing"
    ends_at: float | None = None
    """When it ended; while it fires, when Alertmanager will let it expire."""
    annotations: Mapping[str, str] = field(default_factory=dict, hash=False)
    generator_url: str = ""
    expression: str = ""
    """The PromQL of its rule, where known."""
    suppressed: bool = False
    """Silenced or inhibited in Alertmanager."""
    fired_at: float | None = None
    """None while it is pending, and as read from Prometheus, whose API does not tell."""
    receivers: tuple[str, ...] = ()
    """Whom Alertmanager notifies of it."""
    places: tuple[str, ...] = ()
    """The components and nodes that its labels point at, once it is in an incident."""

    @property
    def name(self) -> str:
        return self.labels.get("alertname", "")

    @property
    def summary(self) -> str:
        return self.annotations.get("summary", "")

    @property
    def firing(self) -> bool:
        return self.state == "firing"

    @property
    def resolved_at(self) -> float | None:
        """When it ended, in any of the three ways."""
        return None if self.state in ("pending", "firing") else self.ends_at

    @cached_property
    def size(self) -> int:
        """The characters in its labels, annotations and link."""
        entries = (*self.labels.items(), *self.annotations.items())
        return len(self.generator_url) + sum(len(name) + len(value) for name, value in entries)

    @cached_property
    def key(self) -> str:
        """Identifies the label set, the same way whichever server reported it."""
        text = json.dumps(sorted(self.labels.items()))
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@lru_cache(maxsize=256)
def expression_in(generator_url: str) -> str:
    """The rule's PromQL inside a Prometheus `generatorURL`, which is parsed and never fetched."""
    return parse_qs(generator_url.partition("?")[2]).get("g0.expr", [""])[0]
