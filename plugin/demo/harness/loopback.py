"""Small things on loopback: free ports, waiting, a page server, and a pager that records."""

import json
import random
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self, TypeVar

HOST = "127.0.0.1"
# Below the kernel's ephemeral range, so that no outgoing connection takes the port before its server does.
_PORTS = range(12_000, 32_000)

T = TypeVar("T")


def free_port() -> int:
    while True:
        port = random.SystemRandom().choice(_PORTS)
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
            return port


def wait_for(probe: Callable[[], T | None], what: str, deadline: float = 90.0, every: float = 0.1) -> T:
    """The first truthy result of `probe`. Raises TimeoutError."""
    give_up = time.monotonic() + deadline
    while not (found := probe()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"Waited {deadline:.0f} s in vain for {what}.")
        time.sleep(every)
    return found


class TextServer:
    """Answers each request with `answer(path, body)`, as Prometheus text; None gives 503."""

    def __init__(self, answer: Callable[[str, bytes], str | None]) -> None:
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                text = answer(self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))))
                body = (text or "").encode()
                self.send_response(503 if text is None else 200)
                self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_GET  # noqa: N815

            def log_message(self, *_args: Any) -> None:
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

            def handle_error(self, *_args: Any) -> None:
                """A scraper that gives up is no fault of ours."""

        self._server = Server((HOST, 0), Handler)
        self.address = f"{HOST}:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._server.shutdown()
        self._server.server_close()


@dataclass(frozen=True)
class ReceivedPage:
    received: float
    payload: dict[str, Any]


class Pager(TextServer):
    """A webhook receiver that keeps every notification."""

    def __init__(self) -> None:
        super().__init__(self._receive)
        self.pages: list[ReceivedPage] = []

    def _receive(self, _path: str, body: bytes) -> str:
        self.pages.append(ReceivedPage(time.time(), json.loads(body)))
        return "ok"

    def alerts(self, name: str, status: str = "firing") -> list[dict[str, Any]]:
        """Every notified alert of that name, in order of arrival."""
        return [
            alert
            for page in self.pages
            for alert in page.payload.get("alerts", ())
            if alert["labels"].get("alertname") == name and alert["status"] == status
        ]
