"""How an incident is analysed."""

from importlib.util import find_spec
from typing import Literal

from pydantic import Field, field_validator

from plugin.config.base import Section


class AnalysisSettings(Section):
    """How an incident is analysed."""

    engine: Literal["pruned", "full", "tigramite"] = "pruned"
    """What learns the causal graph: our PCMCI with pruning, the paper's PCMCI in full, or tigramite's."""
    lag: int = Field(default=1, ge=1, le=31)
    """The longest delay between a cause and its effect in the causal graph, in steps."""
    alpha: float = Field(default=0.01, gt=0, lt=1)
    """The significance level of the causal graph's edges."""
    threshold_quantile: float | None = Field(default=None, gt=0, lt=1)
    """Makes this quantile of history and incident together the causal graph's threshold, as in T-RCA's
    paper. By default a threshold lies three robust deviations from the median of history."""
    cluster_fit: Literal["grid", "statsmodels"] = "grid"
    """How SAC-DTW fits its state-space model."""
    cluster_estimator: Literal["filter", "smoother"] = "filter"
    """What gives SAC-DTW the value that it expects of a signal."""
    cluster_states: Literal["graded", "thresholds", "hmm", "hmmlearn"] = "graded"
    """How SAC-DTW turns residuals into states."""
    cluster_band: int = Field(default=0, ge=0, le=100)
    """Steps by which SAC-DTW may warp time. Lags no longer than this are hidden."""

    @field_validator("cluster_states")
    @classmethod
    def _is_installed(cls, states: str) -> str:
        if states == "hmmlearn" and find_spec("hmmlearn") is None:
            raise ValueError("hmmlearn is not installed; use hmm, which gives the same states")
        return states
