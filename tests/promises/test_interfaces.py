"""A program written against release 0.1 keeps working. Anything may be added, and nothing taken away."""

import importlib
import json
import time
from datetime import UTC, datetime

import pytest
import requests
import yaml

from connectors.errors import InputError
from plugin.config.loading import load_settings
from tests.helm.chart import CHART, MINIMAL, render
from tests.promises import surface
from tests.promises.service import copy_stored, serving, until
from tests.promises.surface import RELEASE, foreshock, json_keys, lost, recorded

SETTINGS = recorded("settings")
# No setting takes this, so each one that is still read refuses it by name.
WRONG = [{"no": ["such"]}]


def test_the_python_api_is_there():
    for package in ("alert_rules", "connectors", "detectors", "grafana_dashboards"):
        assert isinstance(importlib.import_module(package).__all__, list)
    assert "__version__" in importlib.import_module("plugin").__all__
    assert foreshock("--version").split() == ["foreshock", importlib.import_module("plugin").__version__]


@pytest.mark.parametrize("command", recorded("commands"))
def test_a_command_takes_its_flags_and_requires_no_more(command):
    then, now = recorded("commands")[command], surface.commands()[command]
    assert then.keys() <= now.keys()
    for flag, old in then.items():
        assert (now[flag]["values"], now[flag]["repeats"]) == (old["values"], old["repeats"]), flag
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag
    assert {flag for flag in now if now[flag]["required"]} <= {
        flag for flag in then if then[flag]["required"]
    }


@pytest.mark.parametrize("command", recorded("outputs"))
def test_a_command_prints_its_json_keys(command, tmp_path):
    printed = json.loads(foreshock(*surface.json_commands(tmp_path, **recorded("intervals"))[command]))
    assert printed["schema"] == 1
    # A list that is empty today shows none of its items' keys; the routes' schemas hold those.
    optional = (".clusters[]",) if not printed.get("clusters") else ()
    assert {key for key in recorded("outputs")[command] if not key.startswith(optional)} - json_keys(
        printed
    ) == set()


def test_a_file_that_spells_out_every_setting_loads_as_written(tmp_path):
    (tmp_path / "foreshock.yml").write_text(json.dumps(SETTINGS["defaults"]))
    loaded = load_settings(tmp_path / "foreshock.yml", environment={})
    assert lost(SETTINGS["defaults"], loaded.model_dump(mode="json")) == []


def test_every_environment_variable_reaches_its_setting():
    for variable, setting in SETTINGS["variables"].items():
        with pytest.raises(InputError, match=rf"{setting}[.:]"):
            load_settings(environment={variable: json.dumps(WRONG)})


def test_the_environment_names_the_file_and_a_url_stands_for_its_section(tmp_path):
    url = "http://server.example.com"
    (tmp_path / "foreshock.yml").write_text(
        json.dumps(dict.fromkeys(("prometheus", "alertmanager", "grafana"), url))
    )
    loaded = load_settings(environment={"FORESHOCK_CONFIG": str(tmp_path / "foreshock.yml")})
    assert (loaded.prometheus.url, *loaded.alertmanager.urls, loaded.grafana.url) == (url, url, url)


@pytest.mark.parametrize("route", recorded("routes"))
def test_a_route_keeps_its_parameters_statuses_and_json_keys(reopened, route):
    now = surface.routes(reopened.answers["/openapi.json"].json())
    assert set(recorded("routes")[route]) - set(now[route]) == set()


def test_metrics_keep_their_names_types_and_labels(reopened):
    now = surface.metrics(reopened.answers["/metrics"].text)
    assert recorded("metrics").keys() - now.keys() == set()
    for name, old in recorded("metrics").items():
        assert now[name]["type"] == old["type"], name
        assert set(old["labels"]) <= set(now[name]["labels"]), name


def test_an_alert_gets_the_three_annotations(tmp_path, make_alertmanager):
    (summary,) = recorded("answers")["/api/v1/incidents?state=open"]["incidents"]
    (alert,) = recorded("answers")[f"/api/v1/incidents/{summary['id']}"]["alerts"]
    starts, ends = (
        datetime.fromtimestamp(at, UTC).isoformat() for at in (alert["fired_at"], time.time() + 240)
    )
    copy_stored(RELEASE, tmp_path / "data")
    config = {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
    with make_alertmanager(tmp_path / "alertmanager", config) as alertmanager:
        alerts = f"{alertmanager.url}/api/v2/alerts"
        sent = [{"labels": alert["labels"], "startsAt": starts, "endsAt": ends}]
        requests.post(alerts, json=sent, timeout=30).raise_for_status()
        with serving(tmp_path, alertmanager=alertmanager.url):
            annotations = until(
                lambda: requests.get(alerts, timeout=30).json()[0]["annotations"], "the cause", 60
            )
    assert annotations.keys() >= {"foreshock_cause", "foreshock_evidence", "foreshock_url"}
    assert annotations["foreshock_url"] == f"https://foreshock.example.com/incidents/{summary['id']}"


def test_the_chart_takes_its_values_and_renders_the_same_objects():
    chart = recorded("chart")
    assert json_keys(chart["defaults"]) <= json_keys(yaml.safe_load((CHART / "values.yaml").read_text()))
    assert "Deployment/foreshock" in render(chart["defaults"] | MINIMAL)
    assert set(chart["objects"]) <= render(chart["full"]).keys()
