import numpy as np
import pytest

from connectors.errors import InputError
from plugin.config import Settings
from plugin.signals.files.source import observe_files
from plugin.signals.observation import Threshold
from tests.support.files import T0, observe, plain_csv, series_of

N = 20
STEADY = np.arange(N) * 60.0
WOBBLE = 5 + np.arange(N) % 3


def last_values(observation):
    return {id_: values[-1] for id_, values in series_of(observation.frame).items()}


def test_counters_buckets_and_summaries_become_what_a_server_gives():
    columns = {
        'requests_total{service="a"}': STEADY % 600,
        'd_bucket{le="1"}': STEADY,
        'd_bucket{le="+Inf"}': 2 * STEADY,
        'd_bucket{le="2"}': 2 * STEADY,
        "d_sum": 3 * STEADY,
        "d_count": 2 * STEADY,
        "process_start_time_seconds": [T0 - 99] * (N - 2) + [T0 + 500] * 2,
        'build_info{version="1"}': [1] * N,
        "process_uptime_seconds": STEADY,
        "uptime": 95 + WOBBLE % 3,
    }
    observation = observe(plain_csv(columns, step=30))
    assert last_values(observation) == pytest.approx(
        {
            'rate(requests_total{service="a"}[2m])': 2,
            "histogram_quantile(0.95, rate(d_bucket[2m]))": 1.9,
            "rate(d_sum[2m]) / rate(d_count[2m])": 1.5,
            "rate(d_count[2m])": 4,
            "changes(process_start_time_seconds[2m])": 1,
            "uptime": 95,
        }
    )
    assert observation.frame.unknown[0].tolist() == [True] + [False] * (N - 1)
    assert np.nanmin(observation.frame.values[0]) > 1


@pytest.mark.parametrize(
    "values", [WOBBLE, [0] * 15 + [3, 5, 4, 6, 0], [0] * 15 + [0.5, 1, 1.5, 2, 2], [0, 1] * 10], ids=range(4)
)
def test_a_rate_under_a_counters_name_stays_as_it_stands(values):
    observation = observe(plain_csv({"errors_total": values}))
    assert series_of(observation.frame) == {"errors_total": list(values)}
    assert "errors_total" in observation.frame.notes[0]


@pytest.mark.parametrize(
    "header", ["requests_total orders", 'REQUESTS_TOTAL{A="b"}', 'Requests Total{A="b"}']
)
def test_a_counter_is_known_in_other_spellings(header):
    assert list(last_values(observe(plain_csv({header: STEADY}))).values()) == [1]


def named_files(tmp_path, files):
    for name, columns in files.items():
        (tmp_path / name).write_text(plain_csv(columns))
    frame = observe_files([str(tmp_path / name) for name in files], Settings()).frame
    return {(s.component, s.name): row[-1] for s, row in zip(frame.signals, frame.values, strict=True)}


def test_a_file_for_each_host_names_the_component_even_where_hosts_mostly_agree(tmp_path):
    hosts = {f"host{n}.csv": {"cpu": WOBBLE + n, "errors": [0] * 16 + [9 * (n == 2)] * 4} for n in range(120)}
    found = named_files(tmp_path, hosts)
    assert len(found) == 240
    assert [found[f"host{n}", name] for n in (1, 2) for name in ("cpu", "errors")] == [7, 0, 8, 9]


def test_a_panels_title_says_what_its_legends_measure(tmp_path):
    panels = {
        "CPU-data-2025-03-14.csv": {"db": WOBBLE},
        "Latency-data-2025-03-14.csv": {'{app="web"}': WOBBLE},
    }
    assert list(named_files(tmp_path, panels)) == [("db", "CPU"), ("web", "Latency")]


def test_a_declared_type_makes_a_counter():
    text = "# TYPE jobs counter\n" + "".join(f"jobs {60 * n} {T0 + 15 * n}\n" for n in range(N))
    assert last_values(observe(text)) == {"rate(jobs[1m])": 4}


def test_jitter_between_scrapes_does_not_show_in_a_rate():
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, 80)
    moments = {"a": 15 * np.arange(80) + jitter, "b": 15 * np.arange(80) + 7.5}
    text = "".join(
        f'x_total{{job="{job}"}} {10 * (t + 9):.2f} {T0 + t:.3f}\n' for job in moments for t in moments[job]
    )
    rates = observe(text).frame.values
    assert np.isnan(rates).mean() < 0.05
    np.testing.assert_allclose(rates[~np.isnan(rates)], 10, rtol=1e-3)


def test_a_gap_in_the_whole_file_is_unknown_and_a_vanished_series_absent():
    a, b = list(STEADY), list(WOBBLE[:10]) + [None] * 10
    a[5] = b[5] = None
    frame = observe(plain_csv({"a_total": a, "b": b})).frame
    assert [np.flatnonzero(row).tolist() for row in frame.unknown] == [[0, 5], [5]]


@pytest.mark.parametrize(
    ("headers", "components"),
    [
        (
            ['m{namespace="shop",pod="db-7d9f8c6b5-x2x4z"}', 'm{namespace="shop",pod="db-5c6b7d8f9-bq7lw"}'],
            ["shop/db"] * 2,
        ),
        (['M{SERVICE="a"}', 'm{Host="db-1"}', '{queue="mail",code="200"}'], ["a", "db-1", "mail"]),
        (
            ["gateway", "load-balancer", "db-1", "api-7d9f8c6b5-x2x4z"],
            ["gateway", "load-balancer", "db-1", "api"],
        ),
        (["orders-db - p99 latency", "CPU: orders-db", "orders-db gc pauses"], ["orders-db"] * 3),
        (
            ["cart_cpu", "cart_memory_bytes", "user_db_cpu", "queue_depth"],
            ["cart", "cart", "user_db", "queue_depth"],
        ),
        (["web1: foo", "web1: bar", "web2: foo", "web2: bar"], ["web1", "web1", "web2", "web2"]),
    ],
)
def test_components(headers, components):
    frame = observe(plain_csv(dict.fromkeys(headers, WOBBLE))).frame
    assert [(signal.id, signal.component) for signal in frame.signals] == list(
        zip(headers, components, strict=True)
    )


def test_a_group_by_label_that_no_series_has_is_noted():
    assert (
        "No series has the label team"
        in observe(plain_csv({'m{job="a"}': WOBBLE}), group_by="team").frame.notes[0]
    )


SHOP = plain_csv(
    {
        'requests_total{code="200",service="a"}': 3 * STEADY,
        'requests_total{code="500",service="a"}': STEADY,
        'latency{service="a"}': WOBBLE,
        'latency{service="b"}': WOBBLE + 50 * (np.arange(N) > 14),
        'errors_total{service="b"}': WOBBLE,
        'sum(rate(hits_total{service="c"}[5m]))': WOBBLE,
        "Checkout p99": WOBBLE,
    }
)


def with_rules(tmp_path, *exprs, alert=None, **settings):
    rules = "".join(f"  - alert: R{n}\n    expr: {expr}\n" for n, expr in enumerate(exprs))
    record = "  - record: service:requests:rate\n    expr: sum by (service) (rate(requests_total[5m]))\n"
    (tmp_path / "rules.yml").write_text(f"groups:\n- rules:\n{rules}{record}")
    return observe(SHOP, alert=alert, rules=[str(tmp_path / "rules.yml")], **settings)


@pytest.mark.parametrize(
    ("expr", "id_", "threshold", "value"),
    [
        ('latency{service=~"a|z"} >= 9', 'latency{service="a"}', Threshold(9, inclusive=True), 6),
        ("rate(errors_total[5m]) > 9", 'errors_total{service="b"}', Threshold(9), 6),
        (
            'sum( rate(hits_total{service="c"}[5m]) ) < 2',
            'sum(rate(hits_total{service="c"}[5m]))',
            Threshold(below=2),
            6,
        ),
        ("service:requests:rate > 9", 'service:requests:rate{service="a"}', Threshold(9), 4),
        (
            'sum(rate(requests_total{code=~"5.."}[5m])) / sum(rate(requests_total[5m])) > 0.1 and up > 1',
            'sum(rate(requests_total{code=~"5.."}[5m])) / sum(rate(requests_total[5m]))',
            Threshold(0.1),
            0.25,
        ),
    ],
)
def test_a_rule_gives_its_left_side_a_threshold(tmp_path, expr, id_, threshold, value):
    observation = with_rules(tmp_path, expr)
    assert observation.thresholds == {id_: threshold}
    assert last_values(observation)[id_] == pytest.approx(value)


def test_a_rule_without_a_threshold_is_skipped_with_a_note(tmp_path):
    observation = with_rules(
        tmp_path, "absent(latency)", "latency > other", "other > 1", "mad_over_time(latency[5m]) > 1"
    )
    assert observation.thresholds == {}
    assert observation.frame.notes[:3] == (
        "Skipped the rules 'R0', 'R1': no comparison with a number gives a threshold.",
        "Skipped the rule 'R2': no column matches.",
        "Skipped the rule 'R3': it uses mad_over_time().",
    )


def test_settings_win_over_rules_and_add_and_exclude(tmp_path):
    signals = {
        "thresholds": ['latency{service="a"} > 30'],
        "exclude": ["requests_.*"],
        "add": ["max(latency)"],
    }
    observation = with_rules(tmp_path, "latency > 20", "latency > 10", signals=signals)
    assert observation.thresholds == {
        'latency{service="a"}': Threshold(30, source="configuration"),
        'latency{service="b"}': Threshold(10),
    }
    assert last_values(observation)["max(latency)"] == 56
    assert not any("requests" in id_ for id_ in observation.frame.row_of)


@pytest.mark.parametrize(
    ("alert", "first"),
    [
        ('latency{service="a"}', 'latency{service="a"}'),
        ("latency{ service=a }", 'latency{service="a"}'),
        ("latency", 'latency{service="b"}'),
        ("latency > 20", 'latency{service="b"}'),
        ("R0", 'latency{service="b"}'),
        ("Checkout p99 > 6", "Checkout p99"),
        ('requests_total{code="500",service="a"}', 'rate(requests_total{code="500",service="a"}[4m])'),
        ("max by (service) (latency * 2) > 40", 'max by (service) (latency{service="b"} * 2)'),
    ],
)
def test_an_alert_names_its_symptom(tmp_path, alert, first):
    observation = with_rules(tmp_path, "latency > 20", alert=alert)
    assert observation.symptoms[0] == first
    assert first in observation.frame.row_of


def test_an_alert_that_matches_nothing_suggests_a_column():
    with pytest.raises(InputError, match=r'matches no column; did you mean latency\{service="b"\}\?'):
        observe(SHOP, alert='latncy{service="b"} > 1')
