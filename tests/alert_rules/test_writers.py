import re
from dataclasses import replace
from itertools import product

import pytest
import yaml

from alert_rules.directory import InstallError, install
from alert_rules.expressions import feature_promql
from alert_rules.unit_tests import Example, promtool_test
from alert_rules.writers import file_name, literal, prometheus_rule, rule_file, to_yaml
from connectors.errors import RefusedError
from connectors.rules import AlertingRule
from detectors.exstream.features import Feature
from tests.alert_rules.promtool_kit import run_promtool

HOSTILE = '{{ query "up" }} {{{ $value }}}\n# "it\'s": \u2028\x85\x1b 🔥'
RULE = AlertingRule(
    "DbCpuHigh_1a2b", "count(cpu > 5)", 30, {"severity": "info"}, interval=15, annotations={"summary": "CPU"}
)
PODS = 'pod=~"orders\\\\.v2-[^-]{6,10}-[^-]{5}"'
QUERIES = (
    'memory{service="zürich",container=""}',
    f'sum(rate(requests_total{{code=~"5..|error",mode!="idle",{PODS}}}[1m]))',
    "histogram_quantile(0.95, sum by (le) (rate(seconds_bucket[1m])))",
    "rate(seconds_sum[30s]) / rate(seconds_count[30s])",
)
SHAPES = (
    (Feature(), 1, ">", 2, 3),
    (Feature("min", 3), 3, "<", 2, 1),
    (Feature("spread", 3), 0.9, ">", 1, 1.5),
    (Feature("spread", 3), 1.1, "<", 1, 0.8),
    (Feature("change", 10), 0, "<", -2, -3),
    (Feature("count", 3), 3, "<", 2, 0),
    (Feature("count", 3), 0, ">", 1, 3),
)


def files_of(rule, example):
    return {
        file_name(rule): rule_file(rule, HOSTILE),
        f"{rule.name}.test": promtool_test(rule, [example], 15),
    }


def test_the_generated_test_passes_for_every_shape_of_rule(promtool, tmp_path):
    files = {}
    cases = [(query, shape) for query in QUERIES for shape in SHAPES] + [
        ("changes(t[1m])", (Feature(), 0, ">", 0.5, 1))
    ]
    for number, (query, (feature, quiet, op, threshold, firing)) in enumerate(cases):
        expression = f"count({feature_promql(query, feature, 15, may_be_nan=True)} {op} {threshold})"
        rule = replace(RULE, name=f"R{number}", expr=expression)
        files |= files_of(rule, Example(query, feature, quiet, firing))
    assert not run_promtool(promtool, tmp_path, files, "test", "rules", *list(files)[1::2])


@pytest.mark.parametrize("wrong", ["count(cpu > 0)", "count(cpu > 10)"])
def test_the_generated_test_fails_a_rule_that_is_always_or_never_on(promtool, tmp_path, wrong):
    files = files_of(replace(RULE, expr=wrong), Example("cpu", Feature(), 1, 9))
    assert "FAILED" in run_promtool(promtool, tmp_path, files, "test", "rules", f"{RULE.name}.test")


ARITHMETIC = (
    'sum(rate(r{job="a",code=~"5.."}[1m])) / sum(rate(r{job="a"}[1m]))',
    'sum by (job) (rate(r{code!~"[23].."}[1m])) / sum by (job) (rate(r[1m]))',
    '1 - sum(rate(r{code=~"2\\\\d\\\\d"}[1m])) / sum(rate(r[1m]))',
    '(sum(increase(r{code="500"}[2m])) or vector(0)) / (sum(increase(r[2m])) > 0)',
    'sum(rate(s_bucket{le="0.5"}[1m])) / sum(rate(s_count[1m]))',
    'rate(r{code="500"}[1m]) / ignoring (code) rate(r{code="200"}[1m])',
    "rate(misses[1m]) / (rate(misses[1m]) + rate(hits[1m]))",
    '(size{mount="/"} - free{instance="a"}) / size{mount="/"} and readonly != 0',
    '100 - 100 * avg by (instance) (rate(cpu{mode="idle"}[1m]))',
    'sum(memory{container!=""} * on (pod) group_left (workload) owner{workload="a"})',
    "rate(errors[1m]) / clamp_min(rate(all[1m]), 1) and rate(all[1m]) > 10",
    'time() - last_success{job="a"}',
    "max_over_time(rate(a[1m])[5m:15s]) - b offset 10m",
    "-deriv(free[2m])",
    "a - b",
)


def test_the_generated_test_passes_for_the_arithmetic_of_usual_alerts(promtool, tmp_path):
    files = {}
    shapes = ((Feature(), 0.29, ">", 0.3, 0.31), (Feature("change", 3), 0.009, ">", 0.01, 0.011))
    for number, (query, (feature, quiet, op, threshold, firing)) in enumerate(product(ARITHMETIC, shapes)):
        expression = f"count({feature_promql(query, feature, 15)} {op} {threshold})"
        rule = replace(RULE, name=f"R{number}", expr=expression)
        files |= files_of(rule, Example(query, feature, quiet, firing))
        assert all(files.values()), query
    assert not run_promtool(promtool, tmp_path, files, "test", "rules", *list(files)[1::2])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("rate(s_sum[1m]) / rate(s_count[1m])", "rate(s_count[1m])"),
        ('rate(r{code="5"}[1m])', "sum(rate(r[1m]))"),
    ],
)
def test_two_conditions_may_read_the_same_series(promtool, tmp_path, first, second):
    rule = replace(RULE, expr=f"count({first} > 2) and on() count({second} > 19 < 21)")
    test = promtool_test(rule, [Example(first, Feature(), 1, 3), Example(second, Feature(), 10, 20)], 15)
    assert not run_promtool(
        promtool, tmp_path, {file_name(rule): rule_file(rule), "t": test}, "test", "rules", "t"
    )


@pytest.mark.parametrize(
    "query",
    [
        "time()",
        "count(a)",
        "a / a offset 1d",
        "a unless b",
        "a > bool 1",
        "histogram_quantile(0.9, rate(native[1m]))",
    ],
)
def test_there_is_no_test_rather_than_a_wrong_one(query):
    assert promtool_test(RULE, [Example(query, Feature(), 0, 1)], 15) is None


def test_text_stays_text_in_labels_annotations_and_comments(promtool, tmp_path):
    rule = replace(
        RULE, labels={"team": literal(HOSTILE), "on": "no"}, annotations={"summary": literal(HOSTILE)}
    )
    alert = {"exp_labels": {"team": HOSTILE, "on": "no"}, "exp_annotations": {"summary": HOSTILE}}
    case = {
        "input_series": [{"series": "cpu", "values": "9x5"}],
        "alert_rule_test": [{"eval_time": "2m", "alertname": RULE.name, "exp_alerts": [alert]}],
    }
    test = to_yaml({"rule_files": ["r.yml"], "tests": [{"interval": "1m", **case}]})
    assert not run_promtool(
        promtool, tmp_path, {"r.yml": rule_file(rule, HOSTILE), "t": test}, "test", "rules", "t"
    )


def test_a_prometheus_rule_holds_the_same_group_under_a_name_that_kubernetes_takes():
    rule = replace(RULE, name="Long" * 30 + "_1a2b")
    text = prometheus_rule(rule, "monitoring", "1e3")
    document = yaml.safe_load(text)
    assert document["spec"] == yaml.safe_load(rule_file(rule))
    assert re.fullmatch(r"[a-z][a-z0-9-]{,58}1a2b", document["metadata"]["name"])
    assert document["metadata"]["namespace"] == "monitoring"
    assert "release: '1e3'" in text


def test_a_rule_is_in_place_and_readable_before_the_reload(tmp_path):
    seen = []
    file = install(RULE, tmp_path, lambda: seen.extend(tmp_path.iterdir()))
    assert seen == [file]
    assert (file.read_text(), file.stat().st_mode & 0o777) == (rule_file(RULE), 0o644)


def test_a_failed_reload_leaves_nothing_behind(tmp_path):
    def refuse():
        raise RefusedError("No lifecycle API.")

    with pytest.raises(InstallError, match="taken out again: No lifecycle API"):
        install(RULE, tmp_path, refuse)
    assert not list(tmp_path.iterdir())


def test_an_invalid_rule_never_reaches_the_directory(promtool, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(promtool.parent))
    with pytest.raises(InstallError, match="not valid PromQL"):
        install(replace(RULE, expr="count("), tmp_path, pytest.fail)
    with pytest.raises(InstallError, match="promtool refuses"):
        install(replace(RULE, labels={"__name__": "x"}), tmp_path, pytest.fail)
    assert not list(tmp_path.iterdir())


def test_somebodys_file_is_not_replaced_and_a_missing_directory_is_named(tmp_path):
    (tmp_path / file_name(RULE)).write_text("edited")
    with pytest.raises(InstallError, match="exists already"):
        install(RULE, tmp_path, pytest.fail)
    assert (tmp_path / file_name(RULE)).read_text() == "edited"
    with pytest.raises(InstallError, match=r"explain\.rules_directory"):
        install(RULE, tmp_path / "missing", pytest.fail)
