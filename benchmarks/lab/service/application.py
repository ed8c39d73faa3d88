"""The steps of which a service's routes are made."""

import contextlib
import http.client
import logging
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from benchmarks.lab.service.clients import Pool, open_cache, open_queue
from benchmarks.lab.service.defects import Defects
from benchmarks.lab.service.telemetry import Config, Telemetry

HOT_KEYS = [f"item:{number}" for number in range(30)]
ROWS = 300_000
_COLD_SHARE = 0.003
_CALL_TIMEOUT = 3.0


class Application:
    def __init__(self, config: Config, telemetry: Telemetry) -> None:
        self.config, self.telemetry, self.defects = config, telemetry, Defects()
        self.pool = Pool(config["database"]) if "database" in config else None
        self._cache: Any = open_cache(config["cache"]) if "cache" in config else None
        self._queue: Any = open_queue(config["queue"]) if "queue" in config else None
        self._only_one = threading.Lock()
        if pool := self.pool:
            telemetry.pool(pool.size, lambda: len(pool.used), lambda: len(pool.waiting))

    def answer(self, route: str) -> int:
        """Serves the route, and returns the status."""
        began, status = time.monotonic(), 200
        self.telemetry.active(1)
        try:
            self.defects.afflict_request()
            self._run(self.config["routes"][route])
        except Exception as error:
            logging.warning("%s failed: %r", route, error)
            status = 503 if isinstance(error, TimeoutError) else 500
        self.telemetry.active(-1)
        self.telemetry.served(route, status, time.monotonic() - began)
        return status

    def keep_consuming(self) -> None:
        while True:
            try:
                if not self.defects.paused:
                    self._queue.consume(self._handle_message)
            except Exception as error:
                logging.warning("consuming failed: %r", error)
            time.sleep(1)

    def work(self, seconds: float) -> None:
        time.sleep(seconds * random.lognormvariate(0, 0.25))

    def work_alone(self, seconds: float) -> None:
        """Work of which one piece runs at a time, so that the route has a capacity."""
        if not self._only_one.acquire(timeout=1.5):
            raise TimeoutError("overloaded")
        self.work(seconds)
        self._only_one.release()

    def call(self, peer: str, path: str) -> None:
        address, status = random.choice(self.config["peers"][peer]["via"]), None
        with (
            _timed(lambda error, seconds: self.telemetry.called(peer, status, error, seconds)),
            contextlib.closing(http.client.HTTPConnection(address, timeout=_CALL_TIMEOUT)) as connection,
        ):
            connection.request("GET", path)
            status = connection.getresponse().status
        if status != 200:
            raise RuntimeError(f"{peer} answered {status}")

    def query(self, statement: str) -> None:
        assert self.pool
        with (
            self.pool.connection() as connection,
            _timed(lambda error, seconds: self.telemetry.queried(statement, error, seconds)),
            connection.cursor() as cursor,
        ):
            cursor.execute(statement.format(row=random.randrange(1, ROWS)))

    def cached(self, *steps: Sequence[Any]) -> None:
        """Runs the steps unless the cache has their result."""
        key = f"item:{random.random()}" if random.random() < _COLD_SHARE else random.choice(HOT_KEYS)
        hit = False
        with contextlib.suppress(Exception):
            hit = self._cache.get(key) is not None
        self.telemetry.looked_up(hit=hit)
        if not hit:
            self._run(steps)
            with contextlib.suppress(Exception):
                self._cache.set(key, b"x" * 500)

    def publish(self) -> None:
        with _timed(self.telemetry.published):
            self._queue.publish()

    def _handle_message(self) -> None:
        if self.defects.paused:
            raise RuntimeError("a bug")
        began = time.monotonic()
        self._run(self.config["consume"])
        self.telemetry.consumed(time.monotonic() - began)

    def _run(self, steps: Sequence[Sequence[Any]]) -> None:
        for name, *arguments in steps:
            getattr(self, name)(*arguments)


@contextlib.contextmanager
def _timed(report: Callable[[str | None, float], None]) -> Iterator[None]:
    began, failure = time.monotonic(), None
    try:
        yield
    except Exception as error:
        failure = type(error).__name__
        raise
    finally:
        report(failure, time.monotonic() - began)
