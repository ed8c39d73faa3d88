"""The running service on a real Prometheus and Alertmanager: from alert to enriched, and what idling costs.

Prometheus holds every point that the service keeps of two weeks, and scrapes simulated gauges every 15 s.
The alert's rule has no `for`, so the service gets no head start, and it is the first since the start.
"""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import urllib3

from benchmarks.common import ANOMALOUS_SHARE, GROWTH, SpeedRow, parser, print_speed
from benchmarks.fleet import GAUGES, HISTORY, TRAINING_STEP, Site, running_site
from plugin.config.signals import BudgetSettings
from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.programs import MissingProgramError
from plugin.demo.harness.servers import AlertmanagerServer
from plugin.demo.stage import Foreshock
from plugin.signals.prometheus import grid

SMALL, LARGE = 2_000, 20_000
SCRAPE = 15
IDLE_SECONDS = 30
_SAMPLES, _QUERIES = "foreshock_prometheus_samples_total", "foreshock_prometheus_queries_total"
_DEADLINE = 600
_TRAINING_HISTORY = 3 * 86_400


@dataclass(frozen=True)
class Enrichment:
    seconds: float
    analysis_seconds: float
    megabytes: float
    """The service's peak since it started."""
    signals: int
    queries: int
    samples: int
    load: float


def _kept(signals: int) -> int:
    return max(BudgetSettings().signals, math.ceil(1.05 * signals))


def _site(signals: int) -> AbstractContextManager[Site]:
    now = time.time()
    past = grid.tiered(SCRAPE, now - HISTORY, now, now, HISTORY, _kept(signals))
    if signals <= SMALL:
        # Training reads its signals again at this step, and without it would fall back to a baseline.
        past = np.union1d(past, grid.multiples(TRAINING_STEP, now - _TRAINING_HISTORY, now))
    return running_site(signals, past, SCRAPE)


def wait_until_filled(service: Foreshock, signals: int) -> None:
    """Until the service watches every signal, and has read no more than a few new points for a while."""
    wait_for(lambda: service.metric("foreshock_signals") >= signals, "every signal", _DEADLINE, 1)
    before = -math.inf
    while (samples := service.metric(_SAMPLES)) - before > 20 * signals:
        before = samples
        time.sleep(6)


def alert_with(alertmanager: AlertmanagerServer, annotation: str | None) -> Callable[[], Any]:
    """A function that returns the first alert with that annotation, or with None any alert."""

    def find() -> Any:
        alerts = urllib3.request("GET", f"{alertmanager.url}/api/v2/alerts", timeout=30).json()
        return next((a for a in alerts if annotation is None or annotation in a["annotations"]), None)

    return find


def enrich(site: Site, service: Foreshock) -> Enrichment:
    """From the evaluation at which the rule fires, until Alertmanager holds the cause."""
    wait_for(lambda: not alert_with(site.alertmanager, None)(), "the last alert to end", _DEADLINE)
    queries, samples = service.metric(_QUERIES), service.metric(_SAMPLES)
    site.fleet.faulty = True
    alert = wait_for(alert_with(site.alertmanager, "foreshock_cause"), "the cause", _DEADLINE, 0.05)
    seconds = time.time() - datetime.fromisoformat(alert["startsAt"]).timestamp()
    site.fleet.faulty = False
    duration = "foreshock_analysis_duration_seconds"
    return Enrichment(
        seconds,
        service.metric(f"{duration}_sum") / service.metric(f"{duration}_count"),
        peak_megabytes(service),
        round(service.metric("foreshock_signals")),
        round(service.metric(_QUERIES) - queries),
        round(service.metric(_SAMPLES) - samples),
        os.getloadavg()[0],
    )


def peak_megabytes(service: Foreshock) -> float:
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def idle(service: Foreshock) -> SpeedRow:
    process = psutil.Process(service.process.pid)
    began, cpu, megabytes = time.monotonic(), sum(process.cpu_times()[:2]), 0.0
    while (seconds := time.monotonic() - began) < IDLE_SECONDS:
        megabytes = max(megabytes, process.memory_info().rss / 1e6)
        time.sleep(0.5)
    share = (sum(process.cpu_times()[:2]) - cpu) / seconds
    return SpeedRow(
        f"Idle, with {SMALL:,} signals and a trained predictor",
        f"{megabytes:.0f} MB, {share:.1%} of a core",
        f"a load average of {os.getloadavg()[0]:.1f}",
        "400 MB, 5% of a core",
        megabytes <= 400 and share <= 0.05,
    )


def _enriched_row(found: Enrichment, seconds: float, megabytes: float = math.inf) -> SpeedRow:
    return SpeedRow(
        f"From alert to enriched, {found.signals:,} signals, {ANOMALOUS_SHARE:.0%} anomalous",
        f"{found.seconds:.1f} s (the analysis {found.analysis_seconds:.2f} s), "
        f"at most {found.megabytes:,.0f} MB; "
        f"{found.queries} requests and {found.samples:,} samples since the fault",
        f"a load average of {found.load:.1f}",
        f"{seconds} s" + (f", {megabytes:,.0f} MB" if megabytes < math.inf else ""),
        found.seconds <= seconds and found.megabytes <= megabytes,
    )


def _growth_row(what: str, less: Enrichment, more: Enrichment) -> SpeedRow:
    slower, larger = more.analysis_seconds / less.analysis_seconds, more.megabytes / less.megabytes
    return SpeedRow(
        f"An analysis in the service, ten times the {what}",
        f"{slower:.1f} times the time, {larger:.1f} times the memory",
        f"{less.analysis_seconds:.2f} s and {less.megabytes:.0f} MB",
        f"at most {GROWTH} times",
        max(slower, larger) <= GROWTH,
    )


def _fresh(site: Site, **config: Any) -> Enrichment:
    signals = len(site.fleet.series)
    if _kept(signals) > BudgetSettings().signals:
        # At the default pace the history would take three minutes to fill.
        config["budget"] = {"signals": _kept(signals), "background_samples": 200_000_000}
    with site.service("fresh", **config) as service:
        wait_until_filled(service, signals)
        return enrich(site, service.wait_until_watching())


def measure(meanwhile: Callable[[], object] = lambda: None) -> list[SpeedRow]:
    """`meanwhile` is called while the service waits the two minutes before its first training."""
    with _site(SMALL) as site:
        with site.service("full") as service:
            meanwhile()
            wait_until_filled(service, SMALL)
            wait_for(lambda: "Trained a" in service.log, "the predictor", _DEADLINE, 1)
            idling = idle(service)
            small = enrich(site, service)
        short = _fresh(site, signals={"history": grid.POINTS // 10 * SCRAPE})
    with _site(LARGE) as site:
        large = _fresh(site)
    return [
        _enriched_row(small, 2),
        _enriched_row(large, 10, 1_500),
        idling,
        _growth_row("series", small, large),
        _growth_row("history", short, small),
    ]


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    try:
        print_speed(f"The service, watching services of {len(GAUGES)} gauges", measure())
    except MissingProgramError as error:
        print(f"Skipped the service: {error}")


if __name__ == "__main__":
    main()
