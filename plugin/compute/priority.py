"""An analysis goes first. Threads share one interpreter lock, so other long work pauses between its parts."""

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
        """For one thread at a time."""
        usual = sys.getswitchinterval()
        self._free.clear()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            yield
        finally:
            sys.setswitchinterval(usual)
            self._free.set()

    def give_way(self) -> None:
        self._free.wait(_LONGEST_PAUSE)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """A Mapper that gives way before each part."""
        for item in items:
            self.give_way()
            yield function(item)
