"""Background work, on APScheduler. A task that fails is logged, counted and run again, and harms no other."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from apscheduler.events import EVENT_JOB_EXECUTED, EVENT_JOB_SUBMITTED
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.background import BackgroundScheduler

from connectors.errors import InputError, ServerError
from plugin.publish.metrics import Metrics

log = logging.getLogger(__name__)

# A lasting failure is repeated in the log this often.
_REPEAT_SECONDS = 600.0
# A paced task takes at most these shares of a core: when it is woken, and when it only looks for news.
_WOKEN_SHARE, _IDLE_SHARE = 0.1, 0.01
_LONGEST_REST, _LONGEST_IDLE = 3.0, 5.0
_CLOCK_STEP = 1.0

Work = Callable[[], float | None]


class PostponedError(Exception):
    """The work waits before it tries again, so whatever came of its last run stands."""


class Task:
    """One job of the scheduler, and what came of its last run.

    `work` may return the seconds after which it wants to run next. A `paced` task runs less often the
    more CPU time it takes, which keeps thousands of alerts from starving the analysis.
    """

    def __init__(
        self, name: str, seconds: float, work: Work, paced: bool, after_run: Callable[["Task", bool], None]
    ) -> None:
        self.name = name
        self.problem = ""
        """Why the last run failed; empty after a success."""
        self.submissions = self.runs = 0
        self.job: Any = None
        self._seconds, self._work, self._paced, self._after_run = seconds, work, paced, after_run
        self._running = threading.Lock()
        self._woken = self._stopped = False
        self._due = self._rested = self._logged_at = 0.0
        self._failed_at = -math.inf

    def wake(self) -> None:
        """Runs it as soon as it has rested; if it is running, once more after that."""
        self._woken = True
        if not self._running.locked():
            self.reschedule()

    @property
    def is_running(self) -> bool:
        return self._running.locked()

    def failed_within(self, seconds: float) -> bool:
        return time.monotonic() - self._failed_at <= seconds

    def reschedule(self) -> None:
        """Tells APScheduler when the task is next due."""
        if self._stopped:
            return
        wait = (self._rested if self._woken else self._due) - time.monotonic()
        with suppress(JobLookupError):
            self.job.modify(next_run_time=datetime.now(UTC) + timedelta(seconds=max(wait, 0.0)))

    def run(self) -> None:
        with self._running:
            if self._stopped:
                return
            self._woken = False
            began, cpu_before = time.monotonic(), time.thread_time()
            pause = self._attempt()
            cpu = time.thread_time() - cpu_before if self._paced else 0.0
            now = time.monotonic()
            self._rested = now + min(cpu / _WOKEN_SHARE - cpu, _LONGEST_REST)
            idle = began + max(self._seconds, min(cpu / _IDLE_SHARE, _LONGEST_IDLE))
            self._due = max(idle if pause is None else now + pause, self._rested)
            self.runs += 1
        self._after_run(self, self._failed_at >= began)

    def stop(self, patience: float = 0.0) -> None:
        """Keeps it from running again, and waits up to `patience` seconds for a run that is under way."""
        self._stopped = True
        if self._running.acquire(timeout=max(patience, 0.0)):
            self._running.release()

    def _attempt(self) -> float | None:
        try:
            pause = self._work()
        except PostponedError:
            return None
        except Exception as error:
            self._failed(error)
            return None
        if self.problem:
            log.info("%s: works again.", self.name)
        self.problem = ""
        return pause

    def _failed(self, error: Exception) -> None:
        expected = isinstance(error, InputError | ServerError | OSError)
        problem = str(error) if expected else f"unexpected {type(error).__name__}"
        if isinstance(error, MemoryError):
            expected, problem = True, "Foreshock is out of memory; raise its limit, or lower budget.signals."
        if problem != self.problem or time.monotonic() - self._logged_at > _REPEAT_SECONDS:
            self._logged_at = time.monotonic()
            log.warning("%s: %s", self.name, problem, exc_info=None if expected else error)
        self.problem, self._failed_at = problem, time.monotonic()


class Tasks:
    """Runs the background tasks. Each has its own executor, so a hung server holds up only its task."""

    def __init__(self, metrics: Metrics, gate: Callable[[str, Work], Work] = lambda _, work: work) -> None:
        """`gate` is given each task's name and work, and returns what is run in its place."""
        self._metrics, self._gate = metrics, gate
        self._tasks: dict[str, tuple[Task, Any]] = {}
        # It would warn of every run that outlasts its interval, which here is usual.
        scheduler_log = logging.getLogger("apscheduler.scheduler")
        scheduler_log.setLevel(logging.ERROR)
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            jobstores={"default": _ClockProofJobStore()},
            job_defaults={"coalesce": True, "misfire_grace_time": None},
        )
        self._scheduler.add_listener(self._follow, EVENT_JOB_SUBMITTED | EVENT_JOB_EXECUTED)

    def every(self, name: str, seconds: float, work: Work, *, paced: bool = False, of: str = "") -> Task:
        """Runs `work` at start, and then this often. Tasks that share a name differ in what they are `of`."""
        key, task = f"{name} {of}".strip(), Task(name, seconds, self._gate(name, work), paced, self._export)
        executor = ThreadPoolExecutor(1, {"thread_name_prefix": name})
        self._scheduler.add_executor(executor, key)
        task.job = self._scheduler.add_job(
            task.run, "interval", seconds=seconds, id=key, executor=key, next_run_time=None
        )
        self._tasks = self._tasks | {key: (task, executor)}
        self._metrics.task_failures.labels(name)
        task.wake()
        return task

    def remove(self, task: Task) -> None:
        key = task.job.id
        executor = self._tasks[key][1]
        self._tasks = {other: entry for other, entry in self._tasks.items() if other != key}
        task.stop()
        task.job.remove()
        self._scheduler.remove_executor(key, shutdown=False)
        executor.shutdown(wait=False)

    def wake_all(self) -> None:
        for task, _ in self._tasks.values():
            task.wake()

    def problems(self) -> dict[str, str]:
        return {key: task.problem for key, (task, _) in self._tasks.items() if task.problem}

    @property
    def busy(self) -> bool:
        """Whether any task is in the middle of a run."""
        return any(task.is_running for task, _ in self._tasks.values())

    def start(self) -> None:
        self._scheduler.start()

    def stop(self, drain_seconds: float) -> None:
        """Lets running work finish, for at most this long."""
        deadline = time.monotonic() + drain_seconds
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        for task, _ in self._tasks.values():
            task.stop()
        for task, _ in self._tasks.values():
            task.stop(deadline - time.monotonic())

    def _follow(self, event: Any) -> None:
        """Sets a task's next run once APScheduler has set its own and the run is over, in either order."""
        if entry := self._tasks.get(event.job_id):
            task = entry[0]
            task.submissions += event.code == EVENT_JOB_SUBMITTED
            if task.runs >= task.submissions:
                task.reschedule()

    def _export(self, task: Task, failed: bool) -> None:
        if failed:
            self._metrics.task_failures.labels(task.name).inc()
        failing = any(other.problem for other, _ in self._tasks.values() if other.name == task.name)
        self._metrics.task_healthy.labels(task.name).set(not failing)


class _ClockProofJobStore(MemoryJobStore):  # type: ignore[misc]
    """Makes all jobs due when the wall clock steps back.

    APScheduler goes by that clock, and would wait for as long as it stepped.
    """

    def __init__(self) -> None:
        super().__init__()
        self._offset = time.time() - time.monotonic()

    def get_due_jobs(self, now: datetime) -> Any:
        before, self._offset = self._offset, time.time() - time.monotonic()
        if self._offset < before - _CLOCK_STEP:
            for job in self.get_all_jobs():
                job.modify(next_run_time=now)
        return super().get_due_jobs(now)
