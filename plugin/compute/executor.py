"""Where heavy work runs: on Dask's workers while they deliver, and otherwise here, by the same functions."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from connectors.errors import UnavailableError
from detectors.parallel import Mapper
from detectors.progress import Progress
from plugin.compute.subprocess import Child, Result, Runner

if TYPE_CHECKING:
    from plugin.compute.dask import DaskJob

log = logging.getLogger(__name__)

# After a failure, work stays here for this long, unless `check` finds the cluster well again.
_AVOID_SECONDS = 300.0
_STOPPED = "was left, as Foreshock is stopping"


class Compute:
    """Runs work on Dask, or locally when Dask fails. Thread-safe.

    Without a scheduler's address, it imports nothing and starts nothing.
    """

    def __init__(self, scheduler: str, local: Mapper = map) -> None:
        self._scheduler, self._local = scheduler, local
        self._avoid_until = self._slow_until = -math.inf
        self._waiting: set[queue.SimpleQueue[str]] = set()
        self._stopped = False

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        """A Mapper. The parts that the workers do not deliver are done here."""
        return self._map(function, items, self._local, None)

    def within(self, seconds: float) -> Mapper:
        """A Mapper for work that someone waits for: the workers get this long, for all its calls together."""
        left = seconds

        def hurried(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
            nonlocal left
            began = time.monotonic()
            if left <= 0 or began < self._slow_until:
                return map(function, items)
            results = self._map(function, items, map, left)
            left -= time.monotonic() - began
            return results

        return hurried

    def runner(self, child: Child) -> Runner:
        """Returns a Runner that trains on a worker, or else in `child`.

        A worker uses a child process too, under the same memory limit, but reports no progress.
        """

        def run(function: Callable[..., Result], *arguments: object, progress: Progress) -> Result:
            if self._usable:
                progress(0.0)
                if results := self._delivered(partial(_in_child, child.megabytes, function), [arguments]):
                    return cast(Result, results[0])
            return child(function, *arguments, progress=progress)

        return run

    def check(self) -> int:
        """Asks the cluster, and returns its number of workers. Raises UnavailableError."""
        job, failure = self._attempt(str, [], None)
        self._avoid_until = time.monotonic() + _AVOID_SECONDS if failure else -math.inf
        if failure and not self._stopped:
            raise UnavailableError(self._sentence(failure))
        return job.workers

    def stop(self) -> None:
        """Ends every wait for the workers, from any thread."""
        self._stopped = True
        for ended in self._waiting.copy():
            ended.put(_STOPPED)

    @property
    def _usable(self) -> bool:
        return bool(self._scheduler) and not self._stopped and time.monotonic() >= self._avoid_until

    def _map(
        self, function: Callable[[Any], Any], items: Iterable[Any], local: Mapper, seconds: float | None
    ) -> Iterable[Any]:
        if not self._usable:
            return local(function, items)
        parts = list(items)
        results = self._delivered(function, parts, seconds) if parts else {}
        rest = iter(local(function, (part for index, part in enumerate(parts) if index not in results)))
        return (results[index] if index in results else next(rest) for index in range(len(parts)))

    def _delivered(
        self, function: Callable[[Any], Any], parts: list[Any], seconds: float | None = None
    ) -> dict[int, Any]:
        job, failure = self._attempt(function, parts, seconds)
        if failure is None:
            self._slow_until = time.monotonic() + _AVOID_SECONDS
            log.info("%s", self._sentence("is too slow for an analysis"))
        elif failure and not self._stopped:
            self._avoid_until = time.monotonic() + _AVOID_SECONDS
            log.warning("%s", self._sentence(failure))
        return job.results.copy()

    def _attempt(
        self, function: Callable[[Any], Any], parts: list[Any], seconds: float | None
    ) -> tuple["DaskJob", str | None]:
        """The job, and why it failed: empty if it did not, and None if time ran out."""
        from plugin.compute.dask import DaskJob

        job = DaskJob(self._scheduler, function, parts)
        ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._waiting.add(ended)
        try:
            if self._stopped:
                return job, _STOPPED
            threading.Thread(target=job.run, args=(ended.put,), name="dask", daemon=True).start()
            return job, ended.get(timeout=seconds)
        except queue.Empty:
            return job, None
        finally:
            job.abandoned = True
            self._waiting.discard(ended)

    def _sentence(self, failure: str) -> str:
        return f"The Dask scheduler at {self._scheduler} {failure}, so the work is done here."


def _in_child(megabytes: int, function: Callable[..., Result], arguments: tuple[object, ...]) -> Result:
    return Child(megabytes)(function, *arguments, progress=lambda _share: None)
