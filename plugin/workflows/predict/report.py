"""What early warnings say, as data that can be stored."""

import math
from typing import Literal

from detectors.prolego.departure import Aspect
from plugin.workflows.analyze.report import Record


class Drift(Record):
    """A signal behind a warning."""

    id: str
    component: str
    label: str
    unit: str
    query: str
    since: float
    """When it was first warned of."""
    usual: float
    value: float
    aspect: Aspect = "level"
    """What `usual` and `value` are: its level, its limit for the hour of day, or its lows or highs."""
    threshold: float | None = None
    """The limit that it is heading for: a rule's, a setting's or the resource's own."""
    reaches_threshold_at: float | None = None
    """If it keeps its pace."""
    found_by: Literal["model", "trend"] = "model"
    score: float = 1.0
    updated_at: float | None = None
    """When `value` and the pace were read, if that was after `since`."""

    @property
    def seconds_left(self) -> float | None:
        """From when `value` was read until the limit; None without a limit or a steady pace."""
        reached = self.reaches_threshold_at
        return None if reached is None else reached - (self.updated_at or self.since)

    @property
    def urgency(self) -> tuple[float, float]:
        """A sort key: what reaches a limit soonest, then what has the highest score."""
        return self.reaches_threshold_at or math.inf, -self.score


class EarlyWarning(Record):
    """One component's warning."""

    start: float
    end: float
    score: float
    """The highest; 1 is the threshold."""
    drifts: list[Drift]

    @property
    def component(self) -> str:
        return self.drifts[0].component

    @property
    def urgency(self) -> tuple[float, float]:
        return min(drift.urgency for drift in self.drifts)


class ModelSummary(Record):
    method: Literal["forecaster", "baseline"]
    signal_count: int
    step: float
    lead: float
    trained_from: float
    trained_until: float
    tested_seconds: float
    false_warnings: int
    false_warnings_per_day: float
    failures: int
    warned_failures: int
    forecast_error: float
    naive_error: float


class Prediction(Record):
    """The warnings of a replayed range."""

    start: float
    end: float
    warnings: list[EarlyWarning]
    """The earliest first. Each signal is described as it was when it was first warned of."""
    still_on: list[EarlyWarning]
    """Those that had not ended, as they stood at the end, the most urgent first."""
    model: ModelSummary | None
    silence: str
    """Why the model gave no warnings; empty if it was allowed to."""
    limit_count: int
    """Signals with a known limit, which are watched with or without a model."""
    notes: list[str]
