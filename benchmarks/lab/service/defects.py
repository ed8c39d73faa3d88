"""The bugs that the lab can switch on inside a service."""

import contextlib
import mmap
import os
import random
import time
from dataclasses import dataclass, field

from benchmarks.lab.service.clients import Pool

_TICK = 0.25


@dataclass
class Defects:
    delay: float = 0.0  # Seconds that each request waits.
    burn: float = 0.0  # CPU seconds that each request spends.
    failing: float = 0.0  # The share of requests that fail.
    paused: bool = False  # The queue's consumer has let go of it.
    leak_bytes: float = 0.0  # This and the next two are amounts a second.
    leak_descriptors: float = 0.0
    leak_connections: float = 0.0
    _leaked: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def afflict_request(self) -> None:
        time.sleep(self.delay * random.uniform(0.7, 1.3))
        until = time.thread_time() + self.burn
        while time.thread_time() < until:
            sum(range(1000))
        if random.random() < self.failing:
            raise RuntimeError("a bug")

    def keep_leaking(self, pool: Pool | None) -> None:
        """Leaks for ever, and gives everything back whenever no leak is on."""
        while True:
            time.sleep(_TICK)
            if not (self.leak_bytes or self.leak_descriptors or self.leak_connections):
                self._leaked.close()
            if pages := _due(self.leak_bytes / mmap.PAGESIZE):
                memory = mmap.mmap(-1, pages * mmap.PAGESIZE, flags=mmap.MAP_PRIVATE)
                self._leaked.enter_context(memory).write(b"x" * len(memory))
            with contextlib.suppress(OSError):
                for _ in range(_due(self.leak_descriptors)):
                    self._leaked.callback(os.close, os.open(os.devnull, os.O_RDONLY))
                if pool and _due(self.leak_connections):
                    self._leaked.enter_context(pool.connection())


def _due(rate: float) -> int:
    """A whole amount for one tick, which is right on average."""
    return int(rate * _TICK + random.random())
