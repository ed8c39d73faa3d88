"""Memory, CPU and disk of the running service: where the chart's requests and limits come from.

A real Prometheus holds two weeks of simulated gauges. The service runs with its default settings and the
chart's environment, from an empty folder: it fills its history, trains, idles, and handles an incident.
A run takes about twelve minutes, most of it waiting.
"""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import psutil

from benchmarks.common import parser, print_table
from benchmarks.fleet import ALERT, HISTORY, TRAINING_STEP, Fleet, running_site
from plugin.demo.harness.loopback import Pager
from plugin.demo.stage import Foreshock

SCRAPE, FINE_HISTORY = 30, 12 * 3600
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
_PHASE_DEADLINE = 900


def watch(phase: str, service: Foreshock, is_over: Callable[[float], object]) -> Sequence[object]:
    """One row: until `is_over(seconds)`, the peaks of resident memory and the mean use of CPU."""
    process = psutil.Process(service.process.pid)
    began, cpu = time.monotonic(), sum(process.cpu_times()[:4])
    own_peak = peak = 0
    while not is_over(seconds := time.monotonic() - began):
        if seconds > _PHASE_DEADLINE:
            raise TimeoutError(f"{phase} did not end. The log:\n{service.log}")
        # Asking whether it is over costs the service a little, so that is done less often than this.
        for _ in range(50):
            own = process.memory_info().rss
            own_peak, peak = max(own_peak, own), max(peak, own + _held_by_children(process))
            time.sleep(0.1)
    return phase, round(seconds), own_peak >> 20, peak >> 20, (sum(process.cpu_times()[:4]) - cpu) / seconds


def _held_by_children(process: psutil.Process) -> int:
    try:
        # Between fork and exec, a child seems to hold all that its parent does.
        started = [child for child in process.children() if child.cmdline() != process.cmdline()]
        return sum(child.memory_info().rss for child in started)
    except psutil.Error:
        return 0


def phases(service: Foreshock, fleet: Fleet, pager: Pager) -> Iterator[Sequence[object]]:
    # By then the graph has been learnt from the full history.
    yield watch("Start, history, training", service, lambda s: s > 360 and "Trained a" in service.log)
    yield watch("Quiet", service, lambda seconds: seconds > 120)
    fleet.faulty = True
    yield watch("Incident", service, lambda seconds: seconds > 120 and pager.alerts(ALERT))
    fleet.faulty = False
    yield watch("Its end and its rule", service, lambda s: s > 150 and not service.incidents("open"))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--signals", type=int, default=4_900)
    now = time.time()
    past = np.r_[np.arange(-HISTORY, -FINE_HISTORY, TRAINING_STEP), np.arange(-FINE_HISTORY, 0, SCRAPE)] + now
    with running_site(arguments.parse_args(argv).signals, past, SCRAPE, pending=30) as site:
        service = site.service("foreshock")
        service.environment |= ENVIRONMENT | {"NUMBA_CACHE_DIR": str(site.folder / "numba")}
        with service:
            header = ("Phase", "Seconds", "Service, MiB", "With training, MiB", "Cores")
            print_table("Peak memory and mean CPU", header, phases(service, site.fleet, site.pager))
            signals = service.metric("foreshock_signals")
            service.stop()
        stored = sum(file.stat().st_size for file in service.data.rglob("*"))
        cause = site.pager.alerts(ALERT)[0]["annotations"].get("foreshock_cause", "no cause")
        print(f"\n{signals:,.0f} signals, {stored >> 20} MiB on disk. The first page had: {cause}")


if __name__ == "__main__":
    main()
