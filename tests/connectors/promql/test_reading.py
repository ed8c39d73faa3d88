import pytest

from connectors.promql import Matcher, read
from connectors.rules import RecordingRule


@pytest.mark.parametrize(
    ("text", "metric", "form", "scale", "complement"),
    [
        ("max by (a) (avg_over_time(wait_seconds[5m])) * 1000", "wait_seconds", "value", 1000, False),
        ("sum(irate(sent_bytes_total[1m])) / 1024 / 1024", "sent_bytes_total", "rate", 2**-20, False),
        ('100 - avg(rate(cpu{mode="idle"}[5m])) * 100', "cpu", "rate", 100, True),
        ("100 * (1 - free / size)", "free", "ratio", 100, True),
        ("(size - free) * 100 / size", "free", "ratio", 100, True),
        ("100 - idle_percent", "idle_percent", "value", 1, True),
        ("1e3 * rate(t_sum[1m]) / (rate(t_count[1m]) > 0)", "t_sum", "mean", 1000, False),
        ("histogram_quantile(0.9, sum by (le) (rate(t_bucket[1m])))", "t_bucket", "quantile", 1, False),
        ("(time() - max(done_ms) / 1000) / 3600", "done_ms", "age", 1 / 3600, False),
        ("round((last_over_time(expiry[5m]) - time()) / 86400, 0.1)", "expiry", "age", -1 / 86400, False),
        ("absent_over_time(up[5m])", "up", "absence", 1, False),
        ("predict_linear(free[1h], 3600)", "free", "forecast", 1, False),
        ("restarts - restarts offset 10m", "restarts", "delta", 1, False),
        ("host_info * on (a) group_right (b) rate(x[1m])", "x", "rate", 1, False),
        ("sum(rate(x[1m]) * on (a) group_left (b) y) or vector(0)", "x", "rate", 1, False),
        ("sum_over_time(up[5m]) / count_over_time(up[5m])", "up", "value", 1, False),
        ("wanted - ready", "wanted", "difference", 1, False),
        ("ln(x * 100)", "x", "other", 1, False),
        ("sum(rate(x[$__rate_interval]))", "x", "rate", 1, False),
    ],
)
def test_forms(text, metric, form, scale, complement):
    found = read(text)
    assert (found.metric, found.form, found.complement) == (metric, form, complement)
    assert found.scale == pytest.approx(scale)


def test_a_ratio_says_of_what_to_what():
    found = read("100 * count(up == 0) / count(up)")
    assert (found.left.form, found.left.where, found.right.where) == ("count", ("==", 0), None)


@pytest.mark.parametrize("text", ["vector(1)", "hour() > 3", "(", ""])
def test_what_selects_nothing_has_no_reading(text):
    assert read(text) is None


def test_recording_rules_are_followed_by_their_labels():
    records = [
        RecordingRule("sli", "1 - good / all", {"slo": "speed"}),
        RecordingRule("sli", 'job:hits{code="500"} / job:hits # errors', {"slo": "errors"}),
        RecordingRule("job:hits", "sum by (job, code) (rate(hits_total[5m]))"),
        RecordingRule("loop", "loop * 2"),
    ]
    found = read('avg_over_time(sli{slo="errors",job="a"}[1h]) * 100', records)
    assert (found.form, found.scale, found.left.form, found.window) == ("ratio", 100, "rate", 300)
    assert (found.metric, set(found.matchers)) == (
        "hits_total",
        {Matcher("code", "=", "500"), Matcher("job", "=", "a")},
    )
    assert read('sli{slo="speed"}', records).complement
    assert read("loop", records).metric == "loop"
