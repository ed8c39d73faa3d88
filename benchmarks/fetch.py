"""Fetching from a real Prometheus: speed and memory beside the raw transfer, and what watching costs it."""

import http.client
import math
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np

from benchmarks.common import SpeedRow, parser, print_speed, print_table
from connectors.alert import Alert
from connectors.prometheus import Budget, Cost, Prometheus
from plugin.config import Settings
from plugin.demo.harness import servers
from plugin.demo.harness.programs import MissingProgramError
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.watcher import Watcher

SERIES, POINTS, STEP = 2_000, 1_440, 30
END = 1_750_000_200
START = END - (POINTS - 1) * STEP
METRICS = 20
IDLE_SECONDS = 3_600


def histories() -> Iterator[servers.BackfillSeries]:
    """A hundred services of twenty metrics, half of them counters."""
    random, times = np.random.default_rng(0), np.arange(START, END + 1.0, STEP).tolist()
    for at in range(SERIES):
        service, metric = divmod(at, METRICS)
        values = random.normal(100, 10, POINTS).round(4)
        name, values = (
            (f"m{metric}_total", values.cumsum().round(4)) if metric % 2 else (f"m{metric}", values)
        )
        yield servers.BackfillSeries(name, {"job": "load", "service": f"s{service}"}, times, values.tolist())


@contextmanager
def loaded_server() -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.PrometheusServer(Path(folder)).backfill(histories()) as server,
    ):
        yield server.url


def raw_transfer(url: str) -> int:
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    query = urlencode({"query": '{job="load"}', "start": START, "end": END, "step": STEP})
    connection.request("GET", f"/api/v1/query_range?{query}")
    return connection.getresponse().read().count(b'"],[') + SERIES


def foreshock(url: str) -> int:
    frame = connect_prometheus(Settings(), url).query_range('{job="load"}', START, END, STEP)
    return int(np.isfinite(frame.values).sum())


def library_alone(url: str) -> int:
    from prometheus_api_client.prometheus_connect import PrometheusConnect

    start, end = (datetime.fromtimestamp(moment, UTC) for moment in (START, END))
    result = PrometheusConnect(url).custom_query_range('{job="load"}', start, end, str(STEP))
    return int(np.array([[float(value) for _, value in series["values"]] for series in result]).size)


def _timed(fetch: Callable[[str], int], url: str) -> tuple[float, float]:
    began = time.perf_counter()
    if (points := fetch(url)) != SERIES * POINTS:
        raise RuntimeError(f"{fetch.__name__} read {points} points")
    return time.perf_counter() - began, _peak_megabytes()


def _peak_megabytes() -> float:
    # getrusage would report the peak of the parent process, which a child inherits.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else math.nan


def race(url: str, fetchers: Sequence[Callable[[str], int]], rounds: int = 3) -> list[tuple[float, float]]:
    """The best wall time and the largest peak memory of each, taking turns, each run in a new process."""
    runs = []
    for fetch in list(fetchers) * rounds:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(_timed, fetch, url).result())
    each = [runs[at :: len(fetchers)] for at in range(len(fetchers))]
    return [(min(run[0] for run in own), max(run[1] for run in own)) for own in each]


def speed_row(raw: tuple[float, float], ours: tuple[float, float]) -> SpeedRow:
    return SpeedRow(
        "Fetching 2,000 series by 1,440 points",
        f"{ours[0]:.2f} s, {ours[0] / raw[0]:.2f} times the transfer; {ours[1]:.0f} MB",
        f"the raw transfer, {raw[0]:.2f} s",
        "at most twice its time, 200 MB",
        ours[0] <= 2 * raw[0] and ours[1] <= 200,
    )


def measure() -> list[SpeedRow]:
    with loaded_server() as url:
        return [speed_row(*race(url, (raw_transfer, foreshock)))]


def watching_costs(url: str) -> Iterator[tuple[object, ...]]:
    """Replays the server's last hour, calling the watcher as the service does."""
    settings, now = Settings(prometheus={"url": url}), float(END - IDLE_SECONDS - 300)
    prometheus = Prometheus(settings.prometheus.endpoint(), Budget(clock=lambda: now))
    watcher = Watcher(prometheus, settings)
    before, began = Cost(), time.process_time()

    def row(work: str) -> tuple[object, ...]:
        nonlocal before, began
        cost, seconds = prometheus.spent - before, time.process_time() - began
        before, began = prometheus.spent, time.process_time()
        return work, f"{cost.queries:,}", f"{cost.samples:,}", seconds

    for work, seconds in (
        ("The first four minutes, which fill the history", 240),
        ("An idle hour", IDLE_SECONDS),
    ):
        for _ in range(int(seconds / watcher.interval)):
            now += watcher.interval
            watcher.refresh(now)
        yield row(work)
    alert = Alert({"alertname": "High", "service": "s1"}, now, expression="m0 > 50")
    for work, seconds in (("An alert's first analysis", 7), ("Its next analysis, 5 s later", 12)):
        watcher.observe([alert], now, now + seconds)
        yield row(work)


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    try:
        with loaded_server() as url:
            raw, ours = race(url, (raw_transfer, foreshock))
            (library,) = race(url, [library_alone], rounds=1)
            print_speed("Fetching", [speed_row(raw, ours)])
            names = ("Raw transfer, not parsed", "Foreshock", "prometheus-api-client alone")
            rows = (
                (name, run[0], round(run[1])) for name, run in zip(names, (raw, ours, library), strict=True)
            )
            print_table("Fetching, by client", ("Client", "Seconds", "Peak MB"), rows)
            header = ("Work", "Requests", "Samples read", "Our CPU seconds")
            print_table("Watching 2,000 signals scraped every 30 s", header, watching_costs(url))
    except MissingProgramError as error:
        print(f"Skipped fetching: {error}")


if __name__ == "__main__":
    main()
