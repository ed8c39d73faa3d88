"""Simulated systems with a known fault, and the things that make one hard to find.

Services form a call tree. CPU follows traffic, and a callee's latency and errors show in its callers, later
and scaled by chance. Each service also has signals that wander, spike, twitch or run on a timer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from benchmarks.ranking.labelled import Labelled
from connectors.frame import Frame, Signal
from detectors.arrays import Floats
from plugin.catalog import with_meanings
from plugin.signals.observation import Observation

CPU, MEMORY, LATENCY = "cpu_usage_cores", "memory_bytes", "request_latency_seconds"
TRAFFIC, ERRORS, UP = "requests_per_second", "error_ratio", "up"
_EPOCH = 1_700_000_000.0
_DAY = 86_400.0


@dataclass
class System:
    rng: np.random.Generator
    services: int = 10
    history: int = 240
    length: int = 20
    step: float = 30.0
    extras: int = 4
    """Signals per service beyond the six that every service has."""
    daily: float = 0.0
    """The share by which traffic swings in a day."""
    series: dict[tuple[int, str], Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rng = self.rng
        self.times = _EPOCH + self.step * np.arange(self.history + self.length)
        self.caller = [
            -1,
            *(int(rng.integers(max(0, index - 4), index)) for index in range(1, self.services)),
        ]
        cycle = 1 + self.daily * np.sin(2 * np.pi * (self.times / _DAY + rng.random()))
        demand = cycle * self.noise(0.05, 0.9)
        self.usual_latency = rng.lognormal(np.log(0.015), 0.7, self.services)
        for service in range(self.services - 1, 0, -1):
            self.usual_latency[self.caller[service]] += self.usual_latency[service] * rng.uniform(0.4, 1)
        rates = [rng.uniform(50, 500)]
        for service in range(self.services):
            if service:
                rates.append(rates[self.caller[service]] * rng.uniform(0.4, 1.3))
            self.series[service, TRAFFIC] = rates[service] * demand * self.noise(0.03)
            self.series[service, CPU] = rng.uniform(0.05, 0.6) * (0.2 + 0.8 * demand) * self.noise(0.07, 0.5)
            self.series[service, MEMORY] = rng.uniform(1e8, 2e9) * self.noise(0.02, 0.98)
            self.series[service, LATENCY] = self.usual_latency[service] * self.noise(
                rng.uniform(0.04, 0.15), 0.3
            )
            self.series[service, ERRORS] = rng.poisson(rng.choice([0, 0.05, 2]), len(self.times)) / 2000
            self.series[service, UP] = np.ones(len(self.times))
            self.add_extras(service, self.extras)

    def noise(self, size: float, memory: float = 0.0) -> Floats:
        shocks = self.rng.normal(size=len(self.times))
        shocks[1:] *= np.sqrt(1 - memory**2)
        return np.exp(size * lfilter([1], [1, -memory], shocks))

    def add_extras(self, service: int, count: int) -> None:
        rng, steps = self.rng, np.arange(len(self.times))
        shapes: dict[str, Callable[[], Floats]] = {
            "cache_entries": lambda: 1000 * np.exp(np.cumsum(rng.normal(0, 0.01, len(steps)))),
            "queue_length": lambda: np.floor(rng.pareto(2.5, len(steps)) * 3),
            "open_fds": lambda: 40.0 + (rng.random(len(steps)) < 0.01),
            "batch_size": lambda: self.noise(0.1) * (1 + 4 * ((steps + rng.integers(60)) % 60 < 6)),
            "heap_bytes": lambda: 1e8 * (1 + (steps + rng.integers(50)) % rng.integers(8, 50) / 30),
            "network_receive_bytes": lambda: self.series[service, TRAFFIC] * 900 * self.noise(0.3),
            "threads": lambda: np.rint(20 * self.noise(0.1, 0.9)),
            "lock_wait": lambda: self.noise(0.6, 0.7),
        }
        for index in range(count):
            name = list(shapes)[rng.integers(len(shapes))]
            self.series[service, f"part{index}_{name}"] = shapes[name]()

    def callers_of(self, service: int) -> list[int]:
        return [] if service == 0 else [self.caller[service], *self.callers_of(self.caller[service])]

    def victim(self) -> int:
        return int(self.rng.integers(1, self.services))

    def pulse(self, begin: int, steps: int | None = None) -> Floats:
        index = np.arange(len(self.times))
        return ((index >= begin) & (index < begin + (steps or len(index)))).astype(float)

    def spread(self, service: int, name: str, extra: Floats, lag: int) -> None:
        for hop, affected in enumerate([service, *self.callers_of(service)]):
            self.series[affected, name] += np.pad(extra, (hop * lag, 0))[: len(extra)] * self.noise(0.08)
            extra = extra * self.rng.uniform(0.7, 1.5)

    def inject(self, fault: str, service: int, begin: int | None = None, steps: int | None = None) -> None:
        rng = self.rng
        on = self.pulse(self.history if begin is None else begin, steps)
        delay = self.usual_latency[0] * rng.uniform(1, 8)
        hops = len(self.callers_of(service))
        lag = min(int(rng.integers(0, 3)), self.length // (2 * hops + 1))
        if fault == "cpu":
            self.series[service, CPU] *= 1 + on * rng.uniform(1, 5)
        elif fault == "memory":
            self.series[service, MEMORY] *= 1 + on * rng.uniform(0.5, 2)
        elif fault == "queue":
            self.series[service, "queue_depth"] = 5 * self.noise(0.1) * (1 + on * rng.uniform(4, 20))
        elif fault == "leak":
            growth = np.cumsum(self.pulse(self.history - 40))
            self.series[service, MEMORY] *= 1 + growth / 40 * rng.uniform(0.5, 2)
        elif fault == "slow":
            lag = min(int(rng.integers(2, 4)), self.length // (hops + 2))
        elif fault == "errors":
            self.spread(service, ERRORS, on * rng.uniform(0.05, 0.4), max(lag, 1))
            return
        elif fault == "crash":
            for (owner, name), values in self.series.items():
                if owner == service:
                    values[on > 0] = 0 if name == UP else np.nan
            self.spread(self.caller[service], ERRORS, on * rng.uniform(0.1, 0.9), lag)
            return
        self.spread(service, LATENCY, on * delay, lag)

    def swing(self) -> None:
        factor = 1 + self.pulse(self.history) * self.rng.uniform(0.7, 2)
        for (_, name), values in self.series.items():
            if name == TRAFFIC or "network" in name:
                values *= factor
            elif name in (CPU, LATENCY, MEMORY):
                values *= factor ** (self.rng.uniform(0.7, 1.1) * {CPU: 1, LATENCY: 0.4, MEMORY: 0.1}[name])

    def roll_out(self, service: int) -> None:
        """New pods: a burst of CPU, memory from scratch, replicas that come and go."""
        begin = self.history + int(self.rng.integers(-3, 4))
        self.series[service, CPU] *= 1 + 2 * self.pulse(begin, 3)
        self.series[service, MEMORY] *= 1 - 0.4 * self.pulse(begin)
        self.series[service, "kube_deployment_status_replicas_unavailable"] = self.pulse(begin, 4)
        self.series[service, "kube_deployment_status_observed_generation"] = 7 + self.pulse(begin)

    def bystander(self, cause: int) -> int:
        involved = [cause, *self.callers_of(cause)]
        return int(self.rng.choice([s for s in range(self.services) if s not in involved] or [0]))

    def incident(
        self, *causes: int, alert: str | None = LATENCY, offset: int = 0, pending: bool = False
    ) -> Labelled:
        signals = [
            Signal(
                f'{name}{{service="s{service}"}}', name, {"service": f"s{service}"}, component=f"s{service}"
            )
            for service, name in self.series
        ]
        frame = Frame.of(self.times, signals, np.array(list(self.series.values())))
        observation = Observation(
            with_meanings(frame), symptoms=(f'{alert}{{service="s0"}}',) if alert else ()
        )
        start = self.times[self.history + offset]
        return Labelled(observation, start, self.times[-1], tuple(f"s{cause}" for cause in causes), pending)


def _fault(fault: str, rng: np.random.Generator, **shape: float) -> tuple[System, int]:
    system = System(rng, **shape)
    cause = system.victim()
    system.inject(str(rng.choice(["cpu", "memory"])) if fault == "resource" else fault, cause)
    return system, cause


def plain(fault: str, alert: str | None = LATENCY, offset: int = 0, **shape: float) -> "Scenario":
    def scenario(rng: np.random.Generator) -> Labelled:
        system, cause = _fault(fault, rng, **shape)
        return system.incident(cause, alert=alert, offset=offset)

    return scenario


def _with_earlier_faults(rng: np.random.Generator) -> Labelled:
    system, cause = _fault("resource", rng)
    for begin, service in ((30, system.victim()), (100, cause), (170, system.victim())):
        system.inject(str(rng.choice(["cpu", "memory"])), service, begin, 20)
    return system.incident(cause)


def _in_a_swing(rng: np.random.Generator) -> Labelled:
    system, cause = _fault("resource", rng)
    system.swing()
    return system.incident(cause)


def _beside_a_rollout(rng: np.random.Generator) -> Labelled:
    system, cause = _fault("resource", rng)
    system.roll_out(system.bystander(cause))
    return system.incident(cause)


def _beside_a_giant(rng: np.random.Generator) -> Labelled:
    system, cause = _fault("resource", rng, extras=0)
    system.add_extras(system.caller[cause], 94)
    for name in (TRAFFIC, ERRORS, UP):
        del system.series[cause, name]
    return system.incident(cause)


def _under_noise(rng: np.random.Generator) -> Labelled:
    """CPU that swings by half from one second to the next, and doubles."""
    system = System(rng, history=300, length=120, step=1.0)
    for service in range(system.services):
        system.series[service, CPU] *= system.noise(0.4)
    cause = system.victim()
    system.series[cause, CPU] *= 1 + system.pulse(system.history)
    system.spread(cause, LATENCY, system.pulse(system.history) * system.usual_latency[0], 0)
    return system.incident(cause)


def _two_at_once(rng: np.random.Generator) -> Labelled:
    system, cause = _fault("cpu", rng)
    other = system.bystander(cause) or system.caller[cause]
    system.inject("memory", other, system.history + int(rng.integers(0, 3)))
    return system.incident(cause, other)


def _before_a_resource(name: str, low: float, high: float) -> "Scenario":
    """A signal changes by a factor; then another service runs short of CPU or queues up, and slows."""

    def scenario(rng: np.random.Generator) -> Labelled:
        system = System(rng)
        victim = system.victim()
        cause, lag = system.bystander(victim) or system.caller[victim], int(rng.integers(2, 5))
        usual = system.series.get((cause, name), 0.01 * system.noise(0.05))
        system.series[cause, name] = usual * (1 + system.pulse(system.history) * (rng.uniform(low, high) - 1))
        system.inject(str(rng.choice(["cpu", "queue"])), victim, system.history + lag)
        return system.incident(cause)

    return scenario


def _after_an_unrelated_change(pending: bool) -> "Scenario":
    def scenario(rng: np.random.Generator) -> Labelled:
        system, cause = _fault("resource", rng)
        changed = 1 + rng.uniform(2, 9) * system.pulse(system.history - int(rng.integers(3, 40)))
        system.series[system.bystander(cause), "batch_rows"] = system.noise(0.05) * changed
        return system.incident(cause, offset=10 * pending, pending=pending)

    return scenario


def _just_alerted(rng: np.random.Generator) -> Labelled:
    """A new server with one-second scrapes, asked two samples after the alert became pending."""
    system, cause = _fault(str(rng.choice(["cpu", "memory", "slow"])), rng, history=100, step=1.0)
    return system.incident(cause, offset=system.length - 2, pending=True)


def normal(rng: np.random.Generator, signals: int, swing: bool = False) -> Labelled:
    system = System(rng, services=signals // 10, daily=0.4, length=int(rng.choice([3, 10, 30])))
    if swing:
        system.swing()
    return system.incident(alert=LATENCY if rng.random() < 0.5 else None)


Scenario = Callable[[np.random.Generator], Labelled]
SCENARIOS: dict[str, Scenario] = {
    "CPU": plain("cpu"),
    "Memory": plain("memory"),
    "CPU or memory, no alert given": plain("resource", alert=None),
    "CPU or memory among 1,000 signals": plain("resource", services=100),
    "A leak that began 40 samples before": plain("leak"),
    "Latency alone, the cause moves first": plain("slow"),
    "Errors alone, the cause moves first": plain("errors", ERRORS),
    "Slow queries, then a resource elsewhere": _before_a_resource("query_duration_seconds", 5, 30),
    "A flood of requests, then a resource elsewhere": _before_a_resource(TRAFFIC, 5, 20),
    "An unnamed signal, then a resource elsewhere": _before_a_resource("shards_moving", 3, 10),
    "A crash": plain("crash", ERRORS),
    "CPU doubles under heavy noise": _under_noise,
    "Earlier faults in the history": _with_earlier_faults,
    "An incident of three samples": plain("resource", length=3),
    "Daily cycles": plain("resource", daily=0.6, step=300.0, history=900),
    "A swing in traffic at the same time": _in_a_swing,
    "An unrelated rollout": _beside_a_rollout,
    "An unrelated change 3 to 40 samples before": _after_an_unrelated_change(pending=False),
    "The same, dated only by the alert": _after_an_unrelated_change(pending=True),
    "3 signals beside a caller with 100": _beside_a_giant,
    "Two faults at once, both first": _two_at_once,
    "Start given 8 samples late": plain("slow", offset=8),
    "Start given 60 samples early": plain("resource", offset=-60),
    "Two samples after the alert, on a new server": _just_alerted,
}
