import numpy as np
import pytest

from detectors.arrays import quantile
from detectors.ranking.baselines import ThresholdPair, quantile_limits, robust_limits, spread


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.8, 1])
def test_quantiles_equal_numpys_despite_gaps(share):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((50, 31)) < 0.3, np.nan, rng.normal(size=(50, 31)))
    np.testing.assert_allclose(quantile(values, share), np.nanquantile(values, share, axis=1))


def test_a_row_without_points_has_no_quantile():
    assert np.isnan(quantile(np.full((2, 3), np.nan), 0.5)).all()
    assert np.isnan(quantile(np.empty((2, 0)), 0.5)).all()


def test_the_spread_is_the_standard_deviation_and_earlier_faults_barely_widen_it():
    noise = np.random.default_rng(0).normal(0, 2, (2, 5000))
    noise[1, :500] += 1000
    assert spread(noise) == pytest.approx([2, 2], rel=0.3)
    assert spread(noise)[0] == pytest.approx(2, rel=0.05)


def test_a_flat_signal_may_twitch_but_not_jump_and_zero_may_not_be_left():
    limits = robust_limits(np.array([[100.0] * 50, [0.0] * 50]), np.zeros(2))
    crossed = limits.crossed(np.array([[101.0, 110, 90], [0, 0.001, 0]]))
    assert crossed.tolist() == [[False, True, True], [False, True, False]]


def test_a_limit_that_is_usually_exceeded_gives_way_to_history():
    own = ThresholdPair(np.array([np.nan, np.nan]), np.array([5.0, 5.0]))
    limits = own.unless_usual(np.array([1.0, 9.0])).otherwise(ThresholdPair(np.zeros(2), np.full(2, 12.0)))
    assert (limits.below.tolist(), limits.above.tolist()) == ([0, 0], [5, 12])


def test_a_value_at_the_quantile_crosses_unless_the_signal_rests_there():
    values = np.array([np.arange(11.0), np.arange(11.0), np.ones(11)])
    crossed = quantile_limits(values, 0.9, np.array([False, True, False])).crossed(values)
    assert [np.flatnonzero(row).tolist() for row in crossed] == [[9, 10], [0, 1], []]
