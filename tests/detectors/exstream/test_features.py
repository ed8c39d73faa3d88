import statistics

import numpy as np
import pytest

from detectors.exstream.features import Feature, SeriesMatrix, feature_space

NAIVE = {"mean": statistics.mean, "min": min, "max": max, "spread": statistics.pstdev, "count": len}


def computed(values, feature, times=None, unknown=None):
    values = np.array([values], dtype=float)
    times = np.arange(values.size) * 10.0 if times is None else np.array(times, dtype=float)
    mask = np.zeros(values.shape, dtype=bool) if unknown is None else np.array([unknown], dtype=bool)
    return SeriesMatrix(times, values, mask, 10.0).feature(feature, np.array([0]), np.arange(values.size))[0]


@pytest.mark.parametrize("name", NAIVE)
def test_windows_agree_with_a_plain_loop(name):
    random = np.random.default_rng(1)
    values = np.where(random.random(80) < 0.4, np.nan, 1e9 + random.normal(size=80))
    windows = ([v for v in values[end - 2 : end + 1].tolist() if v == v] for end in range(2, 80))
    expected = [NAIVE[name](window) if window or name == "count" else np.nan for window in windows]
    np.testing.assert_allclose(computed(values, Feature(name, 3))[2:], expected, rtol=1e-12, atol=1e-6)


def test_change_reaches_back_a_whole_window():
    np.testing.assert_equal(computed([1, 2, 4, 8, 16], Feature("change", 3)), [np.nan] * 3 + [7, 14])


def test_a_constant_has_exactly_its_mean_and_no_spread():
    assert set(computed([0.1] * 20, Feature("mean", 10))) == {0.1}
    assert set(computed([0.1] * 20, Feature("spread", 10))[9:]) == {0}


def test_an_unknown_point_is_no_evidence_of_absence():
    values = [1, 1, 1, np.nan, 1, 1, 1]
    np.testing.assert_equal(computed(values, Feature("count", 3))[2:], [3, 2, 2, 2, 3])
    counted = computed(values, Feature("count", 3), unknown=np.isnan(values))
    np.testing.assert_equal(counted[2:], [3, np.nan, np.nan, np.nan, 3])


def test_windows_are_spans_of_time_where_history_is_coarse():
    times, values = [0, 100, 200, 210, 220], [9, 5, 1, 2, 3]
    np.testing.assert_equal(computed(values, Feature("max", 3), times), [9, 5, 1, 2, 3])
    np.testing.assert_equal(computed(values, Feature("count", 3), times), [np.nan] * 4 + [3])


def test_no_window_outlasts_the_interval_but_the_smallest():
    assert {feature.size for feature in feature_space(1)} == {1, 3}
    assert {feature.size for feature in feature_space(12)} == {1, 3, 10}
