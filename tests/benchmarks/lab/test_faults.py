import itertools
import re
from collections import Counter
from typing import get_args

import pytest

from benchmarks.lab.__main__ import UsageError, parser, run
from benchmarks.lab.faults import LEAK_TURNS, Fault, Kind, Leak, in_order, named, replica
from benchmarks.lab.stacks import STACKS


@pytest.fixture(params=STACKS)
def stack(request, tmp_path):
    return STACKS[request.param](tmp_path, "127.20.3")


def accepts(patterns, component):
    return any(re.search(pattern, component) for pattern in patterns)


def test_a_seed_gives_one_order_and_another_seed_another(stack):
    def names(seed):
        return [fault.name for fault in in_order(stack.faults(), seed)]

    assert names(1) == names(1) != names(2)
    assert Counter(names(1)) == {fault.name: fault.times for fault in stack.faults()}


def test_no_fault_follows_itself_and_leaks_have_time_to_grow(stack):
    for seed in range(30):
        order = in_order(stack.faults(), seed)
        assert all(a.name != b.name for a, b in itertools.pairwise(order))
        assert min(turn for turn, fault in enumerate(order) if isinstance(fault, Leak)) >= LEAK_TURNS


def test_an_impossible_order_is_refused():
    with pytest.raises(ValueError, match="too few"):
        in_order([Fault("again", "down", ["x"], "", lambda: None, times=2)], 1)


@pytest.mark.parametrize(
    ("component", "right"),
    [
        ("redis", True),
        ("redis-server", True),
        ("redis-exporter/127.20.3.4:9121", True),
        ("cache/127.20.3.4:9121", True),
        ("127.20.3.4:6379", True),
        ("cache/127.20.3.42:9121", False),
        ("rediscovery", False),
        ("blackbox/127.20.3.4:6379", False),
        ("process-exporter/127.20.3.4:9256", False),
        ("", False),
    ],
)
def test_an_answer_is_any_fair_name_but_never_a_reporter(component, right):
    assert accepts([named("redis", "127.20.3.4")], component) is right


def test_a_replica_is_named_by_itself_or_its_service_but_not_by_its_peer():
    patterns = replica("web", "127.20.3.22")
    assert accepts(patterns, "web/127.20.3.22:8000")
    assert accepts(patterns, "web")
    assert not accepts(patterns, "web/127.20.3.21:8000")


def test_each_answer_accepts_few_of_the_scraped_targets(stack):
    targets = [
        (config["job_name"], target)
        for config in stack.scrape_configs()
        for target in config["static_configs"][0]["targets"]
    ]
    for fault in stack.faults():
        jobs = {job for job, target in targets if accepts(fault.causes, f"{job}/{target}")}
        assert bool(fault.causes) == (fault.kind != "none"), fault.name
        assert len(jobs) <= (2 if fault.kind in ("flood", "slow_path") else 1), fault.name
        assert not any(job.startswith(("blackbox", "process")) for job in jobs), fault.name


def test_each_leak_has_its_own_rule(stack):
    alerts = Counter(fault.alert for fault in stack.faults() if isinstance(fault, Leak))
    assert alerts
    assert alerts <= Counter(rule["alert"] for rule in stack.rules())


def test_the_stacks_cover_every_kind(tmp_path):
    faults = [fault for make in STACKS.values() for fault in make(tmp_path, "127.20.3").faults()]
    # Only root can mount the volume that fills.
    assert {fault.kind for fault in faults} | {"disk_full"} == set(get_args(Kind))
    assert len({fault.name for fault in faults}) == len(faults)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "table-lock"], "--only needs --stack"),
        (["--stack", "nginx-tickets", "--seed", "2", "--only", "table-look"], "no fault table-look"),
        ([], "nginx-tickets exists"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(tmp_path, arguments, message):
    (tmp_path / "nginx-tickets").mkdir()
    with pytest.raises(UsageError, match=message):
        run(parser().parse_args([*arguments, "--out", str(tmp_path)]))
