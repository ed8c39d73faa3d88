"""A generated cluster on a real Prometheus and Alertmanager, and the queries that Prometheus has logged.

The generator is a script that is called as `SCRIPT OUT --workloads N --future-minutes M`. It writes
Prometheus's data to OUT/tsdb, its rules to OUT/rules.yml, and OUT/faults.json: a list of `name`, `start`,
`end`, `alert` and `component`, which is null for a calm interval. The last fault begins nine minutes after
the script is run, and fires the rules. The others are over by then.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import psutil
import urllib3
import yaml

from plugin.config.signals import BudgetSettings
from plugin.demo.harness.loopback import Pager, wait_for
from plugin.demo.harness.servers import AlertmanagerServer, PrometheusServer, paging

DEADLINE = 1800
_FUTURE_MINUTES, _LAST_FAULT_AFTER = 22, 540
_ON_SHIFTED_CLOCK = (
    "import runpy, sys, time; now = time.time; time.time = lambda: now() + {}; sys.argv.pop(0); "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


@dataclass(frozen=True)
class GeneratedFault:
    name: str
    start: float
    end: float
    alert: str
    component: str | None


@dataclass(frozen=True)
class BigCluster:
    folder: Path
    prometheus: PrometheusServer
    alertmanager: AlertmanagerServer
    faults: Sequence[GeneratedFault]

    def series(self) -> int:
        status = urllib3.request("GET", f"{self.prometheus.url}/api/v1/status/tsdb", timeout=DEADLINE)
        return int(status.json()["data"]["headStats"]["numSeries"])

    def cpu_seconds(self) -> float:
        """What Prometheus has used so far."""
        return sum(psutil.Process(self.prometheus.process.pid).cpu_times()[:2])

    def queries(self, start: float, end: float) -> list[dict[str, Any]]:
        """The entries of Prometheus's query log for the API's queries that ended in this interval."""
        with (self.folder / "queries.log").open(encoding="utf-8") as log:
            entries = [json.loads(line) for line in log if line.endswith("\n")]
        return [
            entry
            for entry in entries
            if "httpRequest" in entry and start <= datetime.fromisoformat(entry["ts"]).timestamp() <= end
        ]

    def bare_seconds(self, queries: Sequence[dict[str, Any]]) -> float:
        """The time that these queries take, as many at once as Foreshock sends, with nothing parsed."""
        at_once = BudgetSettings().concurrency
        pool = urllib3.PoolManager(maxsize=at_once)

        def ask(entry: dict[str, Any]) -> None:
            params, path = entry["params"], entry["httpRequest"]["path"]
            # The log rounds a step down to whole seconds.
            fields = {**params, "time": params["end"], "step": str(params["step"] or 1)}
            answer = pool.request("POST", self.prometheus.url + path, fields=fields, encode_multipart=False)
            if answer.status != 200:
                raise RuntimeError(f"A bare query failed: {answer.data[:300]!r}")

        began = time.perf_counter()
        with ThreadPoolExecutor(at_once) as threads:
            list(threads.map(ask, queries))
        return time.perf_counter() - began


def samples_of(queries: Sequence[dict[str, Any]]) -> int:
    """The samples that Prometheus read for these entries of its query log."""
    return sum(entry["stats"]["samples"]["totalQueryableSamples"] for entry in queries)


@contextmanager
def running_cluster(generator: Path, workloads: int, fault_after: float) -> Iterator[BigCluster]:
    """A cluster whose last fault begins about `fault_after` seconds from now. Its rules have no `for`."""
    with tempfile.TemporaryDirectory() as name, Pager() as pager:
        folder = Path(name)
        out = folder / "cluster"
        arguments = [str(out), "--workloads", str(workloads), "--future-minutes", str(_FUTURE_MINUTES)]
        shifted = _ON_SHIFTED_CLOCK.format(fault_after - _LAST_FAULT_AFTER)
        subprocess.run([sys.executable, "-c", shifted, str(generator), *arguments], check=True)
        faults = [GeneratedFault(**fields) for fields in json.loads((out / "faults.json").read_bytes())]
        groups = yaml.safe_load((out / "rules.yml").read_bytes())["groups"]
        with AlertmanagerServer(folder / "am", paging(pager.url, "30s")) as alertmanager:
            prometheus = PrometheusServer(
                folder / "prometheus",
                rules=[rule | {"for": "0s"} for group in groups for rule in group["rules"]],
                alertmanagers=[alertmanager.address],
                interval="30s",
            )
            config = yaml.safe_load((path := prometheus.folder / "prometheus.yml").read_bytes())
            config["global"]["query_log_file"] = str(folder / "queries.log")
            path.write_text(yaml.safe_dump(config), encoding="utf-8")
            (out / "tsdb").rename(prometheus.folder / "data")
            try:
                wait_for(prometheus.start(wait=False).is_ready, "Prometheus to load the cluster", DEADLINE, 1)
                yield BigCluster(folder, prometheus, alertmanager, faults)
            finally:
                prometheus.kill()
