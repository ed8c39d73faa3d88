"""Runs a function in a child process: on one thread, at low priority, and under a memory limit.

JAX never gives memory back, and must not share a process with the service that enriches pages. The two ends
exchange pickles over pipes that only they hold.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Protocol, TypeVar, cast

from connectors.errors import ServerError
from detectors.progress import Progress

Result = TypeVar("Result")

ONE_THREAD = {
    "JAX_PLATFORMS": "cpu",
    "NPROC": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}
# At 19 a busy machine would starve it; at 10 it gets a tenth of a contested core.
_NICENESS = 10
_WATCH_SECONDS = 0.05
_EXIT_OVER_LIMIT = 3


class TrainingError(ServerError):
    """The training process ended without a result."""


class Runner(Protocol):
    """Calls `function(*arguments, progress)` somewhere. The function and its arguments are picklable."""

    def __call__(self, function: Callable[..., Result], *arguments: object, progress: Progress) -> Result: ...


class Child:
    """A Runner that starts a process for each call."""

    def __init__(self, memory_megabytes: int) -> None:
        self.megabytes = memory_megabytes
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self.peak_megabytes = 0.0
        """Of the last call; 0 where the system does not tell."""

    def stop(self) -> None:
        """Ends the running call and every later one, from any thread."""
        self._stopped = True
        if process := self._process:
            process.kill()

    def __call__(self, function: Callable[..., Result], *arguments: object, progress: Progress) -> Result:
        # With -P and our own path, the child imports what we did, and nothing from the working directory.
        command = [sys.executable, "-P", "-m", __name__, str(self.megabytes)]
        root = str(Path(__file__).parents[2])
        path = os.pathsep.join(filter(None, (root, os.environ.get("PYTHONPATH"))))
        environment = {**os.environ, **ONE_THREAD, "PYTHONPATH": path}
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        self._process = process
        requests, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
                if self._stopped:
                    process.kill()
                _send(requests, (function, arguments))
                while isinstance(message := pickle.load(answers), float):
                    progress(message)
                result: Result
                result, failure, self.peak_megabytes = message
                if failure:
                    raise TrainingError(f"Training failed: {failure}.")
                return result
            raise TrainingError(self._explain(process.wait()))
        finally:
            process.kill()
            with suppress(BrokenPipeError), process:
                self._process = None
            process.wait()

    def _explain(self, status: int) -> str:
        if self._stopped:
            return "Training was stopped."
        if status == _EXIT_OVER_LIMIT:
            return (
                f"Training needed more than {self.megabytes:,} MB; "
                "raise predict.memory_megabytes or lower predict.signals."
            )
        if status < 0:
            return f"Training was ended by signal {-status}; check that it has {self.megabytes:,} MB to use."
        return f"Training ended with status {status}."


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _peak_megabytes() -> float:
    """Returns this process's peak resident memory, or 0 where /proc does not tell.

    getrusage would count the parent's memory too, and an address-space limit keeps JAX from starting.
    """
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) / 1024
    return 0.0


def _watch(megabytes: int, parent: int) -> None:
    while os.getppid() == parent and _peak_megabytes() <= megabytes:
        time.sleep(_WATCH_SECONDS)
    os._exit(_EXIT_OVER_LIMIT)


def _serve(megabytes: int) -> None:
    os.nice(_NICENESS)
    # Ctrl-C reaches the parent too, which ends us without a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # When a container runs out of memory, the kernel is to take us and spare the service.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_watch, args=(megabytes, os.getppid()), daemon=True).start()
    # Whatever a library prints must not land among the pickles.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(BrokenPipeError, EOFError):
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
            result, failure = function(*arguments, lambda share: _send(answers, float(share))), ""
        except Exception as error:
            result, failure = None, f"{type(error).__name__}: {error}"
        _send(answers, (result, failure, _peak_megabytes()))
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
