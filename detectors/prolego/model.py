"""A trained predictor, as plain data."""

from dataclasses import dataclass

from detectors.arrays import Floats

DAY = 86_400.0
HOURS = 24
LONG_VIEW = 8
"""Horizons over which a small change must persist."""


@dataclass(frozen=True, eq=False)
class Forecaster:
    """How readings become steps, and steps a forecast. Arrays hold one number for each signal."""

    step: float
    """Seconds."""
    spacing: float
    """Seconds between the readings that it learnt from; a step is the mean of one or more."""
    window: int
    """Steps that a forecast is made from."""
    horizon: int
    """Steps that it looks ahead."""
    holds: Floats
    centre: Floats
    scale: Floats
    worse: Floats
    """1 where only a rise is bad, -1 where only a fall is, 0 where either may be."""
    knows_clock: bool
    """Whether the time of day is among the network's inputs."""
    network: bytes
    """ONNX. Empty for the baseline, which forecasts nothing."""

    @property
    def lead(self) -> float:
        return self.horizon * self.step

    @property
    def span(self) -> int:
        """Steps from the start of a window to the end of its forecast."""
        return self.window + self.horizon

    @property
    def context(self) -> int:
        """Steps that one score depends on."""
        return LONG_VIEW * self.horizon


@dataclass(frozen=True, eq=False)
class NormalLimits:
    """What counts as normal, in scaled units. A score of 1 is a limit reached."""

    lowest: Floats
    highest: Floats
    """The range of each signal's level in history."""
    lowest_by_hour: Floats
    highest_by_hour: Floats
    """Hours of the day by signals: the same around each hour, where history holds every day of a week."""
    change: Floats
    slow_change: Floats
    """How far beyond its range a signal must stay, for a horizon or for the long view, to have changed."""
    excess: Floats
    """How far beyond its range a changed signal needs no forecast to raise a warning."""
    highest_floor: Floats
    lowest_ceiling: Floats
    """The most that it ever stayed above for the long view, and the least that it stayed below."""
    creep: Floats
    """How far its floor must rise beyond that, or its ceiling sink."""
    error: Floats
    sample: Floats
    """For the paper's two scores of a forecast: its weighted sum and its variance."""


@dataclass(frozen=True)
class Validation:
    """How a predictor did on steps that it had not learnt from."""

    seconds: float
    """Normal time tested."""
    false_warnings: int
    false_seconds: float
    failures: int
    """Labelled failures in the history."""
    warned_failures: int
    forecast_error: float
    """Mean absolute error, in each signal's deviations."""
    naive_error: float
    """The same for repeating the last value."""

    @property
    def false_warnings_per_day(self) -> float:
        return self.false_warnings * DAY / self.seconds if self.seconds else 0.0


@dataclass(frozen=True, eq=False)
class Predictor:
    forecaster: Forecaster
    limits: NormalLimits
    validation: Validation
    trained_from: float
    trained_until: float
