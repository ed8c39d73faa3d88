import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from connectors.errors import InputError
from plugin.cli import common
from plugin.cli.analyze import analyze
from plugin.config import Settings
from tests.support.observations import CPU, LATENCY, Shop, signal_id


@pytest.fixture
def command(tmp_path):
    shop = Shop().slow(lag=2).shift("db", CPU, 0.75)
    file = tmp_path / "metrics.csv"
    with file.open("w", newline="") as out:
        writer = csv.writer(out)
        writer.writerow(["time", *(signal_id(*key) for key in shop.series)])
        writer.writerows(zip(shop.times, *shop.series.values(), strict=True))
    app = typer.Typer()
    app.command()(analyze)
    arguments = [str(file), "--start", "2025-03-14T09:30:00Z", "--end", "now", "--group-by", "service"]
    return lambda *more: CliRunner().invoke(app, [*arguments, *more], catch_exceptions=False)


def test_text_names_the_cause_and_its_lead_over_the_alert(command):
    first_line = command("--alert", signal_id("frontend", LATENCY)).stdout.splitlines()[0]
    assert first_line.startswith("Clear cause. db: CPU rose")
    assert first_line.endswith("60 s before frontend slowed")


def test_json_alone_is_on_standard_output_and_notes_are_on_standard_error(command):
    done = command("--format", "json", "--group-by", "team")
    document = json.loads(done.stdout)
    assert document["suspects"][0]["component"] == "db"
    assert "No series has the label team" in document["notes"][0]
    assert document["notes"][0] in done.stderr


def test_html_is_a_page_that_names_the_cause(command):
    page = command("--format", "html").stdout
    assert page.lstrip().lower().startswith("<!doctype html")
    assert "CPU rose" in page


def test_a_rule_file_gives_the_threshold(command, tmp_path):
    rules = tmp_path / "rules.yml"
    rules.write_text(
        json.dumps({"groups": [{"name": "g", "rules": [{"alert": "Hot", "expr": f"{CPU} > 0.8"}]}]})
    )
    best = json.loads(command("--rules", str(rules), "--format", "json").stdout)["suspects"][0]["series"][0]
    assert (best["threshold"], best["threshold_source"]) == (0.8, "rule")


def test_a_saved_incident_knows_its_interval(command, tmp_path):
    first = command("--save", str(tmp_path / "saved.gz"), "--format", "json")
    app = typer.Typer()
    app.command()(analyze)
    assert CliRunner().invoke(app, [str(tmp_path / "saved.gz"), "--format", "json"]).stdout == first.stdout
    assert "--start is missing" in str(CliRunner().invoke(app, [str(tmp_path / "metrics.csv")]).exception)


@pytest.mark.parametrize(
    "text",
    ["2025-03-14 10:40 UTC", "14.03.2025 10:40", "3/14/2025 5:40 AM EST", "202503141040", "1741948800000"],
)
def test_a_time_may_be_copied_from_the_file(text):
    assert common.moment("--start", text, Settings()) == 1741948800


def test_an_open_date_on_the_command_line_is_asked_about():
    with pytest.raises(InputError, match=r"^--start: .*--date-order"):
        common.moment("--start", "03/04/2025 10:40", Settings())


@pytest.mark.parametrize("source", ["export.jsonl", "metrics.out", "data.parquet", "file:///export"])
def test_a_missing_file_is_not_taken_for_a_host(source):
    assert not common.is_server(source)


@pytest.mark.parametrize(("settings", "is_told"), [({}, True), ({"timezone": "UTC"}, False)])
def test_times_without_a_zone_are_pointed_out_until_one_is_named(tmp_path, capsys, settings, is_told):
    (tmp_path / "a.csv").write_text("Time,a\n2025-03-14 09:00,1\n")
    common.observe([str(tmp_path / "a.csv")], Settings(**settings), start=0, end=1, progress=len)
    assert ("add --timezone" in capsys.readouterr().err) == is_told


def test_a_reader_that_has_left_is_no_failure_and_a_failed_write_is_one():
    script = (
        "from plugin.cli import common, main\n"
        "main.app.command('say')(lambda: common.result('text'))\n"
        "main.main()"
    )

    def run(output):
        return subprocess.run([sys.executable, "-c", script, "say"], stdout=output, stderr=subprocess.PIPE)

    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        done = run(pipe)
    assert (done.returncode, done.stderr) == (0, b"")
    with Path(os.devnull).open() as unwritable:
        done = run(unwritable)
    assert done.returncode == 2
    assert done.stderr.startswith(b"foreshock: Cannot write the result")
