"""Metrics by OpenTelemetry's semantic conventions, through its SDK. The cache goes unmeasured."""

from collections.abc import Callable

from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.metrics import Histogram, Observation
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource
from prometheus_client import start_http_server

from benchmarks.lab.service.telemetry import Config, Telemetry

PORT = 9464
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10)
_GET = {"http.request.method": "GET", "url.scheme": "http"}


class OtelNames(Telemetry):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        resource = Resource.create({"service.name": config["name"], "service.version": config["version"]})
        self._provider = MeterProvider([PrometheusMetricReader()], resource)
        meter = self._meter = self._provider.get_meter(config["name"])
        self._active = meter.create_up_down_counter(
            "http.server.active_requests", "{request}", "Number of active HTTP server requests."
        )
        self._served = self._seconds("http.server.request.duration", "HTTP server requests")
        self._called = self._seconds("http.client.request.duration", "HTTP client requests")
        self._queried = self._seconds("db.client.operation.duration", "database client operations")
        self._sending = self._seconds("messaging.client.operation.duration", "messaging operations")
        self._processing = self._seconds("messaging.process.duration", "processing operations")
        self._sent = meter.create_counter("messaging.client.sent.messages", "{message}", "Messages sent.")
        self._consumed = meter.create_counter(
            "messaging.client.consumed.messages", "{message}", "Messages delivered to the application."
        )
        start_http_server(PORT, config["host"])

    def active(self, change: int) -> None:
        self._active.add(change, _GET)

    def served(self, route: str, status: int, seconds: float) -> None:
        self._served.record(seconds, _GET | {"http.route": route} | _outcome(status, None))

    def called(self, peer: str, status: int | None, error: str | None, seconds: float) -> None:
        server = {"server.address": peer, "server.port": self.config["peers"][peer]["port"]}
        self._called.record(seconds, _GET | server | _outcome(status, error))

    def queried(self, statement: str, error: str | None, seconds: float) -> None:
        database = self.config["database"]
        attributes = {
            "db.system.name": database["system"],
            "db.namespace": database["name"],
            "db.operation.name": statement.split()[0],
            "server.address": database["host"],
            "server.port": database["port"],
        }
        self._queried.record(seconds, attributes | _outcome(None, error))

    def pool(self, size: int, used: Callable[[], int], waiting: Callable[[], int]) -> None:
        name = {"db.client.connection.pool.name": self.config["database"]["name"]}
        state = "db.client.connection.state"
        readings = {
            "count": lambda _: [
                Observation(used(), name | {state: "used"}),
                Observation(size - used(), name | {state: "idle"}),
            ],
            "max": lambda _: [Observation(size, name)],
            "pending_requests": lambda _: [Observation(waiting(), name)],
        }
        for suffix, reading in readings.items():
            self._meter.create_observable_up_down_counter(f"db.client.connection.{suffix}", [reading])

    def published(self, error: str | None, seconds: float) -> None:
        attributes = self._messaging("send") | _outcome(None, error)
        self._sent.add(1, attributes)
        self._sending.record(seconds, attributes)

    def consumed(self, seconds: float) -> None:
        self._consumed.add(1, self._messaging("process"))
        self._processing.record(seconds, self._messaging("process"))

    def _messaging(self, operation: str) -> dict[str, str]:
        queue = self.config["queue"]
        return {
            "messaging.system": queue["system"],
            "messaging.destination.name": queue["name"],
            "messaging.operation.name": operation,
        }

    def _seconds(self, name: str, what: str) -> Histogram:
        return self._meter.create_histogram(
            name, "s", f"Duration of {what}.", explicit_bucket_boundaries_advisory=_BUCKETS
        )


def _outcome(status: int | None, error: str | None) -> dict[str, str | int]:
    attributes: dict[str, str | int] = {"http.response.status_code": status} if status else {}
    if error or (status and status >= 500):
        attributes["error.type"] = error or str(status)
    return attributes
