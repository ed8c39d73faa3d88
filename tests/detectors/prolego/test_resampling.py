import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.prolego.forward_chaining import forward_chain, recent_normal
from detectors.prolego.resampling import density, hold_times, resample, thin, usual_step
from detectors.prolego.training import prepare


def naive_resample(times, signal, grid, step, hold):
    for end in grid:
        past = [
            (time, value)
            for time, value in zip(times, signal, strict=True)
            if time <= end and np.isfinite(value)
        ]
        inside = [value for time, value in past if time > end - step]
        yield np.mean(inside) if inside else past[-1][1] if past and end - past[-1][0] <= hold else np.nan


@given(
    st.dictionaries(st.integers(0, 60), st.floats(-9, 9) | st.sampled_from([np.nan, np.inf]), min_size=1),
    st.integers(1, 7),
    st.integers(0, 12),
)
def test_resampling_equals_the_plain_loop(points, step, hold):
    times, signal = np.array(sorted(points.items()), dtype=float).T
    grid = np.arange(10.0, 50, step)
    (found,) = resample(times, signal[None], grid, step, np.array([hold]))
    np.testing.assert_allclose(found, list(naive_resample(times, signal, grid, step, hold)), atol=1e-9)


def test_a_signal_is_held_by_how_often_it_is_logged():
    times, values = np.arange(200.0), np.full((3, 200), np.nan)
    values[0], values[1, ::10], values[2, [0, 2, 5, 45, 48, 88, 90, 130]] = 1, 1, 1
    assert [density(np.diff(times[row == 1]), 1) for row in values] == ["dense", "medium", "sparse"]
    assert hold_times(times, values, 1).tolist() == [2.5, 25, 100]


def test_the_usual_step_is_that_of_most_of_the_time_and_never_a_gap():
    coarse_then_fine = np.concatenate((np.arange(0, 90_000, 300.0), np.arange(90_000, 100_000, 15.0)))
    assert usual_step(coarse_then_fine) == 300
    assert usual_step(np.concatenate((np.arange(100.0), 1e6 + np.arange(100.0)))) == 1
    jittered = 15 * np.arange(500) + np.random.default_rng(0).uniform(-1, 1, 500)
    assert usual_step(jittered) == pytest.approx(15, abs=0.1)


def test_thinning_samples_fine_rows_and_keeps_coarse_ones():
    times = np.array([0, 9, 21, 30, 32, 34, 36, 38, 40, 42.0])
    assert times[thin(times, 0, 10)].tolist() == [0, 9, 21, 30, 40, 42]


@pytest.mark.parametrize(
    ("spacing", "rows", "lead", "step", "horizon"),
    [
        (300, 4_000, None, 300, 12),
        (15, 4_000, None, 75, 12),
        (15, 500, None, 30, 12),
        (15, 60, None, 15, 6),
        (300, 4_000, 4 * 3600, 1200, 12),
        (300, 4_000, 1800, 300, 6),
        (300, 4_000, 1, 300, 4),
    ],
)
def test_windows_follow_the_lead_time_and_shrink_to_fit(spacing, rows, lead, step, horizon):
    history = prepare(spacing * np.arange(float(rows)), np.ones((1, rows)), lead)
    assert (history.step, history.horizon) == (step, horizon)


def test_chaining_joins_earlier_normal_days_only_when_the_latest_are_too_few():
    # The month of the paper's Table IV.
    normal = np.isin(np.arange(32), [5, 6, 7, *range(11, 17), 18, *range(20, 24), *range(25, 31)])
    trained = {day: np.flatnonzero(recent_normal(normal[:day], enough=3)).tolist() for day in (8, 19, 24, 31)}
    assert trained == {8: [5, 6, 7], 19: [*range(11, 17), 18], 24: [20, 21, 22, 23], 31: [*range(25, 31)]}


def test_folds_lie_after_what_they_are_learnt_from():
    split = forward_chain(np.ones(100, dtype=bool))
    assert (split.fitted_until, split.folds) == (60, (slice(70, 80), slice(80, 90), slice(90, 100)))
