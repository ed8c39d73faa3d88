from dataclasses import replace

import numpy as np
import pytest

from benchmarks import predict_scenarios
from benchmarks.common import in_this_process
from connectors.errors import InputError
from connectors.frame import Signal
from plugin.config.predict import PredictSettings
from plugin.render.prediction.warnings import describe_drift
from plugin.workflows.predict.replay import replay
from plugin.workflows.predict.scoring import score_now
from plugin.workflows.predict.training import objection, train_model
from tests.support.early_warnings import (
    DEPTH,
    HISTORY,
    LENGTH,
    MEMORY,
    MIB,
    ONSET,
    SIGNALS,
    STEP,
    at,
    healthy,
    leaking,
    observation_of,
    train_on,
    trained,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def replayed(values, model=None, history=HISTORY, **shape):
    return replay(model or trained().model, observation_of(values, **shape), at(history - 1))


def named(prediction):
    return [[drift.id for drift in warning.drifts] for warning in prediction.warnings]


def test_a_leak_is_announced_early_with_its_signal_and_when_it_will_reach_its_threshold():
    (warning,) = replayed(leaking()).warnings
    (drift,) = warning.drifts
    full = ONSET + (1024 - 400) / 2
    assert at(ONSET) < warning.start < at(ONSET + 40)
    assert (drift.id, drift.component, drift.threshold) == (MEMORY, "orders", 1024 * MIB)
    assert drift.reaches_threshold_at == pytest.approx(at(full), abs=50 * STEP)


def test_cutting_off_the_future_leaves_each_warning_unchanged():
    values = leaking(onset=1_400)
    values[3, 1_100:1_150] *= 3
    first, second = replayed(values).warnings
    for length in (1_105, 1_130, 1_300, 1_450, 1_537):
        warnings = replayed(values[:, :length]).warnings
        assert [(one.start, one.drifts) for one in warnings] == [
            (one.start, one.drifts) for one in (first, second) if one.start < at(length)
        ]
        assert length < 1_300 or warnings[0] == first


def test_what_follows_the_history_does_not_reach_the_model():
    values = healthy()
    values[:, HISTORY:] = 1e9
    theirs, ours = train_on(values).model.predictor, trained().model.predictor
    assert theirs.forecaster.network == ours.forecaster.network
    np.testing.assert_equal(vars(theirs.limits), vars(ours.limits))


@pytest.mark.parametrize(
    ("rows", "steps", "change"),
    [
        pytest.param(0, slice(0, 0), lambda part: part, id="healthy"),
        pytest.param(1, slice(1_224, None), lambda part: part[0], id="frozen at its peak"),
        pytest.param(slice(None), slice(1_100, 1_300), lambda part: np.nan, id="gap"),
        pytest.param(1, slice(1_100, None), lambda part: np.nan, id="vanished"),
        pytest.param(0, slice(1_100, 1_107), lambda part: part * 50, id="burst"),
        pytest.param(0, slice(1_100, None, 3), lambda part: np.inf, id="infinities"),
        pytest.param(3, slice(1_100, 1_102), lambda part: 1e308, id="huge"),
        pytest.param(0, slice(1_100, 1_140), lambda part: part * 1.05, id="small and brief"),
        pytest.param(0, slice(1_100, None), lambda part: part / 2, id="memory freed"),
    ],
)
def test_no_warning_for(rows, steps, change):
    values = healthy()
    values[rows, steps] = change(values[rows, steps])
    assert named(replayed(values)) == []


def test_a_small_change_counts_once_it_has_lasted():
    values = healthy()
    values[0, 1_100:] *= 1.09
    (warning,) = replayed(values).warnings
    assert at(1_160) < warning.start < at(1_180)


def test_a_leak_is_found_although_other_signals_are_gone():
    prediction = replayed(leaking()[:3], signals=SIGNALS[:3])
    assert named(prediction) == [[MEMORY]]
    assert prediction.notes == [f"Missing by the end, and so not scored: {DEPTH}."]


def test_a_gap_of_years_costs_nothing():
    times = at(np.arange(LENGTH)) + 1e9 * (np.arange(LENGTH) >= 1_100)
    assert named(replayed(leaking(), times=times))[-1][0] == MEMORY


@pytest.mark.parametrize(
    ("shape", "seed", "aspect", "words"),
    [
        ("sawtooth", 1, "level", "a rose from "),
        ("sawtooth", 2, "extremes", "the lows of a rose from "),
        ("bursts", 1, "extremes", "the lows of a rose from "),
        ("daily cycle", 1, "hour", "a is "),
    ],
)
def test_a_shape_raises_no_warning_until_a_leak_lifts_it(shape, seed, aspect, words):
    scenario = predict_scenarios.simulate(shape, seed)
    until = scenario.times[predict_scenarios.HISTORY]
    observation = observation_of(scenario.values, [Signal(name) for name in "abcd"], scenario.times)
    model = train_model(observation, until, PredictSettings(), in_this_process).model
    first = replay(model, observation, until).warnings[0]
    assert scenario.times[scenario.onset] < first.start < scenario.times[scenario.full]
    drift = first.drifts[0]
    assert (drift.id, drift.aspect, drift.value > drift.usual) == ("a", aspect, True)
    assert describe_drift(drift).startswith(words)


def test_a_harmless_step_stops_warning_and_hides_no_later_leak():
    values = leaking(2_500, onset=2_200)
    values[3, 1_100:] *= 3
    prediction = replayed(values)
    assert named(prediction) == [[DEPTH], [MEMORY]]
    assert at(1_100 + 2 * 288) < prediction.warnings[0].end < at(1_100 + 3 * 288 + 12)
    assert prediction.notes[0].startswith(f"Changed without getting worse, and so taken as normal: {DEPTH}")
    assert replayed(values[:, :2_000]).warnings == prediction.warnings[:1]


@pytest.mark.parametrize(("shape", "warnings"), [(np.ones(60), 2), (np.linspace(0, 1, 60), 4)])
def test_a_new_nightly_job_becomes_a_habit_and_a_leak_that_returns_never(shape, warnings):
    values = healthy(2_200)
    for first in range(1_100, 2_100, 288):
        values[0, first : first + 60] += 400 * MIB * shape
    assert named(replayed(values)) == [[MEMORY]] * warnings


def test_a_leak_under_a_daily_cycle_stays_on_and_its_pace_is_the_days():
    values = healthy(4_600)
    values[0] *= 1 + 0.25 * np.sin(2 * np.pi * np.arange(4_600) / 288)
    model = train_on(values, 2_016).model
    values[0] += 40 * MIB * np.maximum(np.arange(4_600) - 2_304, 0) / 288
    prediction = replayed(values, model, 2_016)
    (warning,), days_left = prediction.warnings, (1_024 - 547) / 40
    assert (warning.end, prediction.notes) == (at(4_599), [])
    assert warning.drifts[0].reaches_threshold_at - warning.start == pytest.approx(
        days_left * 86_400, rel=0.2
    )


def test_a_leak_that_restarts_every_thirty_hours_never_becomes_normal():
    values = healthy(3_000)
    values[0, 1_100:] += 600 * MIB * (np.arange(1_900) % 360) / 360
    assert replayed(values).notes == []


def test_a_leak_of_many_days_stays_one_warning():
    (warning,) = replayed(leaking(2_600, rate=MIB / 10)).warnings
    assert warning.end == at(2_599)


def test_random_walks_seldom_warn():
    values = 100 + np.random.default_rng(0).normal(size=(40, 340)).cumsum(axis=1)
    warned = 0
    for walk in values:
        observation = observation_of(walk[None], [Signal("walk")])
        model = train_model(observation, at(229), PredictSettings(), in_this_process).model
        warned += bool(replay(model, observation, at(229)).warnings)
    assert warned <= 4


def test_the_first_morning_is_no_warning_and_a_leak_in_it_is():
    values = leaking(400, onset=330)[:, 200:]
    result = train_on(values, 70)
    assert named(replayed(values, result.model, 70)) == [[MEMORY]]
    assert result.notes[0].startswith("History is under a day long")


def test_fine_readings_of_a_spiky_signal_look_like_the_coarse_ones_of_history():
    times = np.concatenate((at(np.arange(200)), at(200) + 15 * np.arange(3_000)))
    spikes = 10.0 * (np.random.default_rng(0).random((1, len(times))) < 0.15)
    observation = observation_of(spikes, SIGNALS[3:], times)
    model = train_model(observation, at(199), PredictSettings(), in_this_process).model
    prediction = replay(model, observation, at(199))
    assert prediction.warnings == []
    assert score_now(model, observation)[0] == 0


def test_a_short_history_warns_from_a_baseline_and_says_so():
    values = leaking(160, onset=100)[[0, 3]]
    result = train_model(observation_of(values, SIGNALS[::3]), at(59), PredictSettings(), in_this_process)
    prediction = replayed(values, result.model, 60, signals=SIGNALS[::3])
    assert (prediction.model.method, named(prediction)) == ("baseline", [[MEMORY]])
    assert "warnings come from a simple baseline" in result.notes[0]


@pytest.mark.parametrize("history", [0, 1, 59])
def test_under_sixty_steps_are_refused_with_how_much_is_needed(history):
    with pytest.raises(InputError, match=f"at least 60 steps of history.* there are {history} "):
        train_on(healthy(), history)


def test_constant_empty_and_late_signals_break_nothing_and_leaving_zero_counts():
    values = healthy(400)
    values[0], values[1], values[2], values[3] = 7, np.nan, 1, 0
    values[2, :190] = np.nan
    model = train_on(values, 200).model
    assert named(replayed(values, model, 200)) == []
    values[3, 300:] = 5
    assert named(replayed(values, model, 200)) == [[DEPTH]]


def test_among_many_signals_a_flat_one_that_can_run_out_is_still_watched():
    values = np.vstack((leaking(300, onset=220)[:1], np.random.default_rng(0).normal(10, 2, (40, 300))))
    signals = (SIGNALS[0], *(Signal(f"noise{row}") for row in range(40)))
    result = train_model(
        observation_of(values, signals), at(199), PredictSettings(signals=5), in_this_process
    )
    assert result.notes[0].startswith("Watching 5 of 41 signals")
    assert named(replayed(values, result.model, 200, signals=signals)) == [[MEMORY]]


def test_a_labelled_failure_is_not_learnt_as_normal_and_tests_the_predictor():
    values = leaking(1_450)
    values[0, 300:380] += np.linspace(0, 600 * MIB, 80)
    assert named(replayed(values, train_on(values).model)) == []

    prediction = replayed(values, train_on(values, coarse=[(at(250), at(420))]).model)
    assert named(prediction) == [[MEMORY]]
    assert (prediction.model.failures, prediction.model.warned_failures) == (1, 1)


def test_a_model_is_replaced_unless_the_new_one_validates_worse():
    frame, champion = observation_of(healthy()).frame, trained().model
    challenger = train_on(healthy(), 1_500)
    assert objection(challenger, champion, frame) == ""

    jumpy = replace(challenger, tested=challenger.tested + 2 * (np.arange(1_500) >= 1_490))
    assert objection(jumpy, champion, frame) == "it warns falsely for 50m, against 0s"
    assert objection(jumpy, champion, frame.take([0, 1])) == "", "the old model has lost half of its signals"

    predictor = challenger.model.predictor
    off = replace(predictor.forecaster, centre=predictor.forecaster.centre * 2)
    askew = replace(challenger, model=replace(challenger.model, predictor=replace(predictor, forecaster=off)))
    assert objection(askew, champion, frame).startswith("its forecasts are off by")


def test_a_source_without_the_models_signals_is_refused():
    with pytest.raises(InputError, match="none of the model's signals"):
        replayed(healthy()[:1], signals=[Signal("other")])
