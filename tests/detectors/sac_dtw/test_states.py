import numpy as np
import pytest

from detectors.sac_dtw.options import Options
from detectors.sac_dtw.residuals import residuals
from detectors.sac_dtw.states import UNIT, discretise


def states_of(values, method):
    return (discretise(np.array([values], dtype=float), method)[0] / UNIT).tolist()


def test_thresholds_lie_at_three_and_four_deviations_either_way():
    assert states_of([0, 2.9, 3, -3.9, 4, -50], "thresholds") == [0, 0, 1, 1, 2, 2]


def test_graded_states_keep_the_flanks_of_an_anomaly_and_drop_lone_noise():
    assert states_of([2.5, 0, 2.5, 3, -9, 2.25, 1], "graded") == [0, 0, 0.5, 1, 2, 0.25, 0]


def test_an_anomaly_at_the_end_of_one_signal_does_not_reach_into_the_next():
    assert discretise(np.array([[0, 9.0], [2.5, 0]]), "graded")[1].tolist() == [0, 0]


def test_a_gap_holds_the_state_before_it():
    assert states_of([np.nan, 0, np.nan, 9, np.nan, np.nan, 0], "thresholds") == [0, 0, 0, 2, 2, 2, 0]


def test_the_hmm_ignores_a_lone_warning_and_bridges_a_dip():
    assert states_of([0, 3.2, 0, 0, 6, 6, 2.8, 6, 6, 0], "hmm") == [0, 0, 0, 0, 2, 2, 2, 2, 2, 0]


def test_decoding_equals_hmmlearn():
    pytest.importorskip("hmmlearn")
    random = np.random.default_rng(0)
    values = random.normal(size=(40, 60)) + np.repeat(random.choice([0, 3, -6], (40, 12)), 5, axis=1)
    ours = discretise(values, "hmm")
    assert len(np.unique(ours)) == 3
    assert np.array_equal(ours, discretise(values, "hmmlearn"))


@pytest.mark.parametrize("estimator", ["filter", "smoother"])
def test_a_lasting_step_is_not_absorbed(estimator):
    values = np.random.default_rng(0).normal(size=(5, 400))
    found = residuals(values[:, :200], values[:, 200:] + 10, np.zeros(5), Options(estimator=estimator))
    assert found[:, -50:].mean(axis=1) == pytest.approx([10] * 5, rel=0.2)


def test_the_filter_measures_a_wandering_signal_from_where_it_last_stood():
    baseline = np.sin(np.linspace(0, 4.5 * np.pi, 200))[None, :]
    stayed, jumped = (residuals(baseline, np.array([[v]]), np.zeros(1), Options())[0, 0] for v in (1.0, 0.0))
    assert abs(stayed) < 1
    assert jumped < -4


def test_earlier_trouble_in_the_baseline_does_not_hide_the_incident():
    baseline = np.random.default_rng(0).normal(size=(1, 200))
    baseline[0, 50:55] = 1e6
    assert residuals(baseline, np.array([[8.0]]), np.zeros(1), Options())[0, 0] > 5
