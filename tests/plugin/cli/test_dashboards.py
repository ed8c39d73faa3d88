import json
from pathlib import Path

import pytest
import yaml

from connectors.errors import InputError, RejectedError
from grafana_dashboards.files import dashboard_texts
from plugin.cli.dashboards import dashboards
from tests.support.grafana_standin import GrafanaStandIn


@pytest.fixture
def grafana(tmp_path):
    with GrafanaStandIn(dashboards=()) as server:
        server.config = tmp_path / "foreshock.yml"
        server.config.write_text(yaml.safe_dump({"grafana": server.settings}))
        yield server


def test_the_provisioning_file_points_at_the_written_dashboards(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dashboards(Path("a: $b"))
    written = [Path(line) for line in capsys.readouterr().out.splitlines()]
    (provider,) = yaml.safe_load(written[2].read_text())["providers"]
    assert provider["options"]["path"] == f"{tmp_path}/a: $$b/dashboards"
    assert {path.stem: path.read_text() for path in Path("a: $b/dashboards").iterdir()} == dashboard_texts()
    assert yaml.safe_load(written[3].read_text())["groups"]


def test_uploading_twice_leaves_one_folder_and_one_of_each(grafana, capsys):
    dashboards(upload=True, config=grafana.config)
    dashboards(grafana=f"{grafana.url}/d/pasted/page", config=grafana.config)
    assert grafana.folders == {"foreshock": "Foreshock"}
    assert grafana.dashboards == {uid: json.loads(t) | {"id": None} for uid, t in dashboard_texts().items()}
    assert f"{grafana.url}/d/foreshock-incidents" in capsys.readouterr().out


def test_writing_files_uploads_nothing(grafana, tmp_path):
    dashboards(tmp_path, config=grafana.config)
    assert grafana.requests == []


def test_a_provisioned_dashboard_is_refused_with_the_remedy(grafana):
    grafana.provisioned.add("foreshock-incidents")
    with pytest.raises(RejectedError, match="foreshock dashboards DIR"):
        dashboards(upload=True, config=grafana.config)


def test_bad_input_gets_one_sentence(tmp_path):
    (tmp_path / "file").touch()
    for arguments, words in (({}, "Give a folder"), ({"folder": tmp_path / "file"}, "Cannot write")):
        with pytest.raises(InputError, match=words):
            dashboards(**arguments)
