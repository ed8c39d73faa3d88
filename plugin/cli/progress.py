"""Says on standard error what a long command is doing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from connectors.safe_text import printable

Progress = Callable[[str], None]

COMPILING = "compiling its numeric code, which only the first run has to do"
_TICK = 0.2
# In a log, news is worth a line only this many seconds apart, and the same news only that many.
_NEWS_EVERY, _REPEAT_EVERY = 2.0, 10.0


class Activity:
    """The latest message, and what has happened since it was given."""

    def __init__(self) -> None:
        self._message = "Starting"
        self._compiling = False
        self._listening = False

    def say(self, message: str) -> None:
        self._message, self._compiling = message, False

    def text(self) -> str:
        # numba is slow to import, so it is listened to only once the work itself has loaded it.
        if not self._listening and "detectors.jit" in sys.modules:
            from detectors.jit import on_compile

            self._listening = True
            on_compile(self._compiles)
        return printable(f"{self._message} ({COMPILING})" if self._compiling else self._message)

    def _compiles(self) -> None:
        self._compiling = True


class LogLines:
    """Writes a line now and then, once the work has taken a while."""

    def __init__(self, write: Progress, clock: Callable[[], float] = time.monotonic) -> None:
        self._write, self._clock = write, clock
        self._began = self._written_at = clock()
        self._written = ""

    def show(self, text: str) -> None:
        now = self._clock()
        if now - self._written_at >= (_REPEAT_EVERY if text == self._written else _NEWS_EVERY):
            self._written, self._written_at = text, now
            self._write(f"{text} [{now - self._began:.0f} s]")


@contextmanager
def showing(write: Progress) -> Iterator[Progress]:
    """A spinner on a terminal, and elsewhere lines through `write`. Both go on while one step takes long."""
    activity, done = Activity(), threading.Event()
    with ExitStack() as stack:
        show = _spinner(stack) if sys.stderr.isatty() else LogLines(write).show

        def tick() -> None:
            while not done.wait(_TICK):
                show(activity.text())

        ticker = threading.Thread(target=tick, name="progress", daemon=True)
        ticker.start()
        stack.callback(ticker.join)
        stack.callback(done.set)
        yield activity.say


def _spinner(stack: ExitStack) -> Progress:
    from rich.console import Console
    from rich.text import Text

    status = stack.enter_context(Console(stderr=True).status("Starting"))
    return lambda text: status.update(Text(text))
