"""What the service stores of its early warnings, so that they survive a restart or a change of leader."""

from typing import Literal

from pydantic import Field

from plugin.workflows.analyze.report import Record
from plugin.workflows.predict.report import EarlyWarning
from plugin.workflows.predict.tracker import Tracker
from plugin.workflows.predict.training import Interval


class WarningState(Record):
    schema_version: Literal[1, 2] = Field(default=2, alias="schema")
    trained_with: tuple[float | None, int] | None = None
    """The lead time and the number of signals that were asked for."""
    warning: EarlyWarning | None = Field(default=None, exclude=True)
    """Only in schema 1, which had one warning for all components."""
    warnings: list[EarlyWarning] = []
    lapses: dict[str, float] = {}
    began: dict[str, tuple[float, float]] = {}
    ended: list[Interval] = []
    """Earlier warnings, which may turn out to have been the lead-in of a failure."""

    def tracker(self, patience: float) -> Tracker:
        """A tracker that goes on from here. A warning of schema 1 stands for `patience` seconds of calm."""
        tracker = Tracker({one.component: one for one in self.warnings}, dict(self.lapses), dict(self.began))
        if shared := self.warning:
            for component in dict.fromkeys(drift.component for drift in shared.drifts):
                drifts = [drift for drift in shared.drifts if drift.component == component]
                tracker.warnings[component] = EarlyWarning(
                    start=drifts[0].since, end=shared.end, score=shared.score, drifts=drifts
                )
                tracker.lapses |= {drift.id: shared.end + patience for drift in drifts}
        return tracker
