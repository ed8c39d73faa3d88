"""Stands between Foreshock and a real server on loopback, and fails on request."""

import http.client
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from plugin.demo.harness.loopback import HOST, free_port

FAULTS = ("down", "hung", "slow", "429", "500", "503", "html", "cut")


class FaultyProxy:
    def __init__(self, port, fault=None):
        self._target, self._port, self._server = port, free_port(), None
        self.url = f"http://{HOST}:{self._port}"
        self.fault, self.requests = fault, 0

    def fail(self, fault):
        """None heals it."""
        self.fault = fault
        if fault == "down" and self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
        elif fault != "down" and not self._server:
            self._server = ThreadingHTTPServer((HOST, self._port), _Handler)
            self._server.proxy, self._server.handle_error = self, lambda *_: None
            threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def forward(self, method, path, body, headers):
        connection = http.client.HTTPConnection(HOST, self._target, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def __enter__(self):
        self.fail(self.fault)
        return self

    def __exit__(self, *_error):
        self.fail("down")


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy = self.server.proxy
        fault, proxy.requests = proxy.fault, proxy.requests + 1
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if fault == "hung":
            while proxy.fault == "hung":
                time.sleep(0.05)
            return
        if fault == "html":
            status, body = 200, b"<html><body>Scheduled maintenance</body></html>"
        elif fault and fault.isdigit():
            status, body = int(fault), b"upstream trouble"
        else:
            headers = {
                name: self.headers[name] for name in ("Content-Type", "Authorization") if name in self.headers
            }
            status, body = proxy.forward(self.command, self.path, sent, headers)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + 1000 * (fault == "slow")))
        self.end_headers()
        for _ in range(1000 * (fault == "slow")):
            self.wfile.write(b" ")
            time.sleep(0.1 if proxy.fault == "slow" else 0)
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET  # noqa: N815

    def log_message(self, *_args):
        pass
