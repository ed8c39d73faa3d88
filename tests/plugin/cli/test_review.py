"""`review` and `analyze --alert NAME`, on a real Prometheus and on an export."""

import json
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from plugin.cli.main import app
from plugin.demo.harness.servers import BackfillSeries, exposed_name

STEP = 15
NOW = time.time() // STEP * STEP
TIMES = np.arange(NOW - 7200, NOW - 600, STEP)
FAULTS = {"db": NOW - 3600, "cache": NOW - 1800}
RULE = {"alert": "Slow", "expr": "request_latency_seconds > 0.5", "for": "30s"}


def histories():
    rng = np.random.default_rng(0)

    def during(at, first=0):
        return (at + first <= TIMES) & (at + 300 > TIMES)

    slow = sum(during(at, STEP) for at in FAULTS.values())
    for service in ("web", "db", "cache"):
        cpu = 0.2 + 0.7 * during(FAULTS.get(service, 0))
        yield BackfillSeries("cpu_usage_ratio", {"service": service}, TIMES, rng.normal(cpu, 0.005))
    yield BackfillSeries("request_latency_seconds", {"service": "web"}, TIMES, rng.normal(0.1 + slow, 0.003))
    pending = sum(during(at, STEP) & ~during(at, 3 * STEP) for at in FAULTS.values()) > 0
    for name, severity, state, active in (
        ("Slow", "page", "pending", pending),
        ("Slow", "page", "firing", (slow > 0) & ~pending),
        ("Watchdog", "none", "firing", TIMES > 0),
    ):
        labels = {"alertname": name, "alertstate": state, "severity": severity, "service": "web"}
        yield BackfillSeries("ALERTS", labels, TIMES[active], np.ones(active.sum()))


@pytest.fixture(scope="module")
def url(tmp_path_factory, make_prometheus):
    with make_prometheus(tmp_path_factory.mktemp("past"), rules=[RULE], interval="15s").backfill(
        histories()
    ) as server:
        yield server.url


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.stdout


def test_a_servers_last_week_is_listed_with_each_incidents_cause(url):
    found = json.loads(run("review", url, "--format", "json"))
    assert found["schema"] == 1
    assert [(one["start"], one["end"], one["alerts"]) for one in found["incidents"]] == [
        (at + STEP, at + 300, ["Slow"]) for at in FAULTS.values()
    ]
    for incident, cause in zip(found["incidents"], FAULTS, strict=True):
        assert incident["suspects"][0]["component"] == cause
        assert cause in incident["cause"]


def test_an_alerts_name_alone_means_its_latest_firing(url):
    report = json.loads(run("analyze", url, "--alert", "Slow", "--format", "json"))
    assert (report["suspects"][0]["component"], report["symptom"]["component"]) == ("cache", "web")
    with pytest.raises(InputError, match="No alert named Slwo has fired in the last 14d"):
        run("analyze", url, "--alert", "Slwo")


def test_a_quiet_time_says_so(url):
    assert run("review", url, "--end", NOW - 5000).startswith("No alert fired\n")


def export(path, series):
    path.write_text(
        "".join(
            f"{exposed_name(one.name, one.labels)} {value} {at * 1000:.0f}\n"
            for one in series
            for at, value in zip(one.times, one.values, strict=True)
        ).replace('"Slow"', '"<b>Slow"')
    )
    return path


def test_an_export_with_its_alerts_is_reviewed_as_text_and_as_one_page(tmp_path):
    file = export(tmp_path / "week.prom", histories())
    text = run("review", file)
    assert text.startswith("2 incidents: ")
    assert text.index("db") < text.index("\n2. ") < text.rindex("cache")
    page = run("review", file, "--format", "html", "--limit", 1)
    assert ("&lt;b&gt;Slow" in page, "<b>Slow" in page, "data-plot=" in page) == (True, False, True)


def test_an_export_without_alerts_is_refused_with_the_way_out(tmp_path):
    file = export(tmp_path / "plain.prom", (one for one in histories() if one.name != "ALERTS"))
    with pytest.raises(InputError, match="no series ALERTS"):
        run("review", file)
