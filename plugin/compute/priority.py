"""Pauses other long work while an analysis runs, since all threads share one interpreter lock."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# In a storm one analysis follows another, and the rest must still get on.
_LONGEST_PAUSE = 10.0
# NumPy gives the lock up at every call, and waits this long to get it back from a busy thread. Python's
# default is ten times as much.
_SWITCH_SECONDS = 0.0005


class Precedence:
    def __init__(self) -> None:
        self._free = threading.Event()
        self._free.set()

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Holds up all who call `give_way` until the block ends. For one thread at a time."""
        usual = sys.getswitchinterval()
        self._free.clear()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            yield
        finally:
            sys.setswitchinterval(usual)
            self._free.set()

    def give_way(self) -> None:
        """Waits until no analysis runs, for ten seconds at most."""
        self._free.wait(_LONGEST_PAUSE)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """A Mapper that gives way before each part."""
        for item in items:
            self.give_way()
            yield function(item)
