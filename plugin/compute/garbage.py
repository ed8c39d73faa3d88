"""Moves the service's garbage collection out of polls and analyses, to moments when nobody waits."""

import gc
import time

_NEW_OBJECTS = 100_000
"""More than a list of 5,000 alerts or a large server's answer holds. Python's default is 700."""
_FULL_EVERY = 300.0


def collect_rarely() -> None:
    """Keeps Python from searching for cycles while an answer is parsed, whose objects are soon freed anyway.

    A `GarbageCollector` must then run regularly, since a few objects in a cycle can hold large arrays.
    """
    gc.set_threshold(_NEW_OBJECTS)


class GarbageCollector:
    def __init__(self) -> None:
        self._full_due = time.monotonic() + _FULL_EVERY

    def collect(self) -> None:
        """Frees the cycles among new objects, and every five minutes those among all."""
        is_full = time.monotonic() >= self._full_due
        gc.collect(2 if is_full else 1)
        if is_full:
            self._full_due = time.monotonic() + _FULL_EVERY
