"""All settings, joined."""

import re
from datetime import tzinfo
from pathlib import Path

from pydantic import field_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from connectors.times import parse_timezone
from plugin.config.analysis import AnalysisSettings
from plugin.config.api import ApiSettings
from plugin.config.base import Names
from plugin.config.compute import ComputeSettings
from plugin.config.database import DatabaseSettings
from plugin.config.explain import ExplainSettings
from plugin.config.files import FileSettings
from plugin.config.grafana import GrafanaSettings
from plugin.config.incidents import AlertSettings, IncidentSettings
from plugin.config.predict import PredictSettings
from plugin.config.servers import AlertmanagerSettings, PrometheusSettings
from plugin.config.signals import BudgetSettings, SignalSettings

_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([^\s:/\[\]]*)):(\d{1,5})")


class Settings(BaseSettings):
    """`Settings()` holds the defaults alone; `load_settings` adds the file, the environment and flags."""

    model_config = SettingsConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, hide_input_in_errors=True
    )

    listen: str = "127.0.0.1:9797"
    """The `HOST:PORT` of the web pages and API."""
    data: Path = Path("foreshock-data")
    """The folder for incidents, history and models."""
    dry_run: bool = False
    """Analyse alerts, but write nothing to Alertmanager or Grafana."""
    external_url: str = ""
    """The URL at which people reach Foreshock. The link in a page, `foreshock_url`, starts with it."""
    group_by: Names = ()
    """Labels that name your services, such as `namespace,app`. Their values are joined by `/`. By default
    Foreshock detects them."""
    rules: Names = ()
    """Prometheus rule files to take thresholds from, in addition to the server's own rules."""
    timezone: str = "UTC"
    """The time zone of times that have no offset, such as `Europe/Zurich`."""

    prometheus: PrometheusSettings = PrometheusSettings()
    alertmanager: AlertmanagerSettings = AlertmanagerSettings()
    grafana: GrafanaSettings = GrafanaSettings()
    api: ApiSettings = ApiSettings()
    database: DatabaseSettings = DatabaseSettings()
    alerts: AlertSettings = AlertSettings()
    incidents: IncidentSettings = IncidentSettings()
    signals: SignalSettings = SignalSettings()
    budget: BudgetSettings = BudgetSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    explain: ExplainSettings = ExplainSettings()
    predict: PredictSettings = PredictSettings()
    compute: ComputeSettings = ComputeSettings()
    files: FileSettings = FileSettings()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return (init_settings,)

    @field_validator("listen")
    @classmethod
    def _is_address(cls, listen: str) -> str:
        found = _ADDRESS.fullmatch(listen)
        if not found or int(found[3]) > 65535:
            raise ValueError(f"{listen!r} is not HOST:PORT, such as 127.0.0.1:9797")
        return listen

    @field_validator("external_url")
    @classmethod
    def _is_link(cls, url: str) -> str:
        if url and not re.fullmatch(r"https?://[^\s/?#@<>\"]+(/[^\s?#<>\"]*)?", url):
            raise ValueError("it must be a plain URL such as https://foreshock.example.com")
        return url.rstrip("/")

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        parse_timezone(name)
        return name

    @property
    def zone(self) -> tzinfo:
        return parse_timezone(self.timezone)

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]") or "0.0.0.0", int(port)
