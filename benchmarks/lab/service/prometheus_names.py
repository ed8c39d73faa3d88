"""Metrics as a team writes them with prometheus_client. Queries and publishing go unmeasured."""

from collections.abc import Callable

from prometheus_client import Counter, Gauge, Histogram, Info, generate_latest

from benchmarks.lab.service.telemetry import Config, Telemetry


class PrometheusNames(Telemetry):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        Info(f"{config['name']}_build", "Build information").info({"version": config["version"]})
        self._requests = Counter("http_requests", "Requests served", ["method", "handler", "status"])
        self._duration = Histogram("http_request_duration_seconds", "Time to serve a request", ["handler"])
        self._active = Gauge("http_requests_in_progress", "Requests being served")
        self._calls = Histogram(
            "http_client_request_duration_seconds", "Time of outgoing requests", ["upstream", "status"]
        )
        if "cache" in config:
            self._hits = Counter("cache_hits", "Look-ups that the cache answered")
            self._misses = Counter("cache_misses", "Look-ups that the cache could not answer")
        if "consume" in config:
            self._jobs = Counter("jobs_processed", "Jobs taken from the queue and done")
            self._job_duration = Histogram("job_duration_seconds", "Time to do a job")

    def page(self) -> bytes:
        return generate_latest()

    def active(self, change: int) -> None:
        self._active.inc(change)

    def served(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels("GET", route, status).inc()
        self._duration.labels(route).observe(seconds)

    def called(self, peer: str, status: int | None, error: str | None, seconds: float) -> None:
        self._calls.labels(peer, status or "error").observe(seconds)

    def pool(self, size: int, used: Callable[[], int], waiting: Callable[[], int]) -> None:
        Gauge("db_pool_size", "Connections that the pool may hold").set(size)
        Gauge("db_pool_checked_out", "Connections in use").set_function(used)

    def looked_up(self, *, hit: bool) -> None:
        (self._hits if hit else self._misses).inc()

    def consumed(self, seconds: float) -> None:
        self._jobs.inc()
        self._job_duration.observe(seconds)
