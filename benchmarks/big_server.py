"""A large cluster on a real Prometheus: whether each fault is named, and what that costs.

`--generator` is a script that is called as `SCRIPT OUT --workloads N --future-minutes M`. It writes
Prometheus's data to OUT/tsdb, its rules to OUT/rules.yml, and OUT/faults.json: a list of `name`, `start`,
`end`, `alert` and `component`, which is null for a calm interval. The last fault fires the first rule.
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import urllib3

from benchmarks.common import parser, print_table
from connectors.alert import Alert
from connectors.prometheus import Account, Budget, Matrix, Prometheus
from plugin.config import Settings
from plugin.demo.harness import servers
from plugin.demo.harness.loopback import wait_for
from plugin.signals.prometheus import watcher as watching
from plugin.signals.prometheus.source import observe_prometheus
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.report import Report

WORKLOADS = (600, 2700)
"""About 250,000 and a million series."""
FUTURE_MINUTES = 22
"""The generator's last fault lies this far ahead. Its clock is set back, so that nothing has to wait."""
ALERT_AFTER = 180
"""Seconds from the last fault's start to its alert."""
_LOAD_SECONDS = 900
_SET_BACK = (
    "import runpy, sys, time; now = time.time; time.time = lambda: now() - {}; sys.argv.pop(0); "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


@dataclass(frozen=True)
class Fault:
    name: str
    start: float
    end: float
    alert: str
    component: str | None

    def outcome(self, report: Report) -> str:
        first = report.suspects[0] if report.suspects and report.verdict != "none" else None
        named = f"{first.component} {first.replica}".strip() if first else "nothing"
        is_right = (first.component if first else None) == self.component
        return f"{named} ({report.verdict}){'' if is_right else ': WRONG'}"


class Recording(Prometheus):
    """Remembers its range queries, so that they can be sent again bare."""

    def __init__(self, settings: Settings, budget: Budget) -> None:
        super().__init__(settings.prometheus.endpoint(), budget)
        self.asked: list[dict[str, str]] = []

    def matrix(
        self, query: str, start: float, step: float, count: int, *, account: Account, **more: Any
    ) -> Matrix:
        end = start + step * (count - 1)
        self.asked.append({"query": query, "start": f"{start:.3f}", "end": f"{end:.3f}", "step": str(step)})
        return super().matrix(query, start, step, count, account=account, **more)

    def bare_seconds(self) -> float:
        """The time that the same queries take, as many at once, when their answers are only received."""
        pool, began = urllib3.PoolManager(maxsize=self.budget.concurrency), time.perf_counter()
        url = f"{self.endpoint.url}/api/v1/query_range"
        with ThreadPoolExecutor(self.budget.concurrency) as threads:
            list(threads.map(lambda asked: pool.request("POST", url, fields=asked).data, self.asked))
        return time.perf_counter() - began


def _own_metric(url: str, name: str) -> float:
    text = urllib3.request("GET", f"{url}/metrics", timeout=60).data.decode()
    found = re.search(rf"^{name} (\S+)", text, re.MULTILINE)
    return float(found[1]) if found else float("nan")


@contextmanager
def generated(generator: Path, workloads: int) -> Iterator[tuple[str, list[Fault]]]:
    """The URL of a Prometheus with such a cluster, and its faults."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "cluster")
        arguments = [str(out), "--workloads", str(workloads), "--future-minutes", str(FUTURE_MINUTES)]
        set_back = _SET_BACK.format(60 * (FUTURE_MINUTES + 1))
        subprocess.run([sys.executable, "-c", set_back, str(generator), *arguments], check=True)
        server = servers.PrometheusServer(Path(scratch), rule_files=[str(out / "rules.yml")], interval="30s")
        (out / "tsdb").rename(server.folder / "data")
        try:
            wait_for(server.start(wait=False).is_ready, "Prometheus to load the cluster", _LOAD_SECONDS)
            yield server.url, faults_in(out)
        finally:
            server.kill()


def faults_in(folder: Path) -> list[Fault]:
    return [Fault(**fields) for fields in json.loads((folder / "faults.json").read_text(encoding="utf-8"))]


def one_look(url: str, fault: Fault) -> list[object]:
    """As `foreshock analyze`."""
    settings = Settings(prometheus={"url": url})
    prometheus = Recording(settings, Budget())
    server_cpu, own_cpu = _own_metric(url, "process_cpu_seconds_total"), time.process_time()
    observation = observe_prometheus(
        prometheus, settings, start=fault.start, end=fault.end, alert=fault.alert, share=1.0, screen=True
    )
    report = analyze(observation, fault.start, fault.end, settings.analysis)
    own_cpu, server_cpu = (
        time.process_time() - own_cpu,
        _own_metric(url, "process_cpu_seconds_total") - server_cpu,
    )
    spent = prometheus.spent
    return [
        fault.name,
        fault.outcome(report),
        f"{spent.samples / 1e6:.1f}",
        spent.queries,
        server_cpu,
        own_cpu,
    ]


def at_alert(url: str, fault: Fault) -> list[object]:
    """As the service: history is kept up until an alert fires, which is then read and analysed."""
    settings, fired = Settings(prometheus={"url": url}), fault.start + ALERT_AFTER + 17
    minutes = [0.0]
    prometheus = Recording(settings, Budget(clock=lambda: 60 * minutes[0]))
    watcher, spent = watching.Watcher(prometheus, settings), -1
    # The deadline would cut the analysis short on a busy machine, and only a complete one counts.
    watching.OBSERVE_SECONDS = watching.REFRESH_SECONDS = _LOAD_SECONDS
    while prometheus.spent.samples != spent:
        spent, minutes[0] = prometheus.spent.samples, minutes[0] + 1
        watcher.refresh(fired - watcher.interval)
    rule = prometheus.rules().alerting[0]
    alert = Alert({"alertname": rule.name}, fired - 30, expression=rule.expr)
    # The service has loaded its compiled code long before.
    with suppress(ValueError):
        analyze(watcher.history(), fired - 600, fired - 300, settings.analysis)
    prometheus.asked.clear()
    server_cpu, own_cpu = _own_metric(url, "process_cpu_seconds_total"), time.process_time()
    began = time.perf_counter()
    observation = watcher.observe([alert], alert.starts_at, fired)
    report = analyze(observation, alert.starts_at, fired, settings.analysis, start_is_alert=True)
    seconds, own_cpu = time.perf_counter() - began, time.process_time() - own_cpu
    server_cpu = _own_metric(url, "process_cpu_seconds_total") - server_cpu
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    cost, bare = watcher.last_cost, prometheus.bare_seconds()
    return [fault.outcome(report), seconds, bare, f"{cost.samples / 1e6:.1f}", server_cpu, own_cpu, memory]


def measure(url: str, faults: list[Fault]) -> None:
    size = f"{_own_metric(url, 'prometheus_tsdb_head_series'):,.0f} series"
    costs = ("Million samples", "Queries", "Prometheus's CPU, s", "Our CPU, s")
    print_table(f"`analyze`, {size}", ("Fault", "Named", *costs), (one_look(url, fault) for fault in faults))
    # In a process of its own, so that the memory is the service's alone.
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        row = process.submit(at_alert, url, faults[-1]).result()
    header = ("Named", "Seconds", "Bare queries, s", costs[0], *costs[2:], "Peak memory, MiB")
    print_table(f"From alert to report, {size}", header, [row])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--generator", type=Path, help="by default big_cluster.py beside the cases' folder"
    )
    arguments.add_argument("--workloads", type=int, nargs="+", default=WORKLOADS)
    given = arguments.parse_args()
    generator = given.generator or (given.cases and given.cases.resolve().parent / "big_cluster.py")
    if not (generator and generator.is_file()):
        print("Skipped: give the script that writes the cluster with --generator.")
        return
    for workloads in given.workloads:
        with generated(generator, workloads) as (url, faults):
            measure(url, faults)


if __name__ == "__main__":
    main()
