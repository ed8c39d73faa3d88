import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.prometheus.responses import matrix_of, parse_answer, rules_of, samples_of


def spelt(value):
    return {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}.get(repr(value), repr(value))


def answer(result, separators=(",", ":")):
    whole = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    return json.dumps(whole, separators=separators).encode()


def matrix(body, start=100, step=10, count=6):
    return matrix_of(parse_answer(body)["data"]["result"], start, step, count)


TRICKY_TEXT = st.sampled_from(['"values":[[1,"2"]]', "]]", "values", "zürich ☃", "\\"]) | st.text(max_size=5)
SERIES = st.tuples(
    st.dictionaries(TRICKY_TEXT, TRICKY_TEXT, max_size=3),
    st.dictionaries(st.integers(0, 5), st.floats(), min_size=1),
)


@given(st.lists(SERIES, max_size=4), st.sampled_from([(",", ":"), (", ", ": "), (", ", ":")]))
def test_the_fast_parser_agrees_with_a_plain_loop(series, separators):
    result = [
        {"metric": labels, "values": [[100 + 10 * at, spelt(points[at])] for at in sorted(points)]}
        for labels, points in series
    ]
    expected = np.full((len(series), 6), np.nan)
    for row, (_, points) in enumerate(series):
        for at, value in points.items():
            expected[row, at] = value if math.isfinite(value) else np.nan

    found = matrix(answer(result, separators))

    assert found.labels == [labels for labels, _ in series]
    np.testing.assert_array_equal(found.values, expected)


def test_numbers_that_json_would_refuse_are_still_read():
    found = matrix(answer([{"metric": {}, "values": [[100, "+1"], [110, ".5"], [120, "nan"]]}]), count=3)
    np.testing.assert_array_equal(found.values, [[1, 0.5, np.nan]])


def test_a_point_of_a_shifted_grid_is_never_placed_before_its_time():
    found = matrix(
        answer([{"metric": {}, "values": [[93, "1"], [103, "2"], [113, "3"], [123, "4"]]}]), count=3
    )
    np.testing.assert_array_equal(found.values, [[1, 2, 3]])


def test_a_native_histogram_has_no_points_and_says_what_it_is():
    found = matrix(
        answer([{"metric": {}, "histograms": [[100, {"count": "1", "buckets": [[0, "1", "2", "1"]]}]]}])
    )
    assert np.isnan(found.values).all()
    assert samples_of([{"metric": {}, "histogram": [100, {}]}])[0].is_histogram


def test_every_truncation_of_an_answer_is_refused():
    body = answer([{"metric": {"a": "b"}, "values": [[100, "1"], [110, "2"]]}] * 2)
    for length in range(len(body)):
        with pytest.raises(ValueError):  # noqa: PT011
            parse_answer(body[:length])


def test_alerts_carry_their_rule_and_the_time_they_became_pending():
    alert = {
        "labels": {"alertname": "Slow"},
        "state": "pending",
        "activeAt": "2025-03-14T11:40:00.123456789+01:00",
    }
    rules = [
        {
            "name": "Slow",
            "query": "x > 1",
            "type": "alerting",
            "alerts": [alert, alert | {"state": "inactive"}],
        },
        {"name": "job:x", "query": "sum(x)", "type": "recording"},
    ]
    (rule,) = rules_of({"groups": [{"rules": rules}]})
    (found,) = rule.alerts
    assert (found.state, found.expression) == ("pending", "x > 1")
    assert found.starts_at == pytest.approx(1741948800.123456, abs=1e-5)
