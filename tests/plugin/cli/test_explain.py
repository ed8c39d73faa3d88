import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from plugin import __version__
from plugin.cli.main import app
from tests.support.explanations import END, START, T0, observation
from tests.support.golden import assert_golden

GOLDEN = Path(__file__).parent / "golden"


def run(folder, *arguments, **fault):
    frame, file = observation(**fault).frame, folder / "metrics.csv"
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows([["time", *frame.row_of], *zip(frame.times, *frame.values, strict=True)])
    interval = ["--start", f"{START:.0f}", "--end", f"{END:.0f}"]
    settings = {"FORESHOCK_EXPLAIN_NAMESPACE": "monitoring", "FORESHOCK_EXPLAIN_RELEASE": "prom"}
    return CliRunner().invoke(
        app, ["explain", str(file), *interval, *arguments], env=settings, catch_exceptions=False
    )


@pytest.mark.parametrize("form", ["text", "json", "rules", "crd", "test"])
def test_each_format_reads_as_pinned(tmp_path, form):
    printed = run(tmp_path, "--format", form).stdout
    assert_golden(printed.replace(__version__, "VERSION"), GOLDEN / f"explain.{form}.txt")


def test_where_nothing_differs_it_says_so_and_makes_no_rule(tmp_path):
    result = run(tmp_path, "--format", "rules", cpu=0)
    assert (result.exit_code, result.stdout) == (0, "")
    assert result.stderr == "Nothing sets this interval apart among 2 signals, so there is no rule.\n"
    document = json.loads(run(tmp_path, "--format", "json", cpu=0).stdout)
    assert [document[key] for key in ("clauses", "series", "promql", "backtest")] == [[], [], None, None]


def test_a_reference_is_used_and_checked(tmp_path):
    times = [f"{T0:.0f}", f"{T0 + 3600:.0f}"]
    assert json.loads(run(tmp_path, "--format", "json", "--reference", *times).stdout)["reference"] == [
        T0,
        T0 + 3600,
    ]
    with pytest.raises(InputError, match="--reference ends before it begins"):
        run(tmp_path, "--reference", *times[::-1])
