"""A simulated shop. A service is as slow as its own work plus the calls that it makes.

Each exports what an ordinary service does: requests, latency, outgoing calls, CPU, memory, version, start.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from plugin.demo.harness.servers import BackfillSeries, exposed_name


@dataclass(frozen=True)
class _Service:
    calls: tuple[str, ...]
    requests_per_second: float
    own_seconds: float
    cores: float
    megabytes: float
    version: str


SERVICES = {
    "frontend": _Service(("catalog", "checkout"), 420, 0.008, 0.60, 310, "5.12.0"),
    "catalog": _Service(("cache",), 350, 0.009, 0.35, 220, "3.1.4"),
    "checkout": _Service(("cart", "orders", "payments"), 120, 0.010, 0.30, 260, "4.0.2"),
    "cart": _Service(("cache", "pricing"), 160, 0.006, 0.15, 140, "1.9.0"),
    "pricing": _Service((), 160, 0.005, 0.12, 170, "2.3.1"),
    "orders": _Service(("orders-db",), 130, 0.012, 0.25, 280, "2.7.3"),
    "payments": _Service((), 110, 0.022, 0.18, 190, "1.4.2"),
    "orders-db": _Service((), 260, 0.011, 0.20, 900, "16.4"),
    "cache": _Service((), 700, 0.003, 0.10, 520, "7.2.5"),
}
BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 0.75, 1.0, 2.5, math.inf)
# Queues take this long to back up into the caller.
HOP_SECONDS = 3.0
_LATENCY_SPREAD = 0.35
_TIMEOUT_SECONDS = 0.6
_SLOWDOWN_SECONDS = 0.35
_NETWORK_SECONDS = 0.0005
_UPTIME_SECONDS = 3 * 86_400.0
_LEAK_BYTES_PER_SECOND = 1.5e6
_HICCUP_EVERY_SECONDS = 75.0

Sample = tuple[str, tuple[tuple[str, str], ...]]


@dataclass
class Fault:
    """A `deploy` restarts the service as `version`, slower by `strength`. Its end is the rollback."""

    service: str
    kind: Literal["cpu", "leak", "crash", "deploy"]
    start: float
    end: float = math.inf
    strength: float = 1.0
    version: str = ""


class Shop:
    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self.scrapes = 0
        self._faults: list[Fault] = []
        self._lock = threading.Lock()
        self._clock: dict[str, float] = {}
        self._started: dict[str, float] = {}
        self._samples: dict[str, dict[Sample, float]] = {name: defaultdict(float) for name in SERVICES}

    def inject(self, fault: Fault) -> Fault:
        """Schedules the fault and returns it. Set its `end` to repair it."""
        self._faults.append(fault)
        return fault

    def history(self, start: float, end: float, step: float = 1.0) -> list[BackfillSeries]:
        """What Prometheus would have scraped, with brief hiccups such as any system has."""
        for at in np.arange(start + _HICCUP_EVERY_SECONDS, end - 120, _HICCUP_EVERY_SECONDS):
            service = str(self._random.choice(list(SERVICES)))
            self.inject(Fault(service, "cpu", at, at + self._random.uniform(3, 7), strength=0.07))
        times = np.arange(start, end, step).tolist()
        histories: list[BackfillSeries] = []
        for service in SERVICES:
            columns: dict[Sample, dict[float, float]] = defaultdict(dict)
            for at in times:
                for sample, value in self._advance(service, at).items():
                    columns[sample][at] = value
            columns["up", ()] = dict.fromkeys(times, 1.0)
            target = {"job": "shop", **_target_labels(service)}
            histories += (
                BackfillSeries(name, {**target, **dict(labels)}, list(points), list(points.values()))
                for (name, labels), points in columns.items()
            )
        self._faults = [fault for fault in self._faults if fault.end > end - 60]
        return histories

    def expose(self, path: str, _body: bytes = b"") -> str | None:
        """The answer to a scrape of `/SERVICE`; None while the service is down."""
        service, now = path.strip("/"), time.time()
        if service not in SERVICES or self._strength(service, "crash", now):
            return None
        with self._lock:
            self.scrapes += 1
            samples = self._advance(service, now)
            return "".join(
                f"{exposed_name(name, dict(labels))} {v!r}\n" for (name, labels), v in samples.items()
            )

    def _active(self, service: str, kind: str, at: float) -> Iterator[Fault]:
        return (f for f in self._faults if f.start <= at < f.end and f.service == service and f.kind == kind)

    def _strength(self, service: str, kind: str, at: float) -> float:
        return sum(fault.strength for fault in self._active(service, kind, at))

    def _latency(self, service: str, at: float) -> float:
        slowed = self._strength(service, "cpu", at) + self._strength(service, "deploy", at)
        own = SERVICES[service].own_seconds + _SLOWDOWN_SECONDS * slowed
        own += _TIMEOUT_SECONDS * self._strength(service, "crash", at)
        return own + sum(self._latency(callee, at - HOP_SECONDS) for callee in SERVICES[service].calls)

    def _restart_if_deployed(self, service: str, now: float) -> None:
        """After a deploy or a rollback, the counters start again and the version changes."""
        deploys = (f for f in self._faults if f.service == service and f.kind == "deploy")
        restarts = [at for deploy in deploys for at in (deploy.start, deploy.end) if at <= now]
        started = max([self._started.get(service, now - _UPTIME_SECONDS), *restarts])
        if started == self._started.get(service):
            return
        self._started[service] = started
        version = next((f.version for f in self._active(service, "deploy", now)), SERVICES[service].version)
        samples = self._samples[service]
        samples.clear()
        samples["app_build_info", (("version", version),)] = 1.0
        samples["process_start_time_seconds", ()] = round(started, 2)

    def _advance(self, service: str, now: float) -> dict[Sample, float]:
        """The service's samples at `now`, after the requests that it has served since the last call."""
        self._restart_if_deployed(service, now)
        usual, samples, random = SERVICES[service], self._samples[service], self._random
        elapsed = max(now - self._clock.get(service, now - 1), 0.0)
        self._clock[service] = max(now, self._clock.get(service, now))
        load = 1 + 0.04 * math.sin(now / 140)
        count = int(random.poisson(usual.requests_per_second * load * elapsed))
        seconds = self._latency(service, now) * random.lognormal(0, _LATENCY_SPREAD, count)
        failed = int(np.sum((seconds > _TIMEOUT_SECONDS) | (random.random(count) < 0.001)))
        samples["http_requests_total", (("code", "200"),)] += count - failed
        samples["http_requests_total", (("code", "500"),)] += failed
        for bound, below in zip(BUCKETS, np.searchsorted(np.sort(seconds), BUCKETS).tolist(), strict=True):
            label = "+Inf" if math.isinf(bound) else repr(bound)
            samples["http_request_duration_seconds_bucket", (("le", label),)] += below
        samples["http_request_duration_seconds_sum", ()] += float(seconds.sum())
        samples["http_request_duration_seconds_count", ()] += count
        for callee in usual.calls:
            waited = _NETWORK_SECONDS + self._latency(callee, now - HOP_SECONDS)
            peer = (("peer_service", callee),)
            total = waited * float(random.lognormal(0, _LATENCY_SPREAD, count).sum())
            samples["http_client_request_duration_seconds_sum", peer] += total
            samples["http_client_request_duration_seconds_count", peer] += count
        cores = usual.cores * load * random.normal(1, 0.05) + 0.75 * self._strength(service, "cpu", now)
        samples["process_cpu_seconds_total", ()] += cores * elapsed
        leaked = sum(f.strength * (now - f.start) for f in self._active(service, "leak", now))
        held = usual.megabytes * 1e6 * random.normal(1, 0.004) + leaked * _LEAK_BYTES_PER_SECOND
        samples["process_resident_memory_bytes", ()] = float(round(held))
        return samples


def _target_labels(service: str) -> dict[str, str]:
    return {"service": service, "instance": f"{service}:8080"}


def scrape_config(address: str) -> dict[str, Any]:
    """One target for each service, all served at `address`."""
    targets = [
        {"targets": [address], "labels": {"__metrics_path__": f"/{service}", **_target_labels(service)}}
        for service in SERVICES
    ]
    return {"job_name": "shop", "static_configs": targets}


def latency_rule(name: str, service: str, pending_for: str) -> dict[str, Any]:
    buckets = f'rate(http_request_duration_seconds_bucket{{service="{service}"}}[5s])'
    return {
        "alert": name,
        "expr": f"histogram_quantile(0.95, sum by (le, service) ({buckets})) > 0.3",
        "for": pending_for,
        "labels": {"severity": "critical", "team": "shop"},
        "annotations": {"summary": f"{service} is slow: p95 latency is above 300 ms"},
    }
