"""An incident with its answer, whichever source it comes from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from detectors.ranking.model import Weights
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.report import Report

DEFAULTS = AnalysisSettings()


@dataclass(frozen=True)
class Labelled:
    observation: Observation
    start: float
    end: float
    causes: tuple[str, ...]
    """The components at fault, all of which must be found. None means that nothing broke."""
    start_is_alert: bool = False
    patterns: bool = False
    """Whether `causes` are regular expressions for one cause instead, of which any may match."""
    name: str = ""
    fault: str = ""

    def is_cause(self, component: str) -> bool:
        if self.patterns:
            return any(re.search(pattern, component) for pattern in self.causes)
        return component in self.causes

    def is_found(self, ranked: Sequence[str], top: int = 1) -> bool:
        """Several causes must all be there, and get a place more for each."""
        if self.patterns:
            return any(map(self.is_cause, ranked[:top]))
        return bool(self.causes) and set(self.causes) <= set(ranked[: top + len(self.causes) - 1])

    def analyze(self, weights: Weights | None = None, settings: AnalysisSettings = DEFAULTS) -> Report:
        return analyze(
            self.observation,
            self.start,
            self.end,
            settings,
            start_is_alert=self.start_is_alert,
            weights=weights,
        )
