import numpy as np
import pytest

from detectors.exhaustion.time_left import could_reach, trends

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STEP, DAY, LIMIT = 60.0, 1_440, 100.0
STEPS = np.arange(3 * DAY)
NOISE = np.random.default_rng(0).normal(0, 0.2, len(STEPS))


def found(values, times=None, within=4 * 86_400.0, **options):
    times = STEP * np.arange(len(values)) if times is None else times
    return trends(
        times, np.array([values], dtype=float), np.array([LIMIT]), np.array([5.0]), within, **options
    )


def first_step(values, since=0, **options):
    return next((step for step in range(since, len(values), 10) if found(values[:step], **options)), None)


def ramp(start, length, height):
    return height * np.clip((STEPS - start) / length, 0, 1)


@pytest.mark.parametrize("minutes", [60, 600, 2_400])
def test_a_leak_is_found_in_its_first_third_with_the_right_time_left(minutes):
    values = 40 + NOISE + ramp(300, minutes, 60)
    step = first_step(values)
    (trend,) = found(values[:step])
    assert 300 < step <= 300 + max(minutes / 3, 30)
    assert trend.seconds_left == pytest.approx((300 + minutes - step) * STEP, rel=0.15)


def test_growth_that_fills_all_history_counts_once_the_limit_is_near():
    values = 40 + NOISE + STEPS / DAY * 10
    assert found(values)[0].seconds_left == pytest.approx(3 * 86_400, rel=0.05)
    assert not found(values, within=2 * 86_400)


def test_a_pool_that_loses_one_connection_at_a_time_is_found():
    assert 300 < first_step(20 + 5 * np.floor(ramp(300, 320, 16))) < 450


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(40 + NOISE, id="flat"),
        pytest.param(np.full(len(STEPS), 99.0), id="constant near the limit"),
        pytest.param(40 + NOISE + ramp(DAY, 3, 50), id="a jump"),
        pytest.param(40 + NOISE + ramp(DAY, DAY, 5), id="slow and far from the limit"),
        pytest.param(30 + NOISE + 60 * (STEPS % 360) / 360, id="log rotation"),
        pytest.param(60 + NOISE - 30 * np.cos(2 * np.pi * STEPS / DAY), id="daily cycle"),
        pytest.param(40 + NOISE + 50 * (1 - np.exp(-np.maximum(STEPS - DAY, 0) / 10)), id="warming up"),
        pytest.param(90 + NOISE - ramp(DAY, DAY, 60), id="falling"),
        pytest.param(101 + ramp(DAY, DAY, 60), id="beyond the limit"),
        pytest.param(np.where(STEPS % 50, np.nan, np.inf), id="no readings"),
    ],
)
def test_no_trend_in(values):
    assert first_step(values[: 2 * DAY + 200], since=DAY) is None


def test_a_leak_under_log_rotation_is_found_before_its_peaks_reach_the_limit():
    values = 30 + NOISE + 30 * (STEPS % 120) / 120 + ramp(DAY, 2 * DAY, 60)
    assert DAY < first_step(values, since=DAY) < np.argmax(values > LIMIT) - DAY / 2


def test_a_leak_that_ended_in_a_failure_is_found_as_early_when_it_returns():
    values = 40 + NOISE + 59 * (STEPS % 600) / 600
    assert first_step(values[:1_200], since=610) is None
    assert first_step(values, since=610, failures=[(590 * STEP, 605 * STEP)]) < 800


def test_a_standing_trend_outlasts_a_slower_spell_but_not_a_restart():
    values = 40 + ramp(0, 200, 30) + ramp(200, 100, 4)
    assert not found(values[:300])
    assert found(values[:300], standing=[0])
    values[296:] = 40
    assert not found(values[:300], standing=[0])


def test_coarse_old_history_serves_and_a_long_gap_is_no_rise():
    values, kept = 40 + NOISE + STEPS / DAY * 10, (STEPS % 45 == 0) | (STEPS > 2.8 * DAY)
    assert found(values[kept], STEP * STEPS[kept])[0].seconds_left == pytest.approx(3 * 86_400, rel=0.1)
    kept = (STEPS < 100) | (STEPS > 3 * DAY - 100)
    assert not found(values[kept], STEP * STEPS[kept])


def test_the_quick_test_keeps_every_row_that_has_a_trend():
    random = np.random.default_rng(1)
    values = 40 + random.normal(random.uniform(0, 0.2, (300, 1)), 0.1, (300, 200)).cumsum(axis=1)
    limits, reach = np.full(300, LIMIT), np.full(300, 2.0)
    rows = [one.row for one in trends(STEP * STEPS[:200], values, limits, reach, 1e6, standing=range(300))]
    kept = could_reach(values, limits, reach)
    assert rows
    assert kept[rows].all()
    assert not kept.all()
