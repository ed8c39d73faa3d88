import contextlib
import json

import pytest

from benchmarks import recordings
from benchmarks.lab import experiment
from benchmarks.lab.faults import Fault, Leak
from benchmarks.lab.monitoring import Notification


class World:
    """Stands for both the clock and the monitoring."""

    def __init__(self):
        self.now, self.pages = 1000.0, []

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds

    def active(self):
        return []

    def notifications(self, since):
        return [page for page in self.pages if page.active_at >= since and page.received <= self.now]

    @contextlib.contextmanager
    def paging(self, alert, after):
        self.pages.append(Notification(alert, self.now + after, self.now + after + 20))
        yield


@pytest.fixture
def world(monkeypatch):
    world = World()
    monkeypatch.setattr(experiment, "time", world)
    return world


def recorded(world, order, folder):
    run = experiment.Experiment(world, order, cycle=100)
    run.run()
    run.save(folder)
    return recordings.incidents(folder), json.loads((folder / "unalerted.json").read_text())


def test_an_incident_ends_at_its_first_page_and_a_silent_fault_is_kept_apart(world, tmp_path):
    order = [
        Fault("loud", "down", ["db"], "", lambda: world.paging("Slow", 4)),
        Fault("silent", "cpu", ["web"], "", contextlib.nullcontext),
    ]
    (incident,), unalerted = recorded(world, order, tmp_path)

    assert (incident.name, incident.kind, incident.alert) == ("loud", "down", "Slow")
    assert (incident.injected_at, incident.start, incident.end) == (1000, 1004, 1024)
    assert [(one["name"], one["injected_at"]) for one in unalerted] == [("silent", 1100)]


def test_a_leak_grows_during_other_faults_which_never_take_its_alert(world, tmp_path):
    order = [
        Fault("sudden", "down", ["db"], "", lambda: world.paging("Slow", 30)),
        Leak("early", "memory_leak", ["web"], "", lambda _: world.paging("Memory", 1), "Memory"),
        Leak("punctual", "disk_full", ["node"], "", lambda seconds: world.paging("Disk", seconds), "Disk"),
    ]
    incidents, _ = recorded(world, order, tmp_path)

    assert [(one.alert, one.slow, one.injected_at, one.start) for one in incidents] == [
        ("Slow", False, 1000, 1030),
        ("Memory", True, 1000, 1001),
        ("Disk", True, 1000, 1210),
    ]
