"""Runs one service. Its argument is its configuration as JSON; each line of input switches defects."""

import json
import resource
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from benchmarks.lab.service.application import Application
from benchmarks.lab.service.telemetry import Config, Telemetry


class Server(ThreadingHTTPServer):
    request_queue_size = 128
    application: Application

    def get_request(self) -> Any:
        try:
            return super().get_request()
        except OSError:
            # Without a free descriptor, the accept loop would spin.
            time.sleep(0.1)
            raise

    def handle_error(self, *_arguments: Any) -> None:
        """A caller that gives up is no fault of this service."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def do_GET(self) -> None:
        application, status, body = self.server.application, 404, b""
        if self.path in application.config["routes"]:
            status = application.answer(self.path)
        elif self.path == "/metrics" and (page := application.telemetry.page()):
            status, body = 200, page
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_arguments: Any) -> None:
        pass


def _telemetry(config: Config) -> Telemetry:
    if config["telemetry"] == "prometheus":
        from benchmarks.lab.service.prometheus_names import PrometheusNames

        return PrometheusNames(config)
    if config["telemetry"] == "otel":
        from benchmarks.lab.service.otel_names import OtelNames

        return OtelNames(config)
    return Telemetry(config)


def main() -> None:
    config = json.loads(sys.argv[1])
    resource.setrlimit(resource.RLIMIT_NOFILE, (config["descriptors"], config["descriptors"]))
    application = Application(config, _telemetry(config))
    server = Server((config["host"], config["port"]), Handler)
    server.application = application
    threading.Thread(target=server.serve_forever, daemon=True).start()
    threading.Thread(target=application.defects.keep_leaking, args=(application.pool,), daemon=True).start()
    if "consume" in config:
        threading.Thread(target=application.keep_consuming, daemon=True).start()
    for line in sys.stdin:
        vars(application.defects).update(json.loads(line))


main()
