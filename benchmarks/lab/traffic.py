"""The users of a stack, and the network between two of its services. Neither exports metrics."""

import contextlib
import http.client
import math
import random
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Self

from benchmarks.lab.processes import split

_PATIENCE = 4.0
# Traffic swells and ebbs by this share, over this many seconds.
_SWELL, _PERIOD = 0.2, 660.0


@contextlib.contextmanager
def repeating(action: Callable[[], object], pause: Callable[[], float]) -> Iterator[None]:
    """Calls `action` in the background, again and again."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(pause()):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def users(address: str, rates: Mapping[str, float], seed: int) -> contextlib.AbstractContextManager[None]:
    """Requests each path at its rate a second. Like people, they do not wait for each other."""
    chance, began = random.Random(seed), time.monotonic()

    def arrive() -> None:
        [path] = chance.choices(list(rates), list(rates.values()))
        threading.Thread(target=request, args=(address, path), daemon=True).start()

    def pause() -> float:
        swell = 1 + _SWELL * math.sin(2 * math.pi * (time.monotonic() - began) / _PERIOD)
        return chance.expovariate(swell * sum(rates.values()))

    return repeating(arrive, pause)


def request(address: str, path: str) -> int | None:
    """The response's status, or None without one."""
    with contextlib.closing(http.client.HTTPConnection(address, timeout=_PATIENCE)) as connection:
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            response.read()
        except (OSError, http.client.HTTPException):
            return None
        return response.status


class Link(socketserver.ThreadingTCPServer):
    """Relays TCP to `target`, and can delay what is sent there."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 128

    def __init__(self, address: str, target: str) -> None:
        super().__init__(split(address), socketserver.BaseRequestHandler)
        self.address, self._target, self._delay = address, target, 0.0

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        self.shutdown()
        self.server_close()

    @contextlib.contextmanager
    def delayed(self, seconds: float) -> Iterator[None]:
        self._delay = seconds
        try:
            yield
        finally:
            self._delay = 0.0

    def finish_request(self, request: socket.socket, _client: object) -> None:  # type: ignore[override]
        with contextlib.suppress(OSError), socket.create_connection(split(self._target)) as far:
            back = threading.Thread(target=_pump, args=(far, request, lambda: 0.0), daemon=True)
            back.start()
            _pump(request, far, lambda: self._delay * random.uniform(0.7, 1.3))
            back.join()


def _pump(source: socket.socket, sink: socket.socket, delay: Callable[[], float]) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            time.sleep(delay())
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
