"""Which disks, queues and pools keep their history on a server that has too many."""

from connectors.frame import Signal
from plugin.catalog import load
from plugin.signals.prometheus.filling_resources import fullest

METRICS = {
    "free": ("disk", "kubelet_volume_stats_available_bytes"),
    "size": ("limit", "kubelet_volume_stats_capacity_bytes"),
    "open": ("pool", "process_open_fds"),
    "most": ("limit", "process_max_fds"),
    "queue": ("queue", "celery_queue_length"),
    "memory": ("memory", "process_resident_memory_bytes"),
}


def kept(levels, room, held=()):
    """`levels` are by `component.metric`."""
    parts = [(id_, *id_.split(".")) for id_ in levels]
    found = [(METRICS[key][0], Signal(id_, METRICS[key][1], component=name)) for id_, name, key in parts]
    return fullest(found, levels, load(), room, held)


def test_the_fullest_volume_is_the_one_with_the_least_share_free():
    assert kept({"a.free": 5, "a.size": 10, "b.free": 50, "b.size": 1000}, 1) == {"b.free"}


def test_a_pool_comes_with_its_limit_and_only_once_it_is_in_use():
    levels = {"a.open": 900, "a.most": 1024, "b.open": 900, "b.most": 65_536, "c.open": 900, "c.memory": 1}
    assert kept(levels, 10) == {"a.open", "a.most"}
    assert kept(levels, 1) == set()


def test_many_volumes_leave_room_for_the_longest_queue():
    levels = {f"v{n}.free": 1 + n for n in range(9)} | {"short.queue": 3, "long.queue": 300}
    assert kept(levels, 3) == {"v0.free", "v1.free", "long.queue"}


def test_a_signal_with_history_makes_way_only_for_a_much_fuller_one():
    assert kept({"old.queue": 100, "new.queue": 150}, 1, held={"old.queue"}) == {"old.queue"}
    assert kept({"old.queue": 100, "new.queue": 250}, 1, held={"old.queue"}) == {"new.queue"}
