"""Our evaluator and promtool agree, on random data with holes."""

from dataclasses import replace

import numpy as np
import yaml

from alert_rules.backtest import feature_values, firings, holds
from alert_rules.expressions import cnf_promql, feature_promql
from detectors.exstream.cnf import FeaturePredicate
from detectors.exstream.features import AGGREGATES, Feature, SeriesMatrix
from tests.alert_rules.promtool_kit import run_promtool

STEP, POINTS, WARM = 60, 30, 6
QUERIES = ('a{x="1"}', 'b{y="é\\"2"}', "sum(c)", "d / 2")
FEATURES = [Feature(), *(Feature(name, size) for name in AGGREGATES if name != "value" for size in (2, 5))]


def random_series(seed):
    random = np.random.default_rng(seed)
    values = random.integers(0, 10, size=(len(QUERIES), POINTS)).astype(float)
    values[random.random(values.shape) < 0.15] = np.nan
    values[0, 12:19] = np.nan
    names = (*QUERIES[:2], "c", "d")
    # The last query yields NaN where the others have no sample.
    holes = ("stale", "stale", "stale", "NaN")
    inputs = [
        {"series": name, "values": " ".join(hole if v != v else f"{v:g}" for v in row)}
        for name, hole, row in zip(names, holes, values * [[1], [1], [1], [2]], strict=True)
    ]
    return SeriesMatrix(
        np.arange(POINTS) * float(STEP), values, np.zeros(values.shape, dtype=bool), STEP
    ), inputs


def twin(row, feature):
    return feature_promql(QUERIES[row], feature, STEP, may_be_nan=row == 3)


def random_cnf(random, features):
    def predicate():
        feature = features[random.integers(len(features))]
        value = random.integers(0, 5 if feature.aggregate in ("count", "spread", "change") else 9) + 0.37
        return FeaturePredicate(
            int(random.integers(len(QUERIES))), feature, "<>"[random.integers(2)], float(value)
        )

    # As in the detector's, the predicates of one clause read one series.
    drawn = ([predicate() for _ in range(random.integers(1, 4))] for _ in range(random.integers(1, 4)))
    clauses = [tuple(replace(one, row=clause[0].row) for one in clause) for clause in drawn]
    return clauses, cnf_promql(
        clauses, {(p.row, p.feature): twin(p.row, p.feature) for c in clauses for p in c}
    )


def check(expression, point, expected):
    # Prometheus 2 and 3 differ only when an evaluation falls exactly on a step, as a live one does not.
    samples = [{"labels": "{}", "value": 1}] * bool(expected)
    return {"expr": f"group({expression})", "eval_time": f"{point * STEP + 7}s", "exp_samples": samples}


def disagreement(promtool, folder, case, rules=()):
    files = {
        "rules.yml": yaml.safe_dump({"groups": [{"name": "g", "rules": list(rules)}]}),
        "test.yml": yaml.safe_dump({"rule_files": ["rules.yml"], "tests": [{"interval": "1m", **case}]}),
    }
    return run_promtool(promtool, folder, files, "test", "rules", "test.yml")


def test_every_feature_has_an_exact_twin(promtool, tmp_path):
    series, inputs = random_series(0)
    checks = []
    for row, feature in ((row, feature) for row in range(len(QUERIES)) for feature in FEATURES):
        for point, value in list(enumerate(feature_values(series, [row], feature)[0]))[WARM:]:
            near = "> -Inf" if np.isnan(value) else f"> {value - 1e-9} < {value + 1e-9}"
            checks.append(check(f"{twin(row, feature)} {near}", point, not np.isnan(value)))
    assert not disagreement(promtool, tmp_path, {"input_series": inputs, "promql_expr_test": checks})


def test_random_clauses_hold_at_the_same_times(promtool, tmp_path):
    series, inputs = random_series(1)
    random, checks = np.random.default_rng(1), []
    for _ in range(60):
        clauses, expression = random_cnf(random, FEATURES)
        checks += [check(expression, *pair) for pair in list(enumerate(holds(series, clauses)[0]))[WARM:]]
    assert 0.2 < np.mean([bool(one["exp_samples"]) for one in checks]) < 0.8
    assert not disagreement(promtool, tmp_path, {"input_series": inputs, "promql_expr_test": checks})


def test_random_rules_fire_at_the_same_times(promtool, tmp_path):
    series, inputs = random_series(2)
    random, rules, checks = np.random.default_rng(2), [], []
    for number in range(30):
        clauses, expression = random_cnf(random, [Feature()])
        wait = number % 4 * STEP
        rules.append({"alert": f"R{number}", "expr": f"count({expression})", "for": f"{wait}s"})
        fired = firings(series.times, holds(series, clauses), wait)
        for at in series.times:
            alerts = [{}] * any(firing.overlaps(at, at) for firing in fired)
            checks.append({"eval_time": f"{at:g}s", "alertname": f"R{number}", "exp_alerts": alerts})
    assert 0.1 < np.mean([bool(one["exp_alerts"]) for one in checks]) < 0.9
    assert not disagreement(promtool, tmp_path, {"input_series": inputs, "alert_rule_test": checks}, rules)
