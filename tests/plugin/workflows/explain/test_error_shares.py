"""A rule on errors divides them by all requests, where the counter has the successes too."""

import numpy as np
import pytest

from plugin.render.explanation.text import headline
from tests.plugin.workflows.explain.test_search import (
    FIRST,
    SECOND,
    TIMES,
    explained,
    observed,
    passes_its_own_test,
    proposal,
    series,
)


def counters(rates):
    """Columns of one counter, from the rate of each (instance, handler, status)."""
    return {
        f'http_requests_total{{handler="{handler}",instance="{instance}:80",job="shop",status="{status}"}}': (
            np.cumsum(15 * rate)
        )
        for (instance, handler, status), rate in rates.items()
    }


def shop(failing, *faults, succeeding=None):
    return counters(
        {
            ("10.0.0.1", "/pay", 500): failing,
            ("10.0.0.1", "/pay", 200): series(10, 4, *faults) if succeeding is None else succeeding,
            ("10.0.0.1", "/cart", 200): series(10, 10),
            ("10.0.0.2", "/pay", 200): series(500, 500),
        }
    )


def test_errors_are_written_as_a_share_of_each_replicas_requests(promtool, tmp_path):
    result = explained(observed(shop(series(0, 6))), 'status="500"')
    assert result.promql == (
        'sum by (instance, job) (rate(http_requests_total{job="shop",status=~"5.."}[1m])) / '
        'sum by (instance, job) (rate(http_requests_total{job="shop"}[1m])) > 0.05'
    )
    assert headline(result).endswith("above 5% of the total")
    assert round(result.conditions[0].during, 1) == 0.3
    assert TIMES[FIRST.start] < result.backtest.fired_at < TIMES[FIRST.stop] < result.backtest.cleared_at
    assert passes_its_own_test(result, promtool, tmp_path)


def test_the_threshold_lies_well_above_the_usual_share():
    assert explained(observed(shop(series(0.8, 14))), 'status="500"').promql.endswith("[1m])) > 0.1")


def test_the_rule_fires_again_at_a_tenth_of_the_load():
    first = explained(observed(shop(series(0, 6))), 'status="500"')
    quieter = {title: values / 10 for title, values in shop(series(0, 6, SECOND), SECOND).items()}
    again = explained(observed(quieter, SECOND), 'status="500"', SECOND, known=[proposal(first)])
    assert [retest.fired for retest in again.retests] == [True]


def test_a_total_that_includes_the_errors_does_not_count_them_twice():
    columns = {
        'sum by (job) (rate(http_requests_total{job="shop",status=~"5.."}[1m]))': series(0, 10),
        'sum by (job) (rate(http_requests_total{job="shop"}[1m]))': series(20, 20),
    }
    (condition,) = explained(observed(columns), "5..").conditions
    assert condition.share_of_requests
    assert round(condition.during, 1) == 0.5


def test_errors_stay_a_rate_without_the_successes_or_among_very_many():
    alone = counters({("10.0.0.1", "/pay", 500): series(0, 6)})
    rare = shop(series(0, 6), succeeding=series(9000, 9000))
    for columns in (alone, rare):
        assert explained(observed(columns), 'status="500"').promql.startswith("rate(")


def summed(matchers=""):
    return f'sum(rate(http_requests_total{{job="shop"{matchers}}}[1m]))'


@pytest.mark.parametrize("other", [',status=~"4.."', ',handler="/pay"'])
def test_a_part_of_the_requests_is_not_taken_for_all(other):
    columns = {summed(',status=~"5.."'): series(0, 6), summed(other): series(10, 10)}
    (condition,) = explained(observed(columns), "5..").conditions
    assert not condition.share_of_requests


@pytest.mark.parametrize("failures", ['status=~"5.."', 'status!~"2.."', 'status!="200"'])
def test_the_total_is_counted_once_however_the_failures_are_selected(failures):
    columns = {
        summed(f",{failures}"): series(0, 6),
        summed(): series(20, 20),
        summed(',handler="/pay"'): series(20, 20),
    }
    (condition,) = explained(observed(columns), failures).conditions
    assert (condition.share_of_requests, round(condition.during, 1)) == (True, 0.3)


def test_there_is_no_share_that_a_replica_with_only_failures_would_always_exceed():
    columns = shop(series(0, 6)) | counters({("10.0.0.3", "/pay", 500): series(0.2, 0.2)})
    result = explained(observed(columns), '10.0.0.1:80",job="shop",status="500"')
    assert not result.conditions[0].share_of_requests or 'instance="10.0.0.1:80"' in result.promql


def test_series_without_the_error_label_are_the_successes():
    columns = {
        'rpc_requests_total{error_type="timeout",job="shop"}': np.cumsum(15 * series(0, 6)),
        'rpc_requests_total{job="shop"}': np.cumsum(15 * series(20, 14)),
    }
    (condition,) = explained(observed(columns), "timeout").conditions
    assert (condition.share_of_requests, round(condition.during, 1)) == (True, 0.3)


def test_a_share_with_no_label_to_keep_is_a_plain_sum():
    rates = {500: series(0, 6), 200: series(10, 4)}
    columns = {f'requests_total{{status="{status}"}}': np.cumsum(15 * rate) for status, rate in rates.items()}
    assert explained(observed(columns), "500").promql == (
        'sum(rate(requests_total{status=~"5.."}[1m])) / sum(rate(requests_total[1m])) > 0.05'
    )
