"""A service's database pool, cache and queue. Each service imports only the drivers that it uses."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.lab.service.telemetry import Config

_TIMEOUT = 1.0
_STATEMENT_TIMEOUT = 2.5
_CONNECTION_LIFETIME = 10.0


def connect(database: Config) -> Any:
    """A DB-API connection in autocommit mode."""
    host, port = database.get("via") or (database["host"], database["port"])
    common = {"host": host, "port": port, "user": database["user"], "autocommit": True, "connect_timeout": 2}
    if database["system"] == "postgresql":
        import psycopg

        return psycopg.connect(dbname=database["name"], **common)
    import pymysql

    patience = database.get("timeout", _STATEMENT_TIMEOUT + 0.5)
    return pymysql.connect(database=database["name"], read_timeout=patience, ssl_disabled=True, **common)


class Pool:
    size = 6

    def __init__(self, database: Config) -> None:
        self._database = database
        self._free = threading.Semaphore(self.size)
        self._idle: list[tuple[Any, float]] = []
        self.used: set[object] = set()
        self.waiting: set[object] = set()

    @contextlib.contextmanager
    def connection(self) -> Iterator[Any]:
        ticket = object()
        self.waiting.add(ticket)
        acquired = self._free.acquire(timeout=_TIMEOUT)
        self.waiting.remove(ticket)
        if not acquired:
            raise TimeoutError("no free connection in the pool")
        self.used.add(ticket)
        try:
            connection, opened = self._take()
            with contextlib.ExitStack() as closing:
                closing.callback(connection.close)
                yield connection
                if time.monotonic() - opened < _CONNECTION_LIFETIME:
                    closing.pop_all()
                    self._idle.append((connection, opened))
        finally:
            self.used.remove(ticket)
            self._free.release()

    def _take(self) -> tuple[Any, float]:
        try:
            return self._idle.pop(0)
        except IndexError:
            return connect(self._database), time.monotonic()


def open_cache(cache: Config) -> Any:
    """A client with `get` and `set`."""
    if cache["system"] == "redis":
        return _redis(cache, _TIMEOUT / 2)
    from pymemcache import PooledClient

    address = (cache["host"], cache["port"])
    return PooledClient(address, connect_timeout=_TIMEOUT / 2, timeout=_TIMEOUT / 2, no_delay=True)


class RedisStream:
    def __init__(self, queue: Config) -> None:
        self._name, self._redis = queue["name"], _redis(queue, 2 * _TIMEOUT)

    def publish(self) -> None:
        self._redis.xadd(self._name, {"at": time.time()})

    def consume(self, handle: Callable[[], None]) -> None:
        import redis

        with contextlib.suppress(redis.ResponseError):
            self._redis.xgroup_create(self._name, "workers", id="0", mkstream=True)
        while True:
            for _, entries in self._redis.xreadgroup("workers", "worker", {self._name: ">"}, 1, 1000):
                handle()
                self._redis.xack(self._name, "workers", entries[0][0])
                self._redis.xdel(self._name, entries[0][0])


class RabbitQueue:
    def __init__(self, queue: Config) -> None:
        self._queue, self._lock = queue, threading.Lock()
        self._publishing: Any = None

    def publish(self) -> None:
        if not self._lock.acquire(timeout=_TIMEOUT):
            raise TimeoutError("the broker has not confirmed an earlier message")
        try:
            channel, self._publishing = self._publishing or self._channel(), None
            channel.basic_publish("", self._queue["name"], b"{}")
            self._publishing = channel
        finally:
            self._lock.release()

    def consume(self, handle: Callable[[], None]) -> None:
        channel = self._channel()
        with channel.connection:
            channel.basic_qos(prefetch_count=5)
            for delivery, _, _ in channel.consume(self._queue["name"]):
                handle()
                channel.basic_ack(delivery.delivery_tag)

    def _channel(self) -> Any:
        import pika

        parameters = pika.ConnectionParameters(self._queue["host"], self._queue["port"], heartbeat=0)
        channel = pika.BlockingConnection(parameters).channel()
        channel.queue_declare(self._queue["name"], durable=True)
        channel.confirm_delivery()
        return channel


def open_queue(queue: Config) -> RedisStream | RabbitQueue:
    return RedisStream(queue) if queue["system"] == "redis" else RabbitQueue(queue)


def _redis(server: Config, timeout: float) -> Any:
    import redis

    url = f"redis://{server['host']}:{server['port']}"
    return redis.Redis.from_url(url, socket_timeout=timeout, socket_connect_timeout=timeout, protocol=2)
