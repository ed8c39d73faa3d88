"""What a real Prometheus and promtool export, and what is saved from them, give the server's answer."""

import subprocess
import time

import numpy as np
import pytest
import requests

from plugin.config import Settings
from plugin.demo.harness.servers import BackfillSeries
from plugin.signals.prometheus.source import observe_server
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.saved_incident import observe_files_or_saved, save_incident

STEP, ROWS, FAULT = 15, 240, 200
EVERYTHING = '{job="shop"}'


def histories(first):
    random, rows = np.random.default_rng(0), np.arange(ROWS)
    for phase, (service, onset) in enumerate((("db", FAULT), ("web", FAULT + 12))):
        times, labels = first + STEP * rows + 4.2 * phase, {"job": "shop", "service": service}
        busy = random.normal(0.2, 0.005, ROWS) + 0.7 * (rows >= onset) * (service == "db")
        yield BackfillSeries("cpu_seconds_total", labels, times, (STEP * busy).cumsum())
        for bound, share in (("0.1", np.where(rows >= onset, 0.2, 0.97)), ("1.0", 0.99), ("+Inf", 1)):
            counts = np.round(np.full(ROWS, 1000) * share).cumsum()
            yield BackfillSeries("latency_seconds_bucket", {**labels, "le": bound}, times, counts)


def test_every_export_names_the_cause_that_the_server_names(make_prometheus, promtool, tmp_path):
    first = (int(time.time()) // 3600 - 5) * 3600
    start, end = first + STEP * FAULT, first + STEP * (ROWS - 1)

    def run(*arguments):
        return subprocess.run([promtool, *map(str, arguments)], capture_output=True, check=True).stdout

    def report_of(observation):
        return analyze(observation, start, end, Settings().analysis)

    def from_file(path):
        return report_of(observe_files_or_saved([str(path)], Settings(), start=start, end=end))

    with make_prometheus(tmp_path / "prometheus").backfill(histories(first)) as server:
        observation = observe_server(server.url, Settings(), start=start, end=end)
        span = {"query": EVERYTHING, "start": first, "end": end, "step": STEP}
        query = [
            "query",
            "range",
            f"--start={first}",
            f"--end={end}",
            f"--step={STEP}s",
            server.url,
            EVERYTHING,
        ]
        exports = {
            "reply": requests.get(f"{server.url}/api/v1/query_range", span, timeout=60).content,
            "promtool-text": run(*query),
            "promtool-json": run(*query, "-o", "json"),
        }
    exports["dump"] = run("tsdb", "dump", tmp_path / "prometheus" / "data")

    expected = report_of(observation)
    assert expected.suspects[0].component == "db"
    save_incident(tmp_path / "saved", observation, start, end, Settings())
    assert from_file(tmp_path / "saved") == expected
    served = {series.id: series.during for series in expected.suspects[0].series}
    for name, content in exports.items():
        (tmp_path / name).write_bytes(content)
        suspect = from_file(tmp_path / name).suspects[0]
        assert {series.id: series.during for series in suspect.series} == pytest.approx(served, rel=0.02), (
            name
        )
