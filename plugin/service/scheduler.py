"""Background work. A task that fails is logged, counted and run again; it never takes another with it."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from connectors.errors import InputError, ServerError
from plugin.publish.metrics import Metrics

log = logging.getLogger(__name__)

# A lasting failure is repeated in the log this often.
_REPEAT_SECONDS = 600.0
_LONGEST_REST = 3.0


class PostponedError(Exception):
    """The work waits before it tries again, so whatever came of its last run stands."""


class Task:
    """Runs `work` on a thread of its own each time it is woken, never twice at once.

    `work` may return the seconds after which it wants to run again without being woken; `retry` is
    that pause after a failure. After a run, it rests for `rest` times the CPU time that the run took,
    which keeps bookkeeping from starving the analysis in a storm.

    The thread is a daemon, unlike those of APScheduler's pool, so that a hung server cannot keep the
    process from ending.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[], float | None],
        metrics: Metrics,
        retry: float | None = None,
        rest: float = 0.0,
    ) -> None:
        self.name = name
        self.problem = ""
        """Why the last run failed; empty after a success."""
        self.runs = 0
        self._work, self._metrics, self._retry = work, metrics, retry
        self._rest = rest
        self._logged_at = 0.0
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._loop, name=name, daemon=True)
        metrics.task_failures.labels(name)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def join(self, seconds: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(seconds, 0.0))

    def _loop(self) -> None:
        pause: float | None = None
        while True:
            self._woken.wait(pause)
            if self._stopping.is_set():
                return
            self._woken.clear()
            began = time.thread_time()
            pause = self._run()
            self._stopping.wait(min(self._rest * (time.thread_time() - began), _LONGEST_REST))

    def _run(self) -> float | None:
        try:
            pause = self._work()
        except PostponedError:
            return self._retry
        except Exception as error:
            self._failed(error)
            return self._retry
        finally:
            self.runs += 1
        if self.problem:
            log.info("%s: works again.", self.name)
        self.problem = ""
        self._metrics.task_healthy.labels(self.name).set(1)
        return pause

    def _failed(self, error: Exception) -> None:
        expected = isinstance(error, InputError | ServerError | OSError)
        problem = str(error) if expected else f"unexpected {type(error).__name__}"
        if problem != self.problem or time.monotonic() - self._logged_at > _REPEAT_SECONDS:
            self._logged_at = time.monotonic()
            log.warning("%s: %s", self.name, problem, exc_info=None if expected else error)
        self.problem = problem
        self._metrics.task_failures.labels(self.name).inc()
        self._metrics.task_healthy.labels(self.name).set(0)


class Tasks:
    """The schedule. APScheduler keeps the time and only wakes the tasks."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._tasks: list[Task] = []
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},
            job_defaults={"coalesce": True, "misfire_grace_time": None},
        )

    def every(self, name: str, seconds: float, work: Callable[[], float | None], rest: float = 0.0) -> Task:
        """Runs `work` at start, and then this often. Add tasks before `start`."""
        task = Task(name, work, self._metrics, rest=rest)
        self._tasks.append(task)
        self._scheduler.add_job(task.wake, "interval", seconds=seconds, next_run_time=datetime.now(UTC))
        return task

    def problems(self) -> dict[str, str]:
        return {task.name: task.problem for task in self._tasks if task.problem}

    def start(self) -> None:
        for task in self._tasks:
            task.start()
        self._scheduler.start()

    def stop(self, drain_seconds: float) -> None:
        """Lets running work finish, for at most this long."""
        deadline = time.monotonic() + drain_seconds
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        for task in self._tasks:
            task.stop()
        for task in self._tasks:
            task.join(deadline - time.monotonic())
