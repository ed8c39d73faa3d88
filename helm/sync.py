"""Writes what the chart derives from the package: `python -m helm.sync`. A test fails when it is stale."""

import json
import re
from pathlib import Path
from typing import Any

from alert_rules.watch import RULES_FILE
from grafana_dashboards.files import dashboard_texts
from plugin import __version__
from plugin.config.loading import setting_names

CHART = Path(__file__).with_name("foreshock")
# The chart has a value of its own for each of these, or fixes it.
OWN_SETTINGS = {
    "data",
    "external_url",
    "prometheus.url",
    "alertmanager.urls",
    "grafana.url",
    "grafana.dashboard_uid",
    "api.token",
    "api.token_file",
    "database.url",
    "database.url_file",
}
# What the templates depend on. The service checks the values of the other settings when it starts.
_CONSTRAINED = {
    "listen": {"enum": ["0.0.0.0:9797", "[::]:9797"]},
    "api.allow_unauthenticated": {"type": "boolean"},
}


def derived_files() -> dict[Path, str]:
    files = {CHART / "files" / f"{uid}.json": text for uid, text in dashboard_texts().items()}
    files[CHART / "files" / RULES_FILE.name] = RULES_FILE.read_text(encoding="utf-8")
    return files | {CHART / "Chart.yaml": _chart_file(), CHART / "values.schema.json": _schema_file()}


def _chart_file() -> str:
    text = (CHART / "Chart.yaml").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^version: .*", f"version: {__version__}", text)
    return re.sub(r"(?m)^appVersion: .*", f'appVersion: "{__version__}"', text)


def _schema_file() -> str:
    """With the names under `config`, so that Helm refuses a misspelt one before it stops the running pod."""
    config = _closed_object()
    for name in setting_names():
        if name not in OWN_SETTINGS:
            section, _, field = name.rpartition(".")
            parent = config["properties"].setdefault(section, _closed_object()) if section else config
            parent["properties"][field] = _CONSTRAINED.get(name, {})
    schema = json.loads((CHART / "values.schema.json").read_text(encoding="utf-8"))
    schema["properties"]["config"] = config
    return json.dumps(schema, indent=2) + "\n"


def _closed_object() -> dict[str, Any]:
    return {"type": "object", "additionalProperties": False, "properties": {}}


if __name__ == "__main__":
    for path, content in derived_files().items():
        path.write_text(content, encoding="utf-8")
