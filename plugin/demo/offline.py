"""The demo without servers: the shop's incident is written to a file, and analysed from there."""

import csv
import time
from pathlib import Path

from connectors.promql import selector
from plugin.config import Settings
from plugin.demo.deploy import deploy_both
from plugin.demo.shop import Shop
from plugin.render.incident.text import render_text
from plugin.signals.files.source import observe_files
from plugin.workflows.analyze.analysis import analyze

_HISTORY_SECONDS, _INCIDENT_SECONDS = 1200, 60
SYMPTOM = 'http_request_duration_seconds_bucket{service="checkout"}'


def write_incident(file: Path, start: float) -> None:
    """Raw counters and buckets in the plain CSV form, with the two deploys at `start`."""
    shop = Shop()
    deploy_both(shop, start)
    histories = shop.history(start - _HISTORY_SECONDS, start + _INCIDENT_SECONDS)
    columns = [dict(zip(history.times, history.values, strict=True)) for history in histories]
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(["timestamp", *(selector(history.name, history.labels) for history in histories)])
        for at in sorted(set().union(*columns)):
            writer.writerow([at, *(column.get(at) for column in columns)])


def analyse_from_file(folder: Path) -> str:
    """The report that `foreshock analyze` prints for the incident's file."""
    file, start, settings = folder / "incident.csv", time.time() // 60 * 60 - _INCIDENT_SECONDS, Settings()
    write_incident(file, start)
    observation = observe_files([str(file)], settings, alert=SYMPTOM)
    return render_text(analyze(observation, start, start + _INCIDENT_SECONDS, settings.analysis))
