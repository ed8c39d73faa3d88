"""Work on a real Dask scheduler with two worker processes, and without them."""

import json
import logging
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.common import in_this_process
from connectors.errors import InputError, UnavailableError
from detectors.exstream.explain import explain
from detectors.exstream.features import SeriesMatrix
from detectors.prolego import training
from detectors.prolego.selection import select_signals
from detectors.sac_dtw.clusters import find_clusters
from plugin.cli.main import app
from plugin.compute import dask as dask_jobs
from plugin.compute.executor import Compute
from plugin.compute.subprocess import Child
from plugin.config import load_settings
from plugin.config.analysis import AnalysisSettings
from plugin.demo.harness.loopback import HOST, free_port, wait_for
from plugin.workflows.analyze.analysis import learn_graph
from tests.support import dask as dask_kit
from tests.support.observations import CPU, Shop

pytest.importorskip("distributed")

HERE = os.getpid()


def wait_for_workers(scheduler, count):
    def joined():
        try:
            return Compute(scheduler.tcp).check() == count
        except UnavailableError:
            return False

    wait_for(joined, f"{count} workers")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    scheduler = dask_kit.Scheduler(folder / "scheduler")
    workers = [dask_kit.Worker(folder / name, scheduler) for name in "ab"]
    with ExitStack() as stack:
        for server in (scheduler, *workers):
            stack.callback(server.start(wait=False).kill)
        yield SimpleNamespace(scheduler=scheduler, workers=workers)


@pytest.fixture
def cluster(running):
    for worker in running.workers:
        if worker.process.poll() is not None:
            worker.start(wait=False)
    wait_for_workers(running.scheduler, 2)
    running.pids = {worker.process.pid for worker in running.workers}
    return running


def refuse(_function, items):
    assert not list(items), "a part was left to this process"
    return []


@contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def said(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.name == "plugin.compute.executor")


def test_parts_run_on_both_workers_and_come_back_in_order(cluster):
    items = [("key", [n]) for n in range(20)]
    results = list(Compute(cluster.scheduler.tcp).map(dask_kit.where, items))
    assert [item for item, _ in results] == items
    assert {pid for _, pid in results} == cluster.pids


def test_every_method_gives_the_same_result_on_the_workers(cluster):
    remote = Compute(cluster.scheduler.tcp, local=refuse).map
    random = np.random.default_rng(0)

    shop = Shop(history=600)
    for number in range(40):
        shop.add(f"s{number}", CPU, 0.2)
    for step in random.choice(np.arange(-590, -10, 5), 25, replace=False):
        for hop in range(40):
            if hop < 3 or random.random() < 0.2:
                shop.shift(f"s{hop}", CPU, 1, step + min(hop, 3), step + min(hop, 3) + 1)
    learn = partial(learn_graph, shop.observation(), shop.at(0), AnalysisSettings())
    assert learn().edges
    assert learn(remote) == learn()

    values = random.normal(100, random.uniform(1, 5, (700, 1)), (700, 300))
    for row in range(70):
        values[row, 270 + row % 5 :] += 100
    cluster_them = partial(find_clusters, values[:70, :260], values[:70, 260:])
    assert cluster_them().clusters
    assert cluster_them(map=remote) == cluster_them()

    select = partial(select_signals, values, np.ones(300, bool), 50, np.zeros(700))
    assert select(remote).tolist() == select().tolist()

    series = SeriesMatrix(np.arange(300.0), values, np.zeros(values.shape, bool), 1.0)
    here, there = explain(series, 275, 299), explain(series, 275, 299, mapper=remote)
    assert len(here.rows) == 70
    assert (there.rows, there.clauses) == (here.rows, here.clauses)


def test_training_runs_in_a_child_of_a_worker_with_the_same_result(cluster):
    run = Compute(cluster.scheduler.tcp).runner(Child(1_024))
    assert run(dask_kit.parent, 1, progress=print)[1] in cluster.pids
    history = training.prepare(60.0 * np.arange(100), np.random.default_rng(0).normal(10, 1, (3, 100)))
    (there, scores), (here, expected) = (
        runner(training.train, history, progress=print) for runner in (run, in_this_process)
    )
    np.testing.assert_array_equal(scores, expected)
    assert there.validation == here.validation


def test_a_part_that_fails_on_a_worker_is_done_here(cluster, caplog):
    compute = Compute(cluster.scheduler.tcp)
    assert list(compute.map(partial(dask_kit.failing_unless_in, HERE), range(3))) == [0, 1, 2]
    assert "failed (MemoryError: no room), so the work is done here" in said(caplog)
    assert list(compute.map(dask_kit.where, [1])) == [(1, HERE)]
    assert compute.check() == 2
    assert next(iter(compute.map(dask_kit.where, [1])))[1] in cluster.pids


def test_workers_of_another_version_are_not_used(cluster, monkeypatch):
    monkeypatch.setattr(dask_jobs, "__version__", "99")
    with pytest.raises(UnavailableError, match="has a worker without Foreshock 99"):
        Compute(cluster.scheduler.tcp).check()


@pytest.mark.parametrize("hung", ["scheduler", "worker"])
def test_work_goes_on_here_when_the_cluster_hangs(cluster, caplog, monkeypatch, hung):
    monkeypatch.setattr(dask_jobs, "ANSWER_SECONDS", 1.0)
    with frozen(cluster.scheduler if hung == "scheduler" else cluster.workers[0]):
        assert list(Compute(cluster.scheduler.tcp).map(dask_kit.where, [1, 2])) == [(1, HERE), (2, HERE)]
    assert "has not answered for 1 s, so the work is done here" in said(caplog)


def test_an_analysis_and_a_stop_do_not_wait_for_a_hung_scheduler(cluster, caplog, monkeypatch):
    monkeypatch.setattr(dask_jobs, "ANSWER_SECONDS", 600.0)
    caplog.set_level(logging.INFO, "plugin")
    compute = Compute(cluster.scheduler.tcp)
    with frozen(cluster.scheduler):
        began = time.monotonic()
        assert list(compute.within(0.05)(dask_kit.where, [1])) == [(1, HERE)]
        threading.Timer(0.2, compute.stop).start()
        assert list(compute.map(dask_kit.where, [1])) == [(1, HERE)]
        assert time.monotonic() - began < 60
    assert "is too slow for an analysis" in said(caplog)


def test_a_worker_killed_midway_loses_nothing(cluster, tmp_path):
    doomed, survivor = cluster.workers
    work = partial(dask_kit.stuck_in, doomed.process.pid, tmp_path / "begun")
    with ThreadPoolExecutor(1) as pool:
        results = pool.submit(lambda: list(Compute(cluster.scheduler.tcp).map(work, range(8))))
        try:
            wait_for((tmp_path / "begun").exists, "the worker to begin")
        finally:
            doomed.kill()
        assert results.result(90) == [(n, survivor.process.pid) for n in range(8)]


def test_without_workers_work_goes_on_here(running, caplog):
    wait_for(running.scheduler.is_ready, "the scheduler")
    for worker in running.workers:
        worker.kill()
    assert list(Compute(running.scheduler.tcp).map(dask_kit.where, [1])) == [(1, HERE)]
    assert "has no workers, so the work is done here" in said(caplog)


@pytest.mark.parametrize(
    "command",
    [
        ["analyze", "--start", "6600", "--end", "7200"],
        ["explain", "--start", "6600", "--end", "7200"],
        ["predict", "--train-until", "6000"],
    ],
    ids=lambda command: command[0],
)
def test_without_the_scheduler_a_command_answers_the_same_and_says_so_once(command, tmp_path, caplog):
    values = np.random.default_rng(0).normal(10, 1, (120, 2)) + 50 * (np.arange(120) >= 110)[:, None]
    table = np.column_stack([1.7e9 + 60 * np.arange(120), values])
    np.savetxt(tmp_path / "a.csv", table, "%.2f", ",", header="time,latency_seconds,cpu_cores", comments="")
    arguments = [str(1_700_000_000 + int(word)) if word.isdigit() else word for word in command]
    arguments += [str(tmp_path / "a.csv"), "--format", "json"]
    address = f"{HOST}:{free_port()}"
    alone, orphaned = (
        CliRunner().invoke(app, arguments, env=env) for env in ({}, {"FORESHOCK_COMPUTE_SCHEDULER": address})
    )
    assert json.loads(orphaned.stdout) == json.loads(alone.stdout)
    assert said(caplog) == (
        f"The Dask scheduler at tcp://{address} cannot be reached (Connection refused), "
        "so the work is done here."
    )


def test_without_the_extra_the_remedy_is_named(running, monkeypatch):
    wait_for(running.scheduler.is_ready, "the scheduler")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UnavailableError, match=r"install foreshock\[dask\]"):
        Compute(running.scheduler.tcp).check()


@pytest.mark.parametrize(
    "address", ["dask", "http://dask:8786", "tcp://a:b@dask:8786", "dask:99999", "a..b:1"]
)
def test_what_is_no_scheduler_address_is_refused(address):
    with pytest.raises(InputError, match="such as tcp://dask:8786"):
        load_settings(None, {"compute.scheduler": address})
