"""The service's predictor on a clock of the test's own. Histories are short, so the models are baselines."""

import logging
import math
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from benchmarks.common import in_this_process
from connectors.alert import Alert
from connectors.errors import UnavailableError
from connectors.frame import Frame, Signal
from plugin.compute.subprocess import TrainingError
from plugin.config import Settings
from plugin.demo.harness.servers import BackfillSeries
from plugin.incidents.model import Incident
from plugin.incidents.repository import IncidentRepository
from plugin.publish.prediction import PredictionSeries, WarningSender, warning_alerts
from plugin.service.jobs import predict as early_warnings
from plugin.service.jobs.predict import MODEL_FILE, EarlyWarnings
from plugin.service.jobs.training_data import TrainingData
from plugin.service.runtime import opened
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.store.database import Store
from tests.support.early_warnings import MEMORY, MIB, SIGNALS, STEP, at, healthy, leaking, observation_of


class World:
    """Stands in for the watcher, Prometheus and Grafana."""

    ready = True

    def __init__(self, folder, store):
        self.folder, self.store = folder, store
        self.values, self.step, self.silent_from = leaking(250, onset=110)[[0, 3]], 0, None
        self.regions, self.trainings, self.failure = {}, 0, None
        self.lag = 0
        self.restart()

    def restart(self, **predict):
        settings = Settings(data=self.folder, predict=predict)
        data = SimpleNamespace(coarse_labels=lambda *_: [], in_detail=lambda frame, lead: frame)
        self.incidents = IncidentRepository(self.store)
        self.warnings = EarlyWarnings(
            settings,
            self,
            self.incidents,
            self.store,
            data,
            self.run,
            self,
            lambda: at(self.step + self.lag),
        )
        self.registry = CollectorRegistry()
        self.registry.register(PredictionSeries(self.warnings.outlook))

    def history(self, _signals=None, seconds=math.inf):
        held = observation_of(self.values[:, : (self.silent_from or self.step) + 1], SIGNALS[::3])
        return replace(held, frame=held.frame.between(held.frame.times[-1] - seconds, math.inf))

    def put(self, key, regions):
        self.regions[key] = regions

    def run(self, function, *arguments, progress):
        self.trainings += 1
        if self.failure:
            raise self.failure
        return in_this_process(function, *arguments, progress=progress)

    def until(self, last):
        for self.step in range(self.step + 1, last + 1):  # noqa: B020
            self.warnings.train_when_due()
            self.warnings.score()

    def metric(self, name, **labels):
        return self.registry.get_sample_value(f"foreshock_{name}", labels)

    @property
    def warns(self):
        return self.metric("prediction_warning", component="orders", signal=MEMORY) == 1

    @property
    def trained_until(self):
        return self.metric("predictor_trained_timestamp_seconds")


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


@pytest.fixture
def world(tmp_path, store):
    return World(tmp_path, store)


def test_it_waits_for_sixty_steps_and_trains_again_as_history_grows(world):
    world.until(58)
    assert (world.trained_until, world.metric("prediction_score")) == (None, None)
    world.until(88)
    assert world.trained_until == at(59)
    assert world.metric("prediction_score") < 1
    assert world.metric("predictor_false_warnings_per_day") == 0
    world.until(89)
    assert (world.trained_until, world.trainings) == (at(89), 2)


def test_a_restart_does_not_bring_training_forward_where_history_lags_behind_the_clock(world):
    world.lag = 10
    world.restart()
    world.until(60)
    world.restart()
    world.until(88)
    assert (world.trained_until, world.trainings) == (at(59), 1)
    world.until(89)
    assert (world.trained_until, world.trainings) == (at(89), 2)


def test_a_warning_names_its_signal_survives_a_restart_and_ends(world):
    world.values[0, 145:] = world.values[0, :105]
    world.restart(train_every="30d")
    world.step = 99
    world.until(144)
    assert world.warns
    world.restart(train_every="30d")
    assert world.warns
    world.until(175)
    assert world.trainings == 1, "trouble under way is not learnt"
    world.until(185)

    assert not world.warns
    ((region,),) = world.regions.values()
    assert at(110) < region.start < at(144) < region.end < at(155)
    assert region.lines[0] == "Early warning: orders"
    assert region.lines[1].startswith("orders: memory rose from 400 to ")
    assert region.lines[1].endswith(MEMORY)


def test_a_young_installation_gives_the_time_left_and_says_that_its_model_is_silent(world):
    world.values = leaking(250, onset=0, rate=8 * MIB)[[0, 3]]
    world.until(40)
    outlook = world.warnings.outlook()
    assert (world.trainings, outlook.model, outlook.limit_count) == (0, None, 1)
    assert outlook.silence == "it has 3.3 h of history, and needs 4h"
    assert world.metric("predictor_silent") == 1
    full = world.metric("prediction_limit_timestamp_seconds", component="orders", signal=MEMORY)
    assert full == pytest.approx(at((1_024 - 400) / 8), abs=3 * STEP)
    (alert,) = warning_alerts(outlook, {}, 0.0)
    assert "at this pace it reaches 1 GiB in " in alert.annotations["summary"]
    assert "record" not in alert.annotations["description"]
    world.until(86)
    assert not world.warns, "past its threshold, the user's alert speaks"


def test_a_model_that_fails_its_validation_is_silent_unless_more_is_allowed(world, caplog):
    world.values = healthy(250)[[0, 3]]
    world.values[1, 88:99] *= 3
    world.values[1, 105:] *= 9
    world.step = 99
    world.until(130)
    outlook = world.warnings.outlook()
    assert outlook.silence.startswith("it failed its validation, with 1 false warning in ")
    assert (outlook.warnings, world.metric("prediction_score")) == ([], None)
    assert "The model stays silent, because it failed" in caplog.text
    world.restart(max_false_warnings_per_day=100)
    world.until(132)
    assert (len(world.warnings.outlook().warnings), world.metric("predictor_silent")) == (1, 0)


@pytest.mark.parametrize(("incident", "warnings"), [(False, 1), (True, 0)])
def test_what_an_incident_causes_is_no_warning_while_it_is_open_or_just_after(world, incident, warnings):
    world.values = healthy(250)[[0, 3]]
    world.values[1, 110:135] *= 9
    world.step = 99
    world.until(111)
    alert = Alert({"alertname": "Slow"}, at(110), fired_at=at(111), places=("checkout",))
    opened_one = [Incident(id="one", started_at=at(110), alerts=[alert])] if incident else []
    world.incidents.advance(lambda _: opened_one)
    world.until(135)
    world.incidents.advance(lambda _: [])
    world.until(170)
    assert len(world.regions) == warnings


def test_a_change_that_stays_becomes_normal(world):
    world.values[0, 110:] = 2 * world.values[0, 0]
    world.step = 99
    world.until(195)
    assert world.warns
    world.until(238)
    assert not world.warns


def test_a_worse_model_is_turned_down_and_the_file_kept(world, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    world.until(60)
    before = (world.folder / MODEL_FILE).read_bytes()
    monkeypatch.setattr(early_warnings, "objection", lambda *_: "it warns falsely")
    world.until(100)
    assert (world.trained_until, world.trainings) == (at(59), 2)
    assert (world.folder / MODEL_FILE).read_bytes() == before
    assert "the new one is worse: it warns falsely" in caplog.text


@pytest.mark.parametrize("damaged", [False, True])
def test_a_damaged_file_or_changed_settings_bring_a_new_model(world, damaged):
    world.until(60)
    if damaged:
        (world.folder / MODEL_FILE).write_bytes(b"half a model")
    world.restart(**({} if damaged else {"signals": 50}))
    world.until(62)
    assert world.trained_until == at(61)


def test_a_failed_training_stays_a_problem_and_is_tried_again_after_an_hour(world):
    world.failure = TrainingError("out of memory")
    for world.step in range(70, 82):
        with pytest.raises(TrainingError):
            world.warnings.train_when_due()
    assert world.trainings == 1
    world.failure = None
    world.until(82)
    assert world.trained_until == at(82)


def test_the_score_is_withdrawn_when_readings_stop(world):
    world.until(70)
    world.silent_from = 70
    world.until(77)
    assert world.metric("prediction_score") is None


def test_a_standby_takes_up_the_leaders_model_and_goes_on_with_its_warning(world):
    standby = world.warnings
    world.restart()
    world.step = 99
    world.until(144)
    warning = world.warnings.outlook().warnings[0]
    assert not standby.outlook().warnings
    standby.reload()
    world.warnings = standby
    world.until(146)
    (taken_up,) = standby.outlook().warnings
    assert taken_up.start == warning.start < warning.end < taken_up.end
    assert len(world.regions) == 1


def test_alerts_are_sent_once_resolved_at_the_end_and_a_dead_replica_holds_up_no_other(world):
    def dead(_):
        raise UnavailableError("down")

    posted = []
    replicas = [
        SimpleNamespace(endpoint=SimpleNamespace(url=url), post=post)
        for url, post in (("dead", dead), ("alive", posted.extend))
    ]
    sender = WarningSender(
        world.warnings.outlook, lambda: replicas, lambda: {"region": "eu"}, lambda: at(world.step)
    )
    world.values[0, 145:] = world.values[0, :105]
    world.step = 99
    world.until(144)
    for _ in range(2):
        with pytest.raises(UnavailableError):
            sender.send()
    world.until(185)
    sender.send()
    firing, resolved = posted
    assert firing.labels == resolved.labels
    assert {"severity": "info", "foreshock": "warning", "region": "eu"}.items() <= firing.labels.items()
    assert (firing.ends_at, resolved.ends_at) == (at(144) + 240, at(185))


@pytest.mark.parametrize(
    ("options", "tasks"),
    [
        ({}, {"training", "prediction"}),
        ({"predict": {"enabled": False, "send_alerts": True}}, set()),
        ({"predict": {"send_alerts": True}}, {"training", "prediction", "warning_alerts"}),
        ({"predict": {"send_alerts": True}, "dry_run": True}, {"training", "prediction"}),
    ],
)
def test_it_is_on_by_default_and_sends_alerts_only_when_told(tmp_path, options, tasks):
    with opened(Settings(data=tmp_path, prometheus={"url": "http://127.0.0.1:1"}, **options)) as runtime:
        value = runtime.metrics.registry.get_sample_value
        names = ("training", "prediction", "warning_alerts")
        assert {
            name for name in names if value("foreshock_task_failures_total", {"task": name}) == 0
        } == tasks


def test_training_reads_past_alerts_and_finer_steps_from_a_real_prometheus(tmp_path, store, make_prometheus):
    times, (memory, *_) = at(np.arange(4_000)), leaking(4_000)
    firing = {"alertstate": "firing", "alertname": "Full"}
    series = [
        BackfillSeries("memory_bytes", {"service": "orders"}, times, memory),
        BackfillSeries("ALERTS", firing, times[2_000:2_011], [1] * 11),
        BackfillSeries("ALERTS", {**firing, "alertname": "Watchdog", "severity": "none"}, times, [1] * 4_000),
    ]
    kept = np.r_[0:3_960:9, 3_960:4_000]
    held = Frame.of(times[kept], (SIGNALS[0], Signal("no query")), np.array([memory[kept]] * 2))

    def data(url, samples):
        settings = Settings(prometheus={"url": url}, budget={"background_samples": samples})
        return TrainingData(
            connect_prometheus(settings), IncidentRepository(store), settings.budget, lambda seconds: False
        )

    with make_prometheus(tmp_path / "prometheus").backfill(series) as server:
        ample, tight = data(server.url, 1_000_000), data(server.url, 1_000)
        ((start, end),) = ample.coarse_labels(times[0], times[-1], [])
        announced = ample.coarse_labels(times[0], times[-1], [(at(1_800), at(2_005)), (at(10), at(20))])
        fine, coarse = ample.in_detail(held, None), tight.in_detail(held, None)

    assert start == pytest.approx(at(1_920), abs=300)
    assert end == pytest.approx(at(2_010), abs=300)
    assert announced == [(at(1_600), end)]
    np.testing.assert_array_equal(fine.values[0], memory)
    assert (fine.step, np.isfinite(fine.values[1]).sum()) == (300, len(held.times))
    assert len(coarse.times) == len(held.times)
    assert coarse.notes == (
        "Trained on steps of 45m: finer ones did not fit into budget.background_samples.",
    )
