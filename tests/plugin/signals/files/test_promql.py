"""Expressions on a file's columns, against Prometheus's own engine."""

import subprocess

import numpy as np
import yaml

from connectors import promql
from plugin.signals.files.columns import Columns
from plugin.signals.files.promql.evaluate import Evaluator
from tests.support.files import plain_csv, read

ROWS = 30
# Windows that end between two samples mean the same to Prometheus 2 and 3.
EXPRESSIONS = [
    "irate(c_total[150s])",
    "resets(c_total[1490s])",
    "changes(g[330s]) + 1",
    *(f"{name}_over_time(g[330s])" for name in ("avg", "sum", "min", "max", "count", "last")),
    *(f"{name} by (job) (g)" for name in ("sum", "avg", "min", "max", "count")),
    "sum without (job) (g offset 3m) - 2 ^ 2",
    "g / on (job) group_left sum by (job) (g)",
    'g{n="1"} - ignoring (n) g{n="2"}',
    "(g > 50) * 1",
    "g > bool 50",
    "(g unless g < 50) * 1 or g * 0",
    '(g and on (job) g{n="2"}) * 1',
    "clamp_max(abs(-g), 60)",
    "histogram_quantile(0.9, sum by (le) (rate(h_bucket[330s])))",
    "histogram_quantile(0.2, rate(h_bucket[330s]))",
    "rate(h_bucket[5m]) * 0 + scalar(sum(g))",
    "rate(steady_total[5m])",
    "increase(steady_total[10m])",
    *(f"{name}_over_time(g[330s])" for name in ("stddev", "stdvar", "present")),
    *(f"{name} by (job) (g)" for name in ("stddev", "stdvar", "group")),
    "quantile_over_time(0.8, g[330s] offset 2m)",
    "quantile(0.3, g)",
    "predict_linear(g[630s], 3600)",
    "deriv(g[330s])",
    "idelta(g[330s])",
    "topk(2, g) + bottomk(3, g) * sgn(-g)",
    "bottomk by (job) (1, sort(g))",
    "sum_over_time((g > 20)[570s:3m])",
    "max_over_time(deriv(g[150s])[330s:1m] offset 1m)",
    'label_replace(g, "host", "${1}x$2", "job", "(a)(z)?")',
    'sum by (both) (label_join(label_replace(g, "job", "", "n", "2"), "both", "-", "job", "n"))',
    'absent(nothing{job="a"}) or absent(g) or absent_over_time(g[5m])',
    "time() - timestamp(g) + scalar(minute()) + day_of_week(g * 1e7) * 100 + day_of_month(g * 1e7) * 1000",
    "hour(g * 1e7) + month(g * 1e7) * 100 + day_of_year(g * 1e7) * 10000",
]


def test_results_equal_those_of_promtool(promtool, tmp_path):
    random = np.random.default_rng(1)
    columns = {f'g{{job="{job}",n="{n}"}}': random.integers(1, 100, ROWS) for job, n in ("a1", "a2", "b1")}
    columns["c_total"] = random.integers(1, 60, ROWS).cumsum() % 500
    columns["steady_total"] = 1000 + 30 * np.arange(ROWS)
    counts = random.integers(1, 9, (4, ROWS)).cumsum(axis=0).cumsum(axis=1) + 1000
    columns |= {
        f'h_bucket{{le="{le}"}}': row for le, row in zip(("0.1", "0.5", "2.5", "+Inf"), counts, strict=True)
    }
    evaluator = Evaluator(Columns(read(plain_csv(columns)), {}))

    # promtool compares exactly, so both sides are rounded.
    checks = [
        {
            "expr": f"round(({expr}) * 1000 + 0.123)",
            "eval_time": f"{row}m",
            "exp_samples": [
                {
                    "labels": promql.selector("", one.labels),
                    "value": float(np.floor(one.values[row] * 1000 + 0.623)),
                }
                for one in evaluator.vector(expr)
                if not np.isnan(one.values[row])
            ],
        }
        for expr in EXPRESSIONS
        for row in (14, ROWS - 1)
    ]
    series = [{"series": id_, "values": " ".join(map(str, values))} for id_, values in columns.items()]
    test = {"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": checks}]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(test))
    run = subprocess.run([promtool, "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert sum(len(check["exp_samples"]) for check in checks) > 2 * len(EXPRESSIONS)
