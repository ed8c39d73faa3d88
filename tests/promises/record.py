"""Wrote `release_0_1/`. It runs only in a checkout of 0.1.0, whose modules it imports:

    cp -r tests/promises CHECKOUT/tests/ && cd CHECKOUT && .venv/bin/python -m tests.promises.record

The files are a record. When a test fails on them, mend the code.
"""

import json
import shutil
import tempfile
import time
from pathlib import Path

import yaml
from tests.grafana_standin import GrafanaStandIn

from plugin.config import Settings
from plugin.config.loading import setting_names, variable_of
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT, running_shop
from tests.helm.chart import CHART, FULL, render
from tests.promises import surface
from tests.promises.service import SETTINGS, copy_stored, serving, until
from tests.promises.surface import RELEASE, SAVED, foreshock

INCIDENTS = "/api/v1/incidents"


def write(name, document):
    (RELEASE / f"{name}.json").write_text(json.dumps(document, indent=1) + "\n")


def record_stored(folder):
    """Leaves an ended incident with its rule, a requested analysis, an early warning and an open incident."""
    with running_shop(folder, group_wait="1s") as stage, GrafanaStandIn() as grafana:
        settings = {
            "alertmanager": stage.alertmanager.url,
            "grafana": grafana.settings,
            "incidents": {**SETTINGS["incidents"], "close_after": 1},
        }
        with serving(folder, stage.prometheus.url, **settings) as service:

            def analysed(state):
                listed = service.get(f"{INCIDENTS}?state={state}").json()["incidents"]
                return [one["id"] for one in listed if one["cause"]]

            until((folder / "data/predictor.zip").exists, "the model", 900)
            fault = stage.shop.inject(Fault("orders-db", "cpu", time.time() // 1))
            (first,) = until(lambda: analysed("open"), "the incident")
            fault.end = max(time.time() // 1 + 1, fault.start + 30)
            until(lambda: analysed("ended"), "its end")
            until(lambda: service.get("/api/v1/rules").json()["rules"], "its rule")
            service.ask("POST", f"{INCIDENTS}/{first}/feedback", {"right": True})
            asked = {"start": fault.start, "end": fault.end, "alert": ALERT}
            second = service.ask("POST", INCIDENTS, asked).json()["id"]
            service.ask("POST", f"{INCIDENTS}/{second}/feedback", {"right": False, "cause": "Zoë's backup"})
            service.ask("POST", f"{INCIDENTS}/{second}/fixed")

            leak = stage.shop.inject(Fault("cart", "leak", time.time() // 1))
            until(lambda: 'prediction_warning{component="cart"' in service.get("/metrics").text, "a warning")
            now = time.time() // 1
            flags = ("--start", fault.start, "--end", now, "--alert", ALERT, "--save", SAVED)
            foreshock("analyze", stage.prometheus.url, *flags)
            stage.shop.inject(Fault("payments", "cpu", time.time()))
            until(lambda: analysed("open"), "the open incident")
    copy_stored(folder / "data", RELEASE)
    write("intervals", {"fault": [fault.start, fault.end], "leak": [leak.start, now]})


def record_service(folder):
    copy_stored(RELEASE, folder / "data")
    with serving(folder) as service:
        paths = [INCIDENTS, f"{INCIDENTS}?state=open", f"{INCIDENTS}?limit=1&offset=1", "/api/v1/rules"]
        listed = service.get(INCIDENTS).json()["incidents"]
        paths += [f"{INCIDENTS}/{one['id']}" for one in listed]
        paths += [
            f"{INCIDENTS}/{one['id']}/explanation" for one in listed if (one["feedback"] or {}).get("right")
        ]
        answers = {path: service.get(path).json() for path in paths}
        (RELEASE / "answers.json").write_text(json.dumps(answers) + "\n")
        write("routes", surface.routes(service.get("/openapi.json").json()))
        exported = surface.metrics(service.get("/metrics").text)
        # It has samples only for a while after an incident's end.
        exported["foreshock_incident_ended_timestamp_seconds"]["labels"] = []
        write("metrics", exported)


def record_commands(folder):
    write("commands", surface.commands())
    runs = surface.json_commands(folder, **surface.recorded("intervals"))
    printed = {name: json.loads(foreshock(*arguments)) for name, arguments in runs.items()}
    write("outputs", {name: sorted(surface.json_keys(document)) for name, document in printed.items()})
    write("prediction", printed["predict"])


def record_settings():
    defaults = Settings().model_dump(mode="json")
    variables = {variable_of(name): name for name in setting_names()}
    variables |= {
        "FORESHOCK_PROMETHEUS": "prometheus.url",
        "FORESHOCK_GRAFANA": "grafana.url",
        "FORESHOCK_ALERTMANAGER": "alertmanager.urls",
        "FORESHOCK_ALERTMANAGER_URL": "alertmanager.urls",
        "FORESHOCK_PROMETHEUS__URL": "prometheus.url",
    }
    write("settings", {"defaults": defaults, "variables": variables})


def record_chart():
    defaults = yaml.safe_load((CHART / "values.yaml").read_text())
    write("chart", {"defaults": defaults, "full": FULL, "objects": sorted(render(FULL))})


if __name__ == "__main__":
    shutil.rmtree(RELEASE, ignore_errors=True)
    RELEASE.mkdir()
    for record in (record_stored, record_service, record_commands):
        with tempfile.TemporaryDirectory() as scratch:
            record(Path(scratch))
    record_settings()
    record_chart()
