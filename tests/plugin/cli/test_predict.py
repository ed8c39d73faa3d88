import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.common import in_this_process
from connectors.errors import InputError
from plugin.cli.main import app
from plugin.compute import subprocess as predict_child
from plugin.demo.harness.servers import BackfillSeries
from tests.support.early_warnings import HISTORY, IDS, MEMORY, MIB, ONSET, STEP, at, healthy, leaking
from tests.support.golden import assert_golden

GOLDEN = Path(__file__).parent / "golden"


def write(file, values):
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows(
            [("time", *IDS), *zip(at(np.arange(values.shape[1])), *values, strict=True)]
        )
    return file


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def no_child(monkeypatch):
    """Saves starting JAX again."""
    monkeypatch.setattr(predict_child, "Child", lambda megabytes: in_this_process)


def test_a_saved_model_gives_the_same_warnings_without_training(tmp_path, no_child):
    file, model = write(tmp_path / "leak.csv", leaking()), tmp_path / "model.zip"
    first = run("predict", file, "--train-until", at(HISTORY - 1), "--save-model", model, "--format", "json")
    report = json.loads(first)
    (warning,) = report["warnings"]
    assert (report["schema"], report["model"]["method"]) == (1, "forecaster")
    assert (list(warning), warning["series"]) == (["start", "end", "score", "series", "components"], [MEMORY])
    assert [one["component"] for one in warning["components"]] == ["orders"]
    assert run("predict", file, "--model", model, "--format", "json") == first
    assert run("predict", file, "--model", model, "--end", at(ONSET)).startswith("No warnings")
    past_the_end = run("predict", file, "--model", model, "--train-until", at(9_000))
    assert past_the_end.startswith("Nothing was replayed")
    assert "give an earlier --train-until" in past_the_end


def test_the_text_names_the_signal_the_pace_and_the_models_record(tmp_path):
    values = leaking(320, onset=240)
    values[1:3] = 1
    config = tmp_path / "config.yml"
    config.write_text("signals: {thresholds: ['memory_bytes > 1073741824']}")
    text = run("predict", write(tmp_path / "leak.csv", values), "--train-until", at(199), "--config", config)
    assert_golden(text, GOLDEN / "predict.txt")


def test_without_history_for_a_model_it_still_gives_the_time_left(tmp_path):
    config = tmp_path / "config.yml"
    config.write_text("signals: {thresholds: ['memory_bytes > 1073741824']}")
    file = write(tmp_path / "leak.csv", leaking(120, onset=0, rate=4 * MIB))
    arguments = ("predict", file, "--train-until", at(5), "--config", config)
    assert_golden(run(*arguments), GOLDEN / "predict_without_model.txt")
    report = json.loads(run(*arguments, "--format", "json"))
    ((own,),) = (warning["components"] for warning in report["warnings"])
    assert (report["model"], own["limit"]) == (None, 1024 * MIB)
    assert own["reaches_limit_at"] == pytest.approx(at(624 / 4), abs=6 * STEP)


def test_past_alerts_of_a_real_prometheus_hold_back_their_echoes(tmp_path, make_prometheus, no_child):
    times, memory = at(np.arange(320)), healthy(320)[0]
    memory[210:230] *= 2
    memory[290:310] *= 2
    fired = np.arange(at(211), at(230), 60)
    series = [
        BackfillSeries("memory_bytes", {"service": "orders"}, times, memory),
        BackfillSeries("ALERTS", {"alertstate": "firing", "alertname": "Slow"}, fired, [1] * len(fired)),
    ]
    with make_prometheus(tmp_path).backfill(series) as server:
        report = run("predict", server.url, "--train-until", at(199), "--end", times[-1], "--format", "json")
    (warning,) = json.loads(report)["warnings"]
    assert at(290) < warning["start"] < at(310)


def test_a_range_of_a_real_prometheus_is_replayed(tmp_path, make_prometheus, no_child):
    times = at(np.arange(320))
    series = BackfillSeries("memory_bytes", {"service": "orders"}, times, leaking(320, onset=240)[0])
    with make_prometheus(tmp_path).backfill([series]) as server:
        report = run("predict", server.url, "--train-until", at(199), "--end", times[-1], "--format", "json")
    (warning,) = json.loads(report)["warnings"]
    assert at(240) < warning["start"] < at(280)
    assert "memory_bytes" in warning["series"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give --train-until"),
        (("--train-until", at(30)), r"at least 60 steps of history \(5h at this step\), and there are 31"),
        (("--train-until", at(90), "--end", at(80)), "--end .* lies before"),
        (("--train-until", at(90), "--lead", "soon"), "not a duration"),
        (("--model", "missing.zip"), "Cannot read the model missing.zip"),
        (("--model", "missing.zip", "--lead", "1h"), "which --model skips"),
    ],
)
def test_bad_arguments_name_their_remedy(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run("predict", write(tmp_path / "short.csv", healthy(100)), *arguments)


def test_label_prints_the_fine_intervals(tmp_path, no_child):
    values, coarse = healthy(400), tmp_path / "coarse.csv"
    values[0, 230:260] *= 1.5
    coarse.write_text(f"start,end\n{at(200)},{at(300)}\n")
    arguments = ("label", write(tmp_path / "failure.csv", values), "--coarse", coarse)
    (failure,) = json.loads(run(*arguments, "--format", "json"))["failures"]
    assert (failure["start"], failure["end"]) == (at(230), at(259))
    assert_golden(run(*arguments), GOLDEN / "label.txt")
