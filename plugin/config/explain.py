"""How an incident becomes an alerting rule."""

from pathlib import Path

from pydantic import Field

from plugin.config.base import Section


class ExplainSettings(Section):
    """How an incident becomes an alerting rule."""

    automatic: bool = True
    """Explain each incident when it ends, and propose a rule on its page."""
    severity: str = Field(default="info", min_length=1)
    """The `severity` label of generated rules. Choose one that your routes do not page for."""
    namespace: str = Field(default="", pattern=r"^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)?$")
    """The namespace of a generated PrometheusRule. By default it has none."""
    release: str = Field(default="", pattern=r"^([A-Za-z0-9]([A-Za-z0-9._-]{0,61}[A-Za-z0-9])?)?$")
    """Its `release` label. kube-prometheus-stack loads only rules that carry its own release's name."""
    rules_directory: Path | None = None
    """Install proposed rules here once they have passed their back-test, and reload Prometheus.
    Its `rule_files` must list `DIRECTORY/*.yml`. By default no rule is ever installed."""
