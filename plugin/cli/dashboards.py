"""`foreshock dashboards`"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError, RejectedError
from grafana_dashboards.files import FOLDER_TITLE, FOLDER_UID, dashboard_texts
from plugin.cli.common import Config, note, result, settings_from

if TYPE_CHECKING:
    from plugin.config import Settings


def dashboards(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="DIR", help="The folder for the dashboards, a provisioning file and alerting rules."
        ),
    ] = None,
    upload: Annotated[
        bool, typer.Option("--upload", help="Upload the dashboards to the Grafana in the settings.")
    ] = False,
    grafana: Annotated[
        str | None, typer.Option(metavar="URL", help="Upload the dashboards to this Grafana.")
    ] = None,
    config: Config = None,
) -> None:
    """Write the Grafana dashboards to a folder, or upload them."""
    if not (folder or upload or grafana):
        raise InputError("Give a folder to write the dashboards to, or --grafana URL to upload them.")
    if folder:
        _write(folder)
    if upload or grafana:
        _upload(settings_from(config, {"grafana.url": grafana}))


def _write(folder: Path) -> None:
    import yaml

    from alert_rules.watch import RULES_FILE

    # Grafana expands variables in provisioning files.
    where = {"path": str(folder.absolute() / "dashboards").replace("$", "$$")}
    provider = {"name": "foreshock", "type": "file", "folder": FOLDER_TITLE, "options": where}
    provisioning = {"apiVersion": 1, "providers": [provider]}
    files = {f"dashboards/{uid}.json": text for uid, text in dashboard_texts().items()}
    files["provisioning/dashboards/foreshock.yml"] = yaml.safe_dump(provisioning, sort_keys=False)
    files[RULES_FILE.name] = RULES_FILE.read_text(encoding="utf-8")
    for name, text in files.items():
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"Cannot write {folder / name}: {error.strerror}; give another folder."
            ) from None
        result(str(folder / name))
    note(
        "Copy foreshock.yml into Grafana's provisioning/dashboards and restart Grafana. "
        f"Add {RULES_FILE.name} to Prometheus's rule_files, and have Prometheus scrape Foreshock."
    )


def _upload(settings: Settings) -> None:
    from connectors.grafana import Grafana

    client = Grafana(settings.grafana.endpoint(), settings.grafana.org_id)
    if settings.dry_run:
        note(f"Dry run: would upload the dashboards to {client.endpoint}.")
        return
    folder_uid = client.ensure_folder(FOLDER_UID, FOLDER_TITLE)
    for uid, text in dashboard_texts().items():
        try:
            client.upload(json.loads(text), folder_uid)
        except RejectedError as error:
            if "provisioned" not in str(error):
                raise
            raise RejectedError(
                f"{client.endpoint} provisions {uid} from a file; update it with `foreshock dashboards DIR`."
            ) from None
        result(f"{client.endpoint.url}/d/{uid}")
