"""Real faults in real processes, seen by a real Prometheus beside a node exporter."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks import common
from benchmarks.ranking.labelled import Labelled
from benchmarks.ranking.peers import baro, n_sigma
from plugin.config import Settings
from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.programs import MissingProgramError, find_program
from plugin.demo.harness.servers import PrometheusServer, Server
from plugin.signals.prometheus.source import observe_server

QUIET, FAULT, REST = 13, 5, 2
WORKERS = ("api", "cache", "mailer", "reports", "search")
FAULTS = {"burn": "reports", "leak": "cache", "fill": "mailer", "kill": "search"}


class Exporter(Server):
    ready_path = "/metrics"

    def tell(self, fault: str) -> None:
        self.process.stdin.write(f"{fault}\n".encode())


def start_worker(stack: ExitStack, folder: Path) -> Exporter:
    worker = Exporter(folder)
    script = Path(__file__).with_name("faulty_worker.py")
    command = [sys.executable, str(script), str(worker.port), str(folder)]
    worker.process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0))
    stack.callback(worker.kill)
    return worker


def record(
    folder: Path, node_exporter: Path, make_prometheus: Callable[..., PrometheusServer] = PrometheusServer
) -> dict[str, Labelled]:
    """Causes each fault in turn."""
    node = Exporter(folder / "node")
    collectors = (
        "cpu",
        "meminfo",
        "filesystem",
        "diskstats",
        "loadavg",
        "netdev",
        "pressure",
        "vmstat",
        "stat",
    )
    node.command = [
        str(node_exporter),
        f"--web.listen-address={node.address}",
        "--collector.disable-defaults",
        *(f"--collector.{name}" for name in collectors),
    ]
    with ExitStack() as stack:
        workers = {name: start_worker(stack, folder / name) for name in WORKERS}
        stack.enter_context(node)
        jobs = [
            {"job_name": name, "static_configs": [{"targets": [target.address], "labels": {"service": name}}]}
            for name, target in {**workers, "machine": node}.items()
        ]
        for name, worker in workers.items():
            wait_for(worker.is_ready, f"the worker {name}")
        prometheus = stack.enter_context(
            make_prometheus(folder / "prometheus", scrape_configs=jobs, interval="500ms")
        )
        # Prometheus takes five seconds to begin scraping.
        time.sleep(5 + QUIET)
        intervals = []
        for fault, name in FAULTS.items():
            start = time.time()
            if fault == "kill":
                workers[name].kill()
            else:
                workers[name].tell(fault)
            time.sleep(FAULT)
            intervals.append((start, time.time()))
            if fault != "kill":
                workers[name].tell("")
                time.sleep(REST)
        observation = observe_server(prometheus.url, Settings(), start=intervals[0][0], end=intervals[-1][1])
    return {
        fault: Labelled(observation, start, end, (name,))
        for (fault, name), (start, end) in zip(FAULTS.items(), intervals, strict=True)
    }


def place(ranked: Sequence[str], cause: str) -> str:
    return str(ranked.index(cause) + 1) if cause in ranked else "not named"


def main() -> None:
    common.parser(__doc__).parse_args()
    try:
        with tempfile.TemporaryDirectory() as folder:
            incidents = record(Path(folder), find_program("node_exporter"))
    except MissingProgramError as error:
        print(f"Skipped: {error}")
        return
    rows = []
    for fault, incident in incidents.items():
        report = incident.analyze()
        rankings = ([suspect.component for suspect in report.suspects], n_sigma(incident), baro(incident))
        rows.append((fault, *(place(ranked, incident.causes[0]) for ranked in rankings), report.verdict))
    header = ("Fault", "Foreshock", "n-sigma", "BARO", "Verdict")
    common.print_table("Real faults: the place of the faulty process", header, rows)


if __name__ == "__main__":
    main()
