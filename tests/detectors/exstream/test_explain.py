import numpy as np
import pytest

from detectors.exstream import explain as method
from detectors.exstream import screening
from detectors.exstream.explain import explain
from detectors.exstream.features import SeriesMatrix
from detectors.exstream.partitions import Kinship

POINTS, START = 630, 600


def noise(rows=12, seed=0):
    return 10 + np.random.default_rng(seed).normal(size=(rows, POINTS))


def explained(values, start=START, end=POINTS, unknown=None, **options):
    mask = np.zeros(values.shape, dtype=bool) if unknown is None else unknown
    return explain(SeriesMatrix(np.arange(float(POINTS)), values, mask, 1.0), start, end, **options)


def shape(explanation):
    return sorted((p.row, p.feature.aggregate, p.op) for clause in explanation.clauses for p in clause)


def test_independent_shifts_each_give_an_option_on_their_plain_value():
    values = noise()
    values[2, START:] += 20
    values[5, START:] -= 20
    found = explained(values)
    leading = {
        (p.row, p.feature.aggregate, p.op) for one in found.options[:2] for (p,) in one.findings[0].clauses
    }
    assert leading == {(2, "value", ">"), (5, "value", "<")}
    assert set(found.rows) == {2, 5}
    assert found.options[0].score > found.faint_below


@pytest.mark.parametrize("seed", range(5))
def test_noise_has_no_explanation(seed):
    assert explained(noise(seed=seed)) == method.FeatureExplanation()


def test_correlated_series_are_all_named_and_folded_into_one_clause():
    values = noise()
    values[0, START:] += 20
    values[1:4] = values[0] * np.array([[2], [-1], [1000]])
    found = explained(values)
    (condition,) = found.findings
    assert set(found.rows) == {condition.row, *condition.folded} == {0, 1, 2, 3}


def test_uptime_a_cycle_and_a_periodic_job_are_false_positives():
    values, times = noise(), np.arange(POINTS)
    values[0] = times
    values[1] += 50 * np.sin(times / 25)
    values[2] += 40 * (times % 100 < 15)
    values[3, START:] += 20
    assert explained(values).rows == (3,)
    assert explained(values[:3]).rows == ()


def test_a_series_that_only_swings_is_caught_by_a_window():
    values = noise()
    values[4] += 200 * np.sin(np.arange(POINTS) / 150)
    values[4, START:] += 30 * (-1) ** np.arange(POINTS - START)
    assert shape(explained(values)) == [(4, "spread", ">")]


def test_a_series_that_vanishes_is_evidence_unless_it_is_unknown():
    values = noise()
    values[7, START:] = np.nan
    assert shape(explained(values)) == [(7, "count", "<")]
    assert explained(values, unknown=np.isnan(values)).rows == ()


def test_one_missed_scrape_and_a_twitch_of_a_flat_line_are_nothing():
    values = noise()
    values[0, START + 5] = np.nan
    values[1] = 1e9
    values[1, START:] += 4096
    assert explained(values).rows == ()


def test_the_same_fault_in_the_history_is_not_held_against_it():
    values = noise()
    for first, last in ((100, 130), (350, 380), (START, POINTS)):
        values[3, first:last] += 30
    found = explained(values)
    assert shape(found) == [(3, "value", ">")]
    assert 15 < found.clauses[0][0].value < 35
    assert [
        (first <= at <= last) for (first, last), at in zip(found.recurrences, (115, 365), strict=True)
    ] == [True] * 2


@pytest.mark.parametrize("fault", [30, np.nan])
def test_a_fault_that_keeps_returning_is_found_among_many_series_and_a_job_is_not(fault):
    values, job = noise(200), noise(200)
    for first, scheduled in ((130, 150), (340, 300), (430, 450), (START, START)):
        values[3, first : first + 20] += fault
        job[3, scheduled : scheduled + 20] += fault
    found = explained(values, end=START + 19)
    assert ([one.row for one in found.findings], len(found.recurrences)) == ([3], 3)
    assert 3 not in explained(job, end=START + 19).rows


def test_small_counts_that_happen_to_avoid_zero_are_nothing():
    values = np.random.default_rng(0).poisson(0.6, (12, POINTS)).astype(float)
    values[0, START : START + 10] = [1, 2, 1, 1, 2, 1, 3, 1, 2, 1]
    assert explained(values).rows == ()


def test_a_weaker_series_is_named_if_it_moved_in_step():
    values = noise()
    values[0, START:] += 4
    values[1] = values[0]
    values[1, :500] = 10 + 4.5 * (values[1, :500] - 10)
    assert explained(values).rows == (0, 1)
    assert explained(values[1:]).rows == ()


def test_a_series_that_always_grows_gets_a_rule_on_its_pace():
    values = noise()
    values[2] += np.arange(POINTS) + 12 * np.maximum(np.arange(POINTS) - START, 0)
    (condition,) = explained(values).findings
    assert (condition.row, condition.feature.aggregate in ("change", "spread")) == (2, True)


def test_a_spike_is_not_smeared_over_the_interval():
    values = noise()
    values[2, START + 3] += 100
    assert explained(values).findings[0].feature.size <= 3


def test_a_move_that_is_small_beside_its_level_is_not_read_first():
    values = noise()
    values[0] += 1000
    values[0, START:] += 100
    values[1, START:] += 20
    assert explained(values).findings[0].row == 1


def test_a_move_that_healthy_siblings_share_is_no_part_of_the_explanation():
    values = noise(9)
    latency, traffic, cpu = 0, 1, 2
    values[[latency, cpu], START:] += 20
    values[traffic::3, START:] += 40
    kinship = Kinship(owners=[row // 3 for row in range(9)], measures=[row % 3 for row in range(9)])
    found = explained(values, symptom=latency, kinship=kinship)
    assert (set(found.rows), found.shared) == ({latency, cpu}, (1, 4, 7))
    assert shape(found) == [(cpu, "value", ">")]

    values[latency + 3 :: 3, START:] += 20
    assert traffic in explained(values, symptom=latency, kinship=kinship).rows


@pytest.mark.parametrize("early", [slice(START - 8, START), slice(START - 40, START - 25)])
def test_trouble_just_before_the_mark_is_kept_out_of_the_reference(early):
    values = noise()
    values[3, early] += 30
    values[[3, 4], START:] += 30
    found = explained(values)
    assert (set(found.rows), found.findings[0].feature.aggregate) == ({3, 4}, "value")
    assert found.recurrences == ((early.start - 1, min(early.stop, START - 1)),)


def test_a_reference_may_follow_the_interval():
    values = noise()
    values[1, :30] += 20
    assert explained(values, 0, 29).rows == ()
    assert shape(explained(values, 0, 29, reference=(30, 400))) == [(1, "value", ">")]


@pytest.mark.parametrize("marked", [START, START + 6])
def test_a_later_effect_does_not_delay_the_rule(marked):
    values = noise()
    values[0, START:] += 20
    values[1, START + 3 :] += 60
    found = explained(values, marked)
    assert (set(found.rows), shape(found)) == ({0, 1}, [(0, "value", ">")])


def test_one_clause_is_enough_where_it_is_quiet_and_favour_picks_among_equals():
    values = noise()
    values[:8, START:] += 20
    found = explained(values, favour=lambda row: 0.2 * (row == 6))
    assert (len(found.rows), shape(found)) == (8, [(6, "value", ">")])


def test_a_second_clause_silences_the_first_ones_false_points():
    values = noise()
    values[:2, START:] += 20
    values[0, 100:102] += 25
    values[1, 200:202] += 25
    plain = next(one for one in explained(values).options if one.findings[0].feature.aggregate == "value")
    assert {finding.row for finding in plain.findings} == {0, 1}


def test_a_known_series_is_abnormal_only_in_its_bad_direction():
    values = noise()
    values[0, START:] += 40
    values[1, START:] += 20
    assert shape(explained(values, worse={0: -1, 1: 1})) == [(1, "value", ">")]


def test_series_left_out_for_speed_are_counted(monkeypatch):
    monkeypatch.setattr(screening, "MOST_VALIDATED_SERIES", 3)
    values = noise()
    values[:5, START:] += 50
    found = explained(values)
    assert (len(found.rows), found.unvalidated) == (3, 2)


@pytest.mark.filterwarnings("error")
def test_degenerate_series_are_passed_over_in_silence():
    values = noise()
    values[:4] = np.array([[0], [np.nan], [np.inf], [1e308]])
    values[4, ::7] = -np.inf
    values[5, START:] += 20
    assert explained(values).rows == (5,)
