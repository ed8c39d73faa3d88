"""Rules as people write them give the same symptom on a file and on a server that holds the same series."""

import numpy as np
import pytest
import yaml

from connectors import promql
from plugin.config import Settings
from plugin.signals.observation import Threshold
from plugin.signals.prometheus.source import observe_server
from tests.support import files
from tests.support.backends import T, backend, counter, gauge

TIMES = np.arange(T - 1500.0, T + 301, 15)
LATE = TIMES > T


def sli(window):
    return {"sloth_service": "till", "sloth_slo": "sales", "sloth_window": window}


def histories():
    for service, rate, slow in (("till", 40, 0.9), ("kiosk", 0.1, 4.0), ("stock", 30, 0.1)):
        own = {"job": "shop", "service": service}
        yield counter("sales_total", own | {"code": "200"}, TIMES, rate)
        yield counter(
            "sales_total", own | {"code": "503"}, TIMES, np.where(LATE & (service == "till"), 10, 0.01)
        )
        yield gauge("wait_seconds", own, TIMES, np.where(LATE, slow, 0.1))
        yield gauge("sessions", own, TIMES, rate)
        yield gauge("up", own, TIMES, ~LATE | (service != "stock"))
        yield gauge("workers_wanted", own, TIMES, 6 if service == "stock" else 9)
        yield gauge("workers_ready", own, TIMES, np.where(LATE, 2, 6) if service == "stock" else 9)
        stopped = T - 300 if service == "kiosk" else np.inf
        yield gauge("synced_timestamp_seconds", own, TIMES, np.minimum(TIMES // 60 * 60, stopped))
    yield gauge("outbox_depth", {"job": "shop", "service": "till", "queue": "receipts"}, TIMES, 5 + 90 * LATE)
    yield gauge("heartbeat", {"job": "shop", "service": "stock"}, TIMES[TIMES < T - 120], 1)
    free = 5e9 - np.maximum(TIMES - T, 0) * 4e6
    yield gauge("disk_free_bytes", {"job": "shop", "service": "stock"}, TIMES, free)
    for window, during in (("5m", 0.2), ("1h", 0.03)):
        yield gauge(f"slo:sli_error:ratio_rate{window}", sli(window), TIMES, np.where(LATE, during, 0.0002))


def csv(without="nothing"):
    columns = {}
    for one in histories():
        values = dict(zip(one.times, one.values, strict=True))
        if not one.name.startswith(without):
            columns[promql.selector(one.name, one.labels)] = [values.get(time) for time in TIMES]
    return files.plain_csv(columns, 15, int(TIMES[0]))


@pytest.fixture(scope="module")
def server(tmp_path_factory, stack, program):
    with backend(tmp_path_factory.mktemp("rules"), list(histories()), stack, program) as server:
        yield server


def rule_file(folder, *rules):
    (folder / "rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "g", "rules": list(rules)}]}))
    return [str(folder / "rules.yml")]


@pytest.fixture(params=["file", "server"])
def observe(request, tmp_path):
    def observe(expr, *others):
        rules = rule_file(tmp_path, {"alert": "Paged", "expr": expr}, *others)
        if request.param == "file":
            return files.observe(csv(), alert="Paged", during=(T, T + 300), rules=rules)
        url = request.getfixturevalue("server").url
        return observe_server(url, Settings(rules=rules), start=T, end=T + 300, alert="Paged")

    return observe


def symptoms(observation):
    return [observation.frame.signals[observation.frame.row_of[id_]] for id_ in observation.symptoms]


BURN = " and ".join(
    f'max(slo:sli_error:ratio_rate{window}{{sloth_slo="sales"}} > (10 * 0.001)) without (sloth_window)'
    for window in ("5m", "1h")
)
ERRORS = 'sum(rate(sales_total{service="till",code=~"5.."}[1m])) / sum(rate(sales_total{service="till"}[1m]))'
RECORDS = [
    {"record": f"slo:sli_error:ratio_rate{window}", "expr": ERRORS, "labels": sli(window)}
    for window in ("5m", "1h")
]


@pytest.mark.parametrize(
    ("expr", "metric", "service", "threshold"),
    [
        ("workers_wanted > workers_ready", "workers_ready", "stock", Threshold(below=6)),
        ("workers_ready < on (service) 0.5 * workers_wanted", "workers_ready", "stock", Threshold(below=3)),
        (
            "sum by (service) (rate(sales_total[1m])) > 1 and on (service) wait_seconds > 0.5",
            "wait_seconds",
            "till",
            Threshold(0.5),
        ),
        ("sessions > 1 and wait_seconds * 1000 > 500", "wait_seconds", "till", Threshold(500)),
        ("wait_seconds > 0.5 unless sessions < 1", "wait_seconds", "till", Threshold(0.5)),
        ("count(up == 0) / count(up) > 0.2", "up", "stock", Threshold(below=0, inclusive=True)),
        ("synced_timestamp_seconds < time() - 400", "synced_timestamp_seconds", "kiosk", Threshold(400)),
        ("predict_linear(disk_free_bytes[5m], 3600) < 0", "disk_free_bytes", "stock", Threshold(below=0)),
        (
            'label_replace(outbox_depth, "team", "$1", "queue", "(.).*") > 50',
            "outbox_depth",
            "till",
            Threshold(50),
        ),
        ('absent(heartbeat{service="stock"})', "heartbeat", "stock", None),
    ],
)
def test_the_symptom_is_the_series_that_made_the_rule_fire(observe, expr, metric, service, threshold):
    observation = observe(expr)
    (symptom,) = symptoms(observation)
    assert (symptom.name, symptom.labels["service"]) == (metric, service)
    assert observation.thresholds.get(symptom.id) == threshold
    assert not any(id_.startswith(("sessions", "sum by")) for id_ in observation.thresholds)
    assert not any("Skipped" in note for note in observation.frame.notes)


def test_a_burn_rate_is_its_short_window_followed_to_what_it_records(observe):
    observation = observe(BURN, *RECORDS)
    (symptom,) = symptoms(observation)
    assert symptom.id == promql.selector("slo:sli_error:ratio_rate5m", sli("5m"))
    assert observation.thresholds == {symptom.id: Threshold(0.01)}
    assert (promql.read(symptom.definition).metric, symptom.labels["service"]) == ("sales_total", "till")


def test_a_file_without_the_recorded_series_gets_them_from_the_rules_with_their_labels(tmp_path):
    rules = rule_file(tmp_path, {"alert": "Paged", "expr": BURN}, *RECORDS)
    observation = files.observe(csv(without="slo:"), alert="Paged", during=(T, T + 300), rules=rules)
    (symptom,) = symptoms(observation)
    assert sli("5m").items() <= symptom.labels.items()
    assert observation.frame.values[observation.frame.row_of[symptom.id], -1] == pytest.approx(0.2)


def test_a_rule_is_no_rival_to_the_metric_that_it_reads(observe):
    frame = observe("up == 0", {"alert": "Full", "expr": "sum by (queue) (outbox_depth) > 50"}).frame
    components = [signal.component for signal in frame.signals if signal.name == "outbox_depth"]
    assert components == [components[0]] * 2
    assert "till" in components[0]


def test_one_series_is_one_signal_however_a_rule_orders_its_labels(observe):
    observation = observe('rate(sales_total{service="till",code=~"5.."}[60s]) > 1')
    discovered = 'rate(sales_total{code="503",job="shop",service="till"}[1m])'
    assert (observation.symptoms, observation.thresholds) == ((discovered,), {discovered: Threshold(1)})
    assert sum(signal.name == "sales_total" for signal in observation.frame.signals) == 6


def test_an_alert_that_a_file_cannot_evaluate_is_about_the_series_that_it_reads():
    observation = files.observe(csv(), alert="holt_winters(outbox_depth[5m], 0.5, 0.5) > 9")
    assert [symptom.name for symptom in symptoms(observation)] == ["outbox_depth"]
    assert any("it uses holt_winters()" in note for note in observation.frame.notes)
