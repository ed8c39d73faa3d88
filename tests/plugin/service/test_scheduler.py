import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

from connectors.errors import UnavailableError
from plugin.demo.harness.loopback import wait_for
from plugin.publish.metrics import Metrics
from plugin.service import scheduler
from plugin.service.scheduler import Tasks

HOUR = 3600


@pytest.fixture
def metrics():
    return Metrics()


@pytest.fixture
def tasks(metrics):
    tasks = Tasks(metrics)
    tasks.start()
    yield tasks
    tasks.stop(0)


def until(probe):
    return wait_for(probe, "the task", 60, 0.005)


def test_a_wake_up_during_a_run_is_not_lost_and_a_hung_task_holds_up_no_other(tasks):
    entered, release = threading.Event(), threading.Event()

    def hang():
        entered.set()
        release.wait(60)

    hung = tasks.every("hung", HOUR, hang)
    assert entered.wait(60)
    hung.wake()
    busy = tasks.every("busy", HOUR, lambda: 0.0)
    until(lambda: busy.runs > 50)
    assert hung.runs == 0
    release.set()
    until(lambda: hung.runs == 2)


def test_health_stays_down_while_one_replica_is_and_recovers_when_that_goes(tasks, metrics):
    def down():
        raise UnavailableError("Down.")

    def healthy():
        return metrics.registry.get_sample_value("foreshock_task_healthy", {"task": "alertmanager"})

    bad, seen = tasks.every("alertmanager", 0.01, down, of="b"), []
    until(lambda: bad.runs > 1)
    tasks.every("alertmanager", 0.01, lambda: seen.append(healthy()), of="a")
    until(lambda: len(seen) > 10)
    assert (set(seen), tasks.problems()) == ({0}, {"alertmanager b": "Down."})
    tasks.remove(bad)
    until(healthy)


def test_tasks_go_on_after_the_clock_steps_back(tasks, monkeypatch):
    task = tasks.every("polling", HOUR, lambda: None)
    tasks.every("other", 0.02, lambda: None)
    until(lambda: task.job.next_run_time > datetime.now(UTC) + timedelta(minutes=1) and task.runs)
    before, real = task.runs, time.time
    monkeypatch.setattr(scheduler.time, "time", lambda: real() - 600)
    until(lambda: task.runs > before)
