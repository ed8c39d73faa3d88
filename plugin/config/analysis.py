"""How an incident is analysed."""

from importlib.util import find_spec
from typing import Literal

from pydantic import Field, field_validator

from plugin.config.base import Section


class AnalysisSettings(Section):
    """Options of the methods [T-RCA](t-rca.md) and [SAC-DTW](sac-dtw.md). They rarely need changing."""

    engine: Literal["pruned", "full", "tigramite"] = "pruned"
    """How the causal graph is learnt: `pruned` is PCMCI with fewer tests, `full` is the paper's PCMCI, and
    `tigramite` runs that library."""
    lag: int = Field(default=1, ge=1, le=31)
    """The longest delay between a cause and its effect in the causal graph, in steps."""
    alpha: float = Field(default=0.01, gt=0, lt=1)
    """The significance level of the causal graph's edges."""
    threshold_quantile: float | None = Field(default=None, gt=0, lt=1)
    """Sets each threshold in the causal graph to this quantile of the signal, over history and incident
    together, as T-RCA's paper does. By default it is three robust deviations from the median of history."""
    cluster_fit: Literal["grid", "statsmodels"] = "grid"
    """How SAC-DTW fits its state-space model: `grid` or `statsmodels`."""
    cluster_estimator: Literal["filter", "smoother"] = "filter"
    """How SAC-DTW estimates a signal's expected value: `filter` or `smoother`."""
    cluster_states: Literal["graded", "thresholds", "hmm", "hmmlearn"] = "graded"
    """How SAC-DTW turns residuals into states: `graded`, `thresholds`, `hmm` or `hmmlearn`."""
    cluster_band: int = Field(default=0, ge=0, le=100)
    """How many steps SAC-DTW may warp time. It cannot see lags of this length or shorter."""

    @field_validator("cluster_states")
    @classmethod
    def _is_installed(cls, states: str) -> str:
        if states == "hmmlearn" and find_spec("hmmlearn") is None:
            raise ValueError("hmmlearn is not installed; use hmm, which gives the same states")
        return states
