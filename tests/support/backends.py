"""The backend under test with given series in it, and a proxy in front of it that records and misbehaves."""

import struct
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import requests

from plugin.demo.harness.loopback import HOST
from plugin.demo.harness.servers import BackfillSeries, PrometheusServer
from tests.support.victoria import VictoriaMetrics

T = 1_750_000_200
"""A moment in the past, on every grid up to five minutes."""


@contextmanager
def backend(folder, histories, stack, program):
    """Prometheus, or VictoriaMetrics under `make test STACK=victoriametrics`."""
    if stack == "victoriametrics":
        with VictoriaMetrics(folder, program("victoria-metrics")) as server:
            server.load(histories)
            yield server
    else:
        program("prometheus"), program("promtool")
        with PrometheusServer(folder, suite="sid" if stack == "current" else "").backfill(
            histories
        ) as server:
            yield server


def gauge(name, labels, times, values):
    return BackfillSeries(name, labels, list(times), np.broadcast_to(values, len(times)).tolist())


def counter(name, labels, times, rates):
    """It grows by `rates` a second up to each time."""
    return gauge(name, labels, times, np.cumsum(np.diff(times, prepend=times[0]) * rates))


def remote_write(url, floats, histograms):
    """In protobuf and uncompressed snappy. A native histogram's values count observations from 1 to 2."""

    def varint(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)

    def field(tag, value):
        if isinstance(value, bytes):
            return varint(tag << 3 | 2) + varint(len(value)) + value
        if isinstance(value, float):
            return varint(tag << 3 | 1) + struct.pack("<d", value)
        return varint(tag << 3) + varint(value)

    def point(history, at, value):
        if history in floats:
            return field(2, field(1, float(value)) + field(2, round(at * 1000)))
        one_bucket = field(11, field(1, 2) + field(2, 1)) + field(12, varint(2 * value))
        return field(4, field(1, value) + field(3, 1.5 * value) + one_bucket + field(15, round(at * 1000)))

    body = b""
    for history in (*floats, *histograms):
        pairs = sorted({"__name__": history.name, **history.labels}.items())
        labels = b"".join(
            field(1, field(1, name.encode()) + field(2, value.encode())) for name, value in pairs
        )
        points = (point(history, *pair) for pair in zip(history.times, history.values, strict=True))
        body += field(1, labels + b"".join(points))
    literal = varint(len(body)) + b"\xfc" + struct.pack("<I", len(body) - 1) + body
    headers = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
    requests.post(f"{url}/api/v1/write", data=literal, headers=headers, timeout=60).raise_for_status()


class Proxy:
    """Set `fault(path, params)` to return (status, body[, headers]), "hang", "cut", or None to pass on."""

    def __init__(self, upstream):
        self.upstream = upstream
        self.fault = lambda path, params: None
        self.seen = []
        self.delay = 0.0
        self.running = self.most_at_once = 0
        self.released = threading.Event()
        self._lock = threading.Lock()
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                proxy._handle(self)

            do_POST = do_GET  # noqa: N815

            def log_message(self, *_args):
                pass

        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http://{HOST}:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_error):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()

    def ranges(self):
        return [params for _, path, params in self.seen if path.endswith("/query_range")]

    def _handle(self, handler):
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
        url, handler.body = urlsplit(handler.path), body
        params = {name: values[0] for name, values in parse_qs(f"{url.query}&{body.decode()}").items()}
        with self._lock:
            self.seen.append((handler, url.path, params))
            self.running += 1
            self.most_at_once = max(self.most_at_once, self.running)
        try:
            time.sleep(self.delay)
            fault = self.refusal(handler) or self.fault(url.path, params)
            if fault == "hang":
                self.released.wait(120)
            status, content, *headers = fault if isinstance(fault, tuple) else self.ask(url.path, params)
        finally:
            with self._lock:
                self.running -= 1
        handler.send_response(status)
        for name, value in {"Content-Length": len(content), **(headers[0] if headers else {})}.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def refusal(self, _request):
        """A stand-in that wants credentials returns its (status, body) here."""

    def ask(self, path, params):
        response = requests.get(self.upstream + path[path.index("/api/") :], params=params, timeout=60)
        return response.status_code, response.content
