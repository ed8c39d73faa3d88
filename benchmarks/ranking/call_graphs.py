"""Simulated systems in which every caller feels a fault in the same sample, as at real scrape intervals.

Services form a graph in which one may have several callers. A request takes the service's own time plus that
of its calls, and fails with them. Waiting requests hold sockets and memory, slow answers thin the load, and
rates and quantiles are taken over a window, so they trail the gauges.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from benchmarks.ranking.call_trees import Floats, Scenario
from benchmarks.ranking.labelled import Labelled
from connectors.frame import Frame, Signal
from plugin.catalog import with_meanings
from plugin.signals.observation import Observation

MEDIAN, TAIL, TRAFFIC = "latency_p50_seconds", "latency_p90_seconds", "requests_per_second"
CPU, MEMORY, SOCKETS = "cpu_usage_cores", "memory_bytes", "open_sockets"
ERRORS, ERROR_SHARE = "errors_per_second", "error_ratio"
_USUAL_METRICS = (CPU, MEMORY, SOCKETS, TRAFFIC, ERRORS, MEDIAN, TAIL)
_EPOCH = 1_700_000_000.0
_MEAN_CALLERS = 1.4


@dataclass
class CallGraph:
    rng: np.random.Generator
    services: int = 12
    history: int = 240
    length: int = 20
    step: float = 15.0
    window: int = 4
    """Samples over which rates and quantiles are taken."""
    cpu_lag: int = 0
    """Samples by which CPU is reported late, as when it comes through a slower collector."""

    def __post_init__(self) -> None:
        rng, count = self.rng, self.services
        self.samples = self.history + self.length
        self.calls = np.zeros((count, count))
        """Calls to each service (column) that one request to another (row) makes."""
        for callee in range(1, count):
            callers = rng.integers(0, callee, 1 + rng.poisson(_MEAN_CALLERS - 1))
            self.calls[callers, callee] = rng.choice([0.3, 0.6, 1, 1, 2], len(callers))
        self.reach = np.linalg.inv(np.eye(count) - self.calls)
        self.own_time = rng.lognormal(np.log(0.006), 0.8, (count, 1)) * self.noise(0.12, 0.3)
        self.own_failures = rng.choice([0, 0, 1e-4, 2e-3], (count, 1)) * self.noise(0.5, 0.5)
        self.extra_cpu, self.extra_memory, self.extra_sockets = np.zeros((3, count, self.samples))
        self.usual_time = float(np.median(self.reach[0] @ self.own_time))

    def noise(self, size: float, memory: float = 0.0) -> Floats:
        shocks = self.rng.normal(size=(self.services, self.samples))
        shocks[:, 1:] *= np.sqrt(1 - memory**2)
        return np.exp(size * lfilter([1], [1, -memory], shocks))

    def inject(self, fault: str) -> int:
        """Breaks a service that the entry's requests reach often enough to notice, and returns it."""
        rng = self.rng
        cause = int(rng.choice(1 + np.flatnonzero(self.reach[0, 1:] >= 0.25)))
        on = np.arange(self.samples) >= self.history
        delay = self.usual_time * rng.uniform(1, 8) / self.reach[0, cause]
        if fault == "errors":
            self.own_failures[cause] += on * rng.uniform(0.05, 0.6)
            return cause
        self.own_time[cause] += on * delay * self.noise(0.6 if fault == "loss" else 0.1)[0]
        if fault == "cpu":
            self.extra_cpu[cause] = on * rng.uniform(1.5, 8)
        elif fault == "memory":
            self.extra_memory[cause] = on * rng.uniform(0.5, 3)
        elif fault == "sockets":
            self.extra_sockets[cause] = on * rng.uniform(1, 10)
        elif fault == "loss":
            self.own_failures[cause] += on * rng.uniform(0, 0.03)
        return cause

    def measured(self) -> dict[str, Floats]:
        """Each metric, with a row for each service."""
        rng, count = self.rng, self.services
        time = self.reach @ self.own_time
        failing = self.own_failures.copy()
        # Some callers have a fallback, and pass on only a part of their callees' failures.
        passed_on = self.calls * rng.choice([0.3, 1, 1], self.calls.shape)
        for service in range(count - 2, -1, -1):
            failing[service] = 1 - (1 - failing[service]) * np.exp(passed_on[service] @ np.log1p(-failing))
        # Users wait for an answer, think for a while, and ask again.
        thinking = self.usual_time * rng.uniform(5, 50)
        asked = rng.uniform(30, 300) * self.noise(0.05, 0.9)[0] * thinking / (thinking + time[0])
        requests = self.reach[0, :, None] * asked * self.noise(0.03)
        waiting, load = requests * time, requests / requests[:, : self.history].mean(axis=1, keepdims=True)

        def each(low: float, high: float) -> Floats:
            return rng.uniform(low, high, (count, 1))

        cpu = each(0.03, 0.5) * (0.2 + 0.8 * load + self.extra_cpu) * self.noise(0.12, 0.3)
        memory = each(5e7, 1e9) * (1 + self.extra_memory) * self.noise(0.02, 0.98) + waiting * each(0, 5e5)
        sockets = np.rint(each(4, 30)) * (1 + self.extra_sockets) + waiting * each(0, 2) * self.noise(0.2)
        failures = self.over_window(rng.poisson(requests * failing * self.step) / self.step)
        cpu = np.pad(cpu, ((0, 0), (self.cpu_lag, 0)), mode="edge")[:, : self.samples]
        metrics = {
            CPU: self.over_window(cpu),
            MEMORY: memory,
            SOCKETS: np.rint(sockets),
            TRAFFIC: self.over_window(requests),
            ERRORS: failures,
            ERROR_SHARE: np.minimum(failures / self.over_window(requests), 1),
            MEDIAN: self.over_window(time * each(0.7, 1) * self.noise(0.08)),
            TAIL: self.over_window(time * each(1.3, 2.5) * self.noise(0.2)),
        }
        # Services are scraped out of phase, so some show everything a sample later.
        late = rng.random((count, 1)) < 0.5
        return {
            name: np.where(late, np.pad(values, ((0, 0), (1, 0)), mode="edge")[:, :-1], values)
            for name, values in metrics.items()
        }

    def over_window(self, values: Floats) -> Floats:
        padded = np.pad(values, ((0, 0), (self.window - 1, 0)), mode="edge")
        return np.lib.stride_tricks.sliding_window_view(padded, self.window, axis=1).mean(axis=2)

    def incident(self, cause: int, alert: str | None, exported: tuple[str, ...]) -> Labelled:
        metrics = {name: values for name, values in self.measured().items() if name in exported}
        signals = [
            Signal(f'{name}{{service="{owner}"}}', name, {"service": owner}, component=owner)
            for name in metrics
            for owner in (f"s{service}" for service in range(self.services))
        ]
        times = _EPOCH + self.step * np.arange(self.samples)
        frame = Frame.of(times, signals, np.concatenate(list(metrics.values())))
        observation = Observation(
            with_meanings(frame), symptoms=(f'{alert}{{service="s0"}}',) if alert else ()
        )
        return Labelled(observation, times[self.history], times[-1], (f"s{cause}",))


def at_once(
    fault: str, alert: str | None = TAIL, exported: tuple[str, ...] = _USUAL_METRICS, **shape: float
) -> Scenario:
    def scenario(rng: np.random.Generator) -> Labelled:
        system = CallGraph(rng, **shape)
        return system.incident(system.inject(fault), alert, exported)

    return scenario


SCENARIOS: dict[str, Scenario] = {
    "CPU, while callers pile up sockets": at_once("cpu"),
    "CPU, reported three samples late": at_once("cpu", cpu_lag=3),
    "Memory, while callers pile up sockets": at_once("memory"),
    "Sockets leak": at_once("sockets"),
    "Delay": at_once("delay"),
    "Delay, no alert given": at_once("delay", alert=None),
    "Delay, only latency and traffic measured": at_once("delay", exported=(MEDIAN, TAIL, TRAFFIC)),
    "Delay for three samples": at_once("delay", length=3, step=60.0, window=1),
    "Delay, one-second samples of 30-second rates": at_once("delay", length=120, step=1.0, window=30),
    "Delay among 40 services": at_once("delay", services=40),
    "Packet loss": at_once("loss"),
    "Errors": at_once("errors", ERRORS),
    "Errors as a share, no traffic measured": at_once("errors", ERROR_SHARE, (CPU, ERROR_SHARE, TAIL)),
    "Errors as a share, no latency measured": at_once("errors", ERROR_SHARE, (CPU, ERROR_SHARE, TRAFFIC)),
    "Errors as a share, nothing else": at_once("errors", ERROR_SHARE, (ERROR_SHARE,)),
}
