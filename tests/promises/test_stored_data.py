"""What users stored with release 0.1 opens whole. The files in `release_0_1/` were written by it."""

import gzip
import json
import re
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import yaml

from tests.promises.surface import RELEASE, SAVED, foreshock, json_commands, lost, recorded

ANSWERS = recorded("answers")
INCIDENTS = ANSWERS["/api/v1/incidents"]["incidents"]


def without_wording(answer):
    """A list's `cause` is worded from the stored report, and may be worded anew."""
    if "incidents" not in answer:
        return answer
    return answer | {
        "incidents": [{k: v for k, v in one.items() if k != "cause"} for one in answer["incidents"]]
    }


def documents(folder):
    with closing(sqlite3.connect(f"file:{folder / 'foreshock.db'}?immutable=1", uri=True)) as database:
        rows = database.execute("SELECT kind, key, body FROM documents").fetchall()
    return {f"{kind}/{key}": json.loads(body) for kind, key, body in rows}


@pytest.mark.parametrize("path", ANSWERS)
def test_the_api_gives_back_every_stored_value(reopened, path):
    assert lost(without_wording(ANSWERS[path]), reopened.answers[path].json()) == []


@pytest.mark.parametrize("incident", INCIDENTS, ids=lambda incident: incident["id"])
def test_a_stored_incident_is_listed_and_has_its_page(reopened, incident):
    suspect = ANSWERS[f"/api/v1/incidents/{incident['id']}"]["report"]["suspects"][0]["component"]
    assert incident["id"] in reopened.answers["/"].text
    assert suspect in reopened.answers[f"/incidents/{incident['id']}"].text


def test_a_stored_rule_can_be_downloaded(reopened):
    (rule, *_) = ANSWERS["/api/v1/rules"]["rules"]
    plain, crd = (
        yaml.safe_load(reopened.answers[f"/api/v1/rules/{rule['name']}/{f}"].text) for f in ("rules", "crd")
    )
    for groups in (plain["groups"], crd["spec"]["groups"]):
        (written,) = groups[0]["rules"]
        assert (written["alert"], written["expr"].strip()) == (rule["name"], rule["explanation"]["promql"])


def test_no_stored_document_is_dropped_or_changed(reopened):
    # Grafana's regions are remembered for only a week.
    kept = {name: body for name, body in documents(RELEASE).items() if not name.startswith("annotations/")}
    assert len({name.partition("/")[0] for name in kept}) == 4
    assert lost(kept, documents(reopened.data)) == []
    complaint = r"damaged|newer Foreshock|cannot be read|is not used|will be trained|Traceback"
    assert not re.search(complaint, reopened.log), reopened.log


def test_the_service_uses_the_stored_model_and_keeps_its_warning(reopened):
    exported = reopened.answers["/metrics"].text
    trained = re.search(r"(?m)^foreshock_predictor_trained_timestamp_seconds (\S+)", exported)
    assert float(trained[1]) == model_parts(RELEASE / "predictor.zip")[0]["trained_until"]
    assert 'foreshock_prediction_warning{component="cart"' in exported


def history(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes())["tracks"], arrays


def test_the_history_is_read_and_saved_again_with_every_point(reopened):
    assert reopened.rewritten_history
    (old_tracks, old), (new_tracks, new) = (history(one / "history.npz") for one in (RELEASE, reopened.data))
    assert lost(old_tracks, new_tracks) == []
    for name, values in old.items():
        np.testing.assert_array_equal(new[name], values, err_msg=name)


def model_parts(path):
    with zipfile.ZipFile(path) as archive:
        description = json.loads(archive.read("model.json"))
        del description["format"]
        return description, archive.read("forecaster.onnx")


def test_the_model_scores_as_it_did_and_is_saved_again_whole(tmp_path):
    arguments = json_commands(tmp_path, **recorded("intervals"))["predict"]
    now, then = (
        json.loads(foreshock(*arguments, "--save-model", tmp_path / "again.zip")),
        recorded("prediction"),
    )
    assert then["warnings"]
    for new, old in zip(now["warnings"], then["warnings"], strict=True):
        assert (new["start"], new["end"], new["series"]) == (old["start"], old["end"], old["series"])
        assert new["score"] == pytest.approx(old["score"], rel=1e-3)
    assert lost(then["model"], now["model"]) == []
    (old, old_network), (new, new_network) = map(
        model_parts, (RELEASE / "predictor.zip", tmp_path / "again.zip")
    )
    assert old_network
    assert (lost(old, new), new_network) == ([], old_network)


def test_the_saved_incident_is_analysed_and_saved_again_whole(tmp_path):
    report = json.loads(foreshock("analyze", SAVED, "--format", "json", "--save", tmp_path / "again.json"))
    old, new = (
        json.loads(gzip.decompress(SAVED.read_bytes())),
        json.loads((tmp_path / "again.json").read_bytes()),
    )
    assert (report["start"], report["end"]) == (old["start"], old["end"])
    assert "orders-db" in [suspect["component"] for suspect in report["suspects"][:3]]
    data = ("start", "end", "symptoms", "thresholds", "topology", "signals", "times", "values", "unknown")
    assert lost({key: old[key] for key in data}, new) == []
