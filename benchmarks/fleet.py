"""Simulated services on a real Prometheus and Alertmanager, for the benchmarks of the running service."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ANOMALOUS_SHARE
from plugin.demo.harness.loopback import Pager, TextServer
from plugin.demo.harness.servers import (
    AlertmanagerServer,
    BackfillSeries,
    PrometheusServer,
    exposed_name,
    paging,
)
from plugin.demo.stage import Foreshock

GAUGES = ("latency_seconds", *(f"queue_{number}_depth" for number in range(9)))
HISTORY, TRAINING_STEP = 14 * 86_400, 300
ALERT = "Slow"
_TARGET = {"job": "fleet", "instance": "fleet"}


class Fleet:
    """Services of ten gauges with a daily swing and noise. While `faulty`, a twentieth are anomalous."""

    def __init__(self, signals: int) -> None:
        services = range(signals // len(GAUGES))
        self.series = [(name, {"service": f"s{number}"}) for number in services for name in GAUGES]
        self.faulty = False
        self._random = np.random.default_rng(0)

    def history(self, times: np.ndarray) -> Iterator[BackfillSeries]:
        listed = times.tolist()
        yield BackfillSeries("up", _TARGET, listed, [1.0] * len(times))
        for row, (name, labels) in enumerate(self.series):
            yield BackfillSeries(name, _TARGET | labels, listed, self._values(row, times).tolist())

    def expose(self, _path: str, _body: bytes) -> str:
        values = self._values(np.arange(len(self.series)), time.time())
        values[: round(ANOMALOUS_SHARE * len(values))] += 200 * self.faulty
        return "".join(f"{exposed_name(*one)} {v}\n" for one, v in zip(self.series, values, strict=True))

    def _values(self, rows: np.ndarray | int, times: np.ndarray | float) -> np.ndarray:
        swing = 10 * np.sin(rows + 2 * math.pi * times / 86_400)
        return np.round(100 + swing + self._random.normal(0, 3, swing.shape), 1)


@dataclass(frozen=True)
class Site:
    folder: Path
    fleet: Fleet
    pager: Pager
    prometheus: PrometheusServer
    alertmanager: AlertmanagerServer

    def service(self, name: str, **config: Any) -> Foreshock:
        urls = ("--prometheus", self.prometheus.url, "--alertmanager", self.alertmanager.url)
        return Foreshock(self.folder / name, *urls, config=config)


@contextmanager
def running_site(signals: int, past: np.ndarray, scrape: int, pending: int = 0) -> Iterator[Site]:
    """`past` holds the times to backfill. The one rule waits `pending` seconds."""
    fleet = Fleet(signals)
    with (
        tempfile.TemporaryDirectory() as name,
        TextServer(fleet.expose) as exporter,
        Pager() as pager,
        AlertmanagerServer((folder := Path(name)) / "am", paging(pager.url, "30s")) as alertmanager,
    ):
        targets = [{"targets": [exporter.address], "labels": _TARGET}]
        prometheus = PrometheusServer(
            folder / "prometheus",
            scrape_configs=[
                {"job_name": "fleet", "scrape_interval": f"{scrape}s", "static_configs": targets}
            ],
            rules=[{"alert": ALERT, "expr": 'latency_seconds{service="s0"} > 200', "for": f"{pending}s"}],
            alertmanagers=[alertmanager.address],
        )
        with prometheus.backfill(fleet.history(past)):
            yield Site(folder, fleet, pager, prometheus, alertmanager)
