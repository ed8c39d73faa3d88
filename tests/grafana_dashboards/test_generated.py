"""The dashboards that ship. `GRAFANA_DASHBOARD_SCHEMA` names the SDK's dashboard.jsonschema.json."""

import itertools
import json
import os
from pathlib import Path

import jsonschema
import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana_dashboards.files import GENERATED, INCIDENTS_UID, dashboard_texts
from grafana_dashboards.generate import generate
from plugin.config import Settings
from tests.support.golden import assert_golden

SCHEMA = Path(
    os.environ.get("GRAFANA_DASHBOARD_SCHEMA")
    or Path(__file__).parents[3] / "shared" / "grafana-dashboard.schema.json"
)


@pytest.fixture(params=list(dashboard_texts()))
def board(request):
    return json.loads(dashboard_texts()[request.param])


def test_the_json_has_not_drifted_from_the_code():
    generated = generate()
    for uid, text in generated.items():
        assert_golden(text, GENERATED / f"{uid}.json")
    assert {path.stem for path in GENERATED.iterdir()} == generated.keys() == dashboard_texts().keys()


def test_it_loads_in_the_sdk_and_keeps_its_panels(board):
    register_default_plugins()
    again = json.loads(json.dumps(Dashboard.from_json(board), cls=JSONEncoder))
    for kept in ("title", "type", "targets", "options", "transformations"):
        assert [panel.get(kept) for panel in again["panels"]] == [
            panel.get(kept) for panel in board["panels"]
        ]


@pytest.mark.skipif(
    not SCHEMA.exists(),
    reason="Save jsonschema/dashboard.jsonschema.json from the repository grafana/grafana-foundation-sdk "
    "(tag v0.0.18), and run with GRAFANA_DASHBOARD_SCHEMA=that file.",
)
def test_it_passes_the_schema(board):
    jsonschema.validate(board, json.loads(SCHEMA.read_text()))


def test_it_needs_only_built_in_panels_and_the_chosen_prometheus(board):
    for panel in board["panels"]:
        assert panel["type"] in ("row", "stat", "table", "timeseries", "nodeGraph")
        for asking in (panel, *panel["targets"]) if panel["type"] != "row" else ():
            assert asking["datasource"] == {"type": "prometheus", "uid": "${datasource}"}


def test_it_opens_on_the_default_data_source(board):
    (source,) = (one for one in board["templating"]["list"] if one["type"] == "datasource")
    assert source["current"] == {"text": "default", "value": "default"}


def test_panels_have_their_own_ids_and_do_not_overlap(board):
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
    cells = [
        cell
        for at in (panel["gridPos"] for panel in board["panels"])
        for cell in itertools.product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23


def test_annotations_go_to_the_incidents_dashboard_by_default():
    assert Settings().grafana.dashboard_uid == INCIDENTS_UID
