"""A large cluster on a real Prometheus: from alert to enriched, and whether `analyze` names each fault.

The service runs with its default settings but one: history is filled at the server's own pace, where the
default budget would spread that over half an hour. Only a complete and right analysis meets a target.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from benchmarks.common import SpeedRow, parser, print_speed, print_table
from benchmarks.generated_cluster import DEADLINE, BigCluster, GeneratedFault, running_cluster, samples_of
from benchmarks.service_speed import alert_with, peak_megabytes
from plugin.config.analysis import AnalysisSettings
from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.programs import MissingProgramError
from plugin.demo.stage import Foreshock
from plugin.service.warm_up import run_kernels
from plugin.store import tables
from plugin.store.database import Store

WORKLOADS = (640, 2740)
"""About 250,000 and a million series."""
SECONDS_PER_WORKLOAD = 0.2
"""The time that is allowed for writing the cluster, loading it and filling the service's history."""
_SMALL = 400_000
"""Series. Up to here the targets for 250,000 apply."""
_INCOMPLETE = ("could not be read", "Nothing new could be read", "cut off", "would exceed the budget")
_UNLIMITED = {"budget": {"background_samples": 10**9}}


@dataclass(frozen=True)
class Naming:
    """The first suspect of an analysis, and what is wrong with the analysis, if anything."""

    named: str
    flaw: str

    @classmethod
    def of(cls, report: Mapping[str, Any], fault: GeneratedFault) -> "Naming":
        first = report["suspects"][0] if report["suspects"] and report["verdict"] != "none" else {}
        named = " ".join(filter(None, (first.get("component"), first.get("replica")))) or "nothing"
        flaws = [note for note in report["notes"] if any(words in note for words in _INCOMPLETE)]
        if first.get("component") != fault.component:
            flaws.insert(0, "WRONG")
        return cls(f"{named} ({report['verdict']})", " ".join(flaws))

    def __str__(self) -> str:
        return f"{self.named}: {self.flaw}" if self.flaw else self.named


def _stored_bytes(folder: Path, incident: str) -> tuple[int, int]:
    """The bytes in all columns of the incident's row, and those of its JSON before compression."""
    with closing(Store(folder)) as store:
        (row,) = [row for row in store.rows(tables.incidents) if row["id"] == incident]
        cells = (cell if isinstance(cell, bytes) else str(cell).encode() for cell in row.values())
        return sum(map(len, cells)), len((store.incident(incident) or "").encode())


def _alert_to_enriched(cluster: BigCluster, series: int) -> tuple[SpeedRow, tuple[int, int]]:
    """The row for the last fault, as the running service pages it, and the bytes of its stored incident."""
    fault = cluster.faults[-1]
    urls = ("--prometheus", cluster.prometheus.url, "--alertmanager", cluster.alertmanager.url)
    with Foreshock(cluster.folder / "foreshock", *urls, config=_UNLIMITED) as service:
        alert = wait_for(alert_with(cluster.alertmanager, "foreshock_cause"), "the cause", DEADLINE, 0.1)
        enriched, fired = time.time(), datetime.fromisoformat(alert["startsAt"]).timestamp()
        incident = service.incidents()[0]["id"]
        naming = Naming.of(service.get(f"/api/v1/incidents/{incident}")["report"], fault)
        # The second analysis looks closer at the first one's suspects.
        count = "foreshock_analysis_duration_seconds_count"
        wait_for(lambda: service.metric(count) > 1, "a second analysis", DEADLINE, 1)
        megabytes = peak_megabytes(service)
        service.stop()
    queries, seconds = cluster.queries(fired, enriched), enriched - fired
    flaws = [naming.flaw] if naming.flaw else []
    if fault.component not in alert["annotations"]["foreshock_cause"]:
        flaws.append("WRONG in the page")
    # Keeping up reads about twice a minute what the analysis reads once.
    if samples_of(cluster.queries(fired - 60, fired)) > 4 * max(series, samples_of(queries)):
        flaws.append("history was still being filled; raise --seconds-per-workload")
    limit, memory = (3, math.inf) if series <= _SMALL else (8, 1000)
    row = SpeedRow(
        f"From alert to enriched, {series:,} series",
        f"{seconds:.1f} s, at most {megabytes:,.0f} MB; {Naming(naming.named, '; '.join(flaws))}",
        f"{cluster.bare_seconds(queries):.1f} s for its {len(queries)} queries bare, "
        f"which read {samples_of(queries) / 1e6:.1f} million samples",
        f"{limit} s" + (", in 1 GB" if memory < math.inf else ""),
        seconds <= limit and megabytes <= memory and not flaws,
    )
    return row, _stored_bytes(service.data, incident)


def _analyze(cluster: BigCluster, series: int) -> SpeedRow:
    """Runs the command on each fault and prints a table. Returns the row for the costliest."""
    runs = []
    for fault in cluster.faults:
        began, cpu = time.time(), cluster.cpu_seconds()
        interval = ("--start", str(fault.start), "--end", str(min(fault.end, began // 1)))
        command = [sys.executable, "-m", "plugin", "analyze", cluster.prometheus.url, *interval]
        output = subprocess.run(
            [*command, "--alert", fault.alert, "--format", "json"], capture_output=True, check=True
        ).stdout
        ended, naming = time.time(), Naming.of(json.loads(output), fault)
        runs.append(
            (fault.name, naming, cluster.queries(began, ended), ended - began, cluster.cpu_seconds() - cpu)
        )
    print_table(
        f"`analyze`, {series:,} series",
        ("Fault", "Named", "Million samples", "Queries", "Seconds", "Prometheus's CPU, s"),
        ((name, naming, samples_of(asked) / 1e6, len(asked), *times) for name, naming, asked, *times in runs),
    )
    _, _, queries, seconds, _ = max(runs, key=lambda run: samples_of(run[2]))
    right, samples = sum(not naming.flaw for _, naming, *_ in runs), samples_of(queries)
    return SpeedRow(
        f"One `analyze` from the command line, {series:,} series",
        f"at most {samples / 1e6:.1f} million samples, in {seconds:.0f} s; {right} of {len(runs)} right",
        f"{cluster.bare_seconds(queries):.0f} s for its {len(queries)} queries bare",
        "15 million samples" if series <= _SMALL else "every fault named",
        right == len(runs) and (samples <= 15e6 or series > _SMALL),
    )


def add_arguments(arguments: argparse.ArgumentParser) -> None:
    arguments.add_argument(
        "--generator", type=Path, help="by default big_cluster.py beside the cases' folder"
    )
    arguments.add_argument("--workloads", type=int, nargs="+", default=WORKLOADS)
    arguments.add_argument("--seconds-per-workload", type=float, default=SECONDS_PER_WORKLOAD)


def measure(given: argparse.Namespace) -> Iterator[SpeedRow]:
    generator = given.generator or (given.cases and given.cases.resolve().parent / "big_cluster.py")
    if not (generator and generator.is_file()):
        print("Skipped the large servers: give the script that writes the cluster with --generator.")
        return
    # On a new machine the service would compile them while the alert fires.
    run_kernels(AnalysisSettings())
    stored = []
    for workloads in given.workloads:
        with running_cluster(generator, workloads, given.seconds_per_workload * workloads) as cluster:
            series = cluster.series()
            row, size = _alert_to_enriched(cluster, series)
            print(f"{row.work}: {row.measured}; {row.peer}.", flush=True)
            stored.append(size)
            yield from (row, _analyze(cluster, series))
    size, as_json = max(stored)
    beside = f"{as_json / 1000:.0f} KB as plain JSON"
    yield SpeedRow("A stored incident", f"at most {size / 1000:.0f} KB", beside, "40 KB", size <= 40_000)


def main(argv: Sequence[str] | None = None) -> None:
    add_arguments(arguments := parser(__doc__))
    try:
        print_speed("Large servers", list(measure(arguments.parse_args(argv))))
    except MissingProgramError as error:
        print(f"Skipped the large servers: {error}")


if __name__ == "__main__":
    main()
