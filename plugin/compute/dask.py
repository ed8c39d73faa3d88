"""One job on a Dask cluster, over a connection of its own, so that no state outlives an outage."""

import asyncio
import logging
import pickle
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from connectors.errors import UnavailableError
from plugin import __version__

ANSWER_SECONDS = 10.0
"""A scheduler or a worker that is silent for this long is hung."""
_CONNECT_SECONDS = 3.0
_PING_EVERY = 1.0
# Workers that answer, yet finish no part for this long, are taken up by someone else's work.
_STALLED_SECONDS = 900.0


class DaskJob:
    """Maps a function over items on the cluster. `run` blocks, so give it a thread of its own."""

    def __init__(self, address: str, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self._address, self._function, self._items = address, function, items
        self.results: dict[int, Any] = {}
        """By the item's index, as they arrive."""
        self.workers = 0
        self.abandoned = False

    def run(self, on_end: Callable[[str], None]) -> None:
        """Calls `on_end` once, before hanging up: with why the job failed, or with an empty string."""
        try:
            self._check_reachable()
            import distributed
        except ImportError:
            on_end("cannot be used without the extra; install foreshock[dask]")
        except OSError as error:
            on_end(f"cannot be reached ({error.strerror or 'timed out'})")
        else:
            # Dask logs a traceback for each failure that we report in a sentence.
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            asyncio.run(self._session(distributed, on_end))

    def _check_reachable(self) -> None:
        """Raises OSError if the scheduler cannot be reached. Dask would retry until its timeout."""
        target = urlsplit(self._address)
        socket.create_connection((target.hostname, target.port or 0), _CONNECT_SECONDS).close()

    async def _session(self, distributed: Any, on_end: Callable[[str], None]) -> None:
        client = None
        try:
            client = distributed.Client(
                self._address, asynchronous=True, set_as_default=False, timeout=2 * ANSWER_SECONDS
            )
            await asyncio.wait_for(client, ANSWER_SECONDS)
            await self._ping(client)
            await self._work(client)
        except UnavailableError as error:
            on_end(str(error))
        except TimeoutError:
            on_end(f"or one of its workers has not answered for {ANSWER_SECONDS:.0f} s")
        except (Exception, asyncio.CancelledError) as error:
            on_end(f"failed ({type(error).__name__}: {str(error).partition(chr(10))[0][:200]})")
        else:
            on_end("")
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), ANSWER_SECONDS)

    async def _ping(self, client: Any) -> None:
        answers = await asyncio.wait_for(client.run(_version, on_error="return"), ANSWER_SECONDS)
        # A worker that has just died is no fault: the scheduler gives its parts to the others.
        versions = [answer for answer in answers.values() if not isinstance(answer, OSError)]
        if not versions:
            raise UnavailableError("has no workers")
        if any(version != __version__ for version in versions):
            raise UnavailableError(f"has a worker without Foreshock {__version__}")
        self.workers = len(versions)

    async def _work(self, client: Any) -> None:
        # As bytes, since Dask would look into lists and tuples for its own keys. Unlike scattered data,
        # arguments stay with the scheduler, which can therefore repeat a dead worker's parts.
        call = partial(_call, pickle.dumps(self._function, pickle.HIGHEST_PROTOCOL))
        pending = set()
        for index, item in enumerate(self._items):
            part = client.submit(call, pickle.dumps(item, pickle.HIGHEST_PROTOCOL), pure=False)
            pending.add(asyncio.create_task(self._collect(index, part)))
        progressed = time.monotonic()
        try:
            while pending and not self.abandoned:
                done, pending = await asyncio.wait(
                    pending, timeout=_PING_EVERY, return_when=asyncio.FIRST_EXCEPTION
                )
                if failures := [failure for task in done if (failure := task.exception())]:
                    raise failures[0]
                if done:
                    progressed = time.monotonic()
                elif time.monotonic() - progressed > _STALLED_SECONDS:
                    raise UnavailableError(f"has finished nothing for {_STALLED_SECONDS / 60:.0f} minutes")
                else:
                    await self._ping(client)
        finally:
            for task in pending:
                task.cancel()

    async def _collect(self, index: int, part: Any) -> None:
        self.results[index] = await part


def _version() -> str:
    return __version__


def _call(function: bytes, item: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(item))
