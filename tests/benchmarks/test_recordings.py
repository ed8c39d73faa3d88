import json

import pytest
import requests

from benchmarks import recordings
from plugin.demo.harness.servers import BackfillSeries

INCIDENT = {"name": "lock", "fault": "", "injected_at": 1, "start": 5, "end": 9, "alert": "Slow"}


def write(folder, **fields):
    folder.mkdir(parents=True)
    (folder / "incidents.json").write_text(json.dumps([INCIDENT | fields]))
    return folder


def test_recordings_are_found_among_the_cases_and_then_the_labs(tmp_path):
    own = tmp_path / "own"
    found = [write(tmp_path / "recorded/z"), write(own / "a"), write(own / "b")]
    (own / "unfinished").mkdir()

    assert recordings.find(tmp_path, own) == found
    assert recordings.find(None, own) == found[1:]
    assert recordings.find(None, tmp_path / "absent") == []


def test_an_incident_knows_its_cause(tmp_path):
    (incident,) = recordings.incidents(write(tmp_path / "one", causes=["^db$", ":5432"]))

    assert incident.is_cause("postgres/10.0.0.1:5432")
    assert not incident.is_cause("db-proxy")


def test_an_incident_without_answers_is_refused(tmp_path):
    with pytest.raises(ValueError, match="causes"):
        recordings.incidents(write(tmp_path / "one"))


def test_a_recording_is_served_with_its_series_rules_and_metadata(tmp_path, make_prometheus):
    folder, at = write(tmp_path / "one", causes=[]), 1_500_000_000
    source = make_prometheus(tmp_path / "source", rules=[{"alert": "Deep", "expr": "depth > 5"}])
    source.backfill([BackfillSeries("depth", {}, [at], [7])])
    (source.folder / "data").rename(folder / "tsdb")
    (source.folder / "rules.yml").rename(folder / "rules.yml")
    metadata = {"status": "success", "data": {"depth": [{"type": "gauge", "help": "", "unit": ""}]}}
    (folder / "metadata.json").write_text(json.dumps(metadata))
    before = sorted(folder.rglob("*"))

    with recordings.served(folder) as url:
        answer = requests.post(f"{url}/api/v1/query", {"query": "depth", "time": at}, timeout=30).json()
        rules = requests.get(f"{url}/api/v1/rules", timeout=30).json()["data"]["groups"]
        assert answer["data"]["result"][0]["value"] == [at, "7"]
        assert [rule["name"] for group in rules for rule in group["rules"]] == ["Deep"]
        assert requests.get(f"{url}/api/v1/metadata?limit=5", timeout=30).json() == metadata
        assert requests.get(f"{url}/api/v1/query?query=(", timeout=30).status_code == 400
    assert sorted(folder.rglob("*")) == before
