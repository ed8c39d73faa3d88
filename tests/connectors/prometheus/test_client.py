"""Against a real server, through a proxy that can fail."""

import itertools
import json
import time

import numpy as np
import pytest

from connectors.endpoint import Endpoint, Secret
from connectors.errors import (
    BadQueryError,
    RefusedError,
    RejectedError,
    TimedOutError,
    TooExpensiveError,
    UnavailableError,
)
from connectors.prometheus import Budget, Prometheus
from connectors.prometheus import request as exchange
from connectors.rules import Rules
from plugin.demo.harness.loopback import free_port, wait_for
from tests.support.backends import Proxy, T, backend, gauge
from tests.support.victoria import VictoriaMetrics

TIMES = np.arange(T, T + 12_000.0)
ODD = 'zürich "db"\\'


@pytest.fixture(scope="module")
def server(tmp_path_factory, stack, program):
    histories = [gauge("level", {"service": name}, TIMES, TIMES - T + k) for k, name in enumerate(("a", ODD))]
    with backend(tmp_path_factory.mktemp("client"), histories, stack, program) as server:
        yield server


@pytest.fixture
def proxy(server, monkeypatch):
    monkeypatch.setattr(exchange, "BACKOFF", (0.01, 0.01))
    with Proxy(server.url) as proxy:
        yield proxy


def connect(url, budget=None, **options):
    return Prometheus(Endpoint("Prometheus", url, **options), budget)


def failing(times, fault):
    calls = itertools.count()
    return lambda path, params: fault if next(calls) < times else None


def test_a_range_longer_than_the_servers_limit_comes_whole(proxy):
    frame = connect(proxy.url).query_range("level", TIMES[0], TIMES[-1], 1)

    assert [signal.labels["service"] for signal in frame.signals] == ["a", ODD]
    np.testing.assert_array_equal(frame.times, TIMES)
    np.testing.assert_array_equal(frame.values, [TIMES - T, TIMES - T + 1])
    assert not frame.unknown.any()


def test_a_grid_at_an_odd_offset_stays_where_it_was_asked_for(proxy):
    frame = connect(proxy.url).query_range('level{service="a"}', T + 23, T + 6023, 60)
    np.testing.assert_array_equal(frame.values[0], frame.times - T)


def test_each_series_without_a_name_has_a_query_that_yields_it_alone(proxy):
    prometheus = connect(proxy.url)
    frame = prometheus.query_range("sum by (service) (level) * 2 # doubled", T + 10, T + 20, 1)
    for signal, values in zip(frame.signals, frame.values, strict=True):
        assert [sample.value for sample in prometheus.query(signal.query, T + 20)] == [values[-1]]
    assert len(frame.signals) == 2


def test_queries_travel_in_the_body_with_credentials_and_parameters_under_a_sub_path(proxy):
    options = {"headers": {"X-Scope-OrgID": "7"}, "params": {"dedup": "false"}, "bearer_token": Secret("t")}
    assert len(connect(f"{proxy.url}/prometheus", **options).query("level", T + 5)) == 2
    ((request, path, params),) = proxy.seen
    assert (request.command, path, params["dedup"]) == ("POST", "/prometheus/api/v1/query", "false")
    assert "level" not in request.path
    assert (request.headers["X-Scope-OrgID"], request.headers["Authorization"]) == ("7", "Bearer t")


def test_the_budget_cuts_the_oldest_points_and_says_so(proxy):
    prometheus = connect(proxy.url, Budget(analysis_samples=2_000))
    frame = prometheus.query_range("level", TIMES[0], TIMES[-1], 1)

    assert 0 < prometheus.spent.samples <= 2_000
    assert frame.unknown[:, 0].all()
    assert frame.values[0, -1] == TIMES[-1] - T
    assert "budget" in frame.notes[0]


def test_a_range_that_the_server_finds_too_large_is_split(proxy):
    refusal = json.dumps(
        {"status": "error", "error": "query processing would load too many samples"}
    ).encode()

    def too_large(_path, params):
        return (
            (422, refusal)
            if (float(params["end"]) - float(params["start"])) / float(params["step"]) > 30
            else None
        )

    proxy.fault = too_large
    frame = connect(proxy.url).query_range("level", T, T + 99, 1)
    np.testing.assert_array_equal(frame.values[0], np.arange(100))


def test_a_warning_reaches_the_notes(proxy):
    def warned(path, params):
        return 200, json.dumps(
            json.loads(proxy.ask(path, params)[1]) | {"warnings": ["store 3 is down"]}
        ).encode()

    proxy.fault = warned
    assert connect(proxy.url).query_range("level", T, T + 9, 1).notes == (
        "Prometheus warned: store 3 is down.",
    )


@pytest.mark.parametrize(
    "fault", [(429, b"slow down"), (500, b""), (503, b"<html>"), (200, b'{"status":'), "cut"]
)
def test_a_passing_failure_is_tried_again_and_a_lasting_one_is_not_for_long(proxy, fault):
    prometheus = connect(proxy.url)
    proxy.fault = failing(2, fault)
    assert len(prometheus.query("level", T + 5)) == 2
    assert (prometheus.spent.queries, prometheus.spent.failures) == (3, 2)

    proxy.fault = failing(99, fault)
    with pytest.raises(UnavailableError):
        prometheus.query("level", T + 5)
    assert prometheus.spent.queries == 6


def test_a_server_that_asks_for_a_long_pause_is_left_alone(proxy):
    prometheus, proxy.fault = connect(proxy.url), failing(99, (429, b"", {"Retry-After": "60"}))
    account = prometheus.budget.account()
    for _ in range(3):
        with pytest.raises(UnavailableError, match="429"):
            prometheus.query("level", account=account)
    assert len(proxy.seen) == 1


def test_a_hung_server_costs_one_deadline(proxy):
    proxy.fault = failing(99, "hang")
    with pytest.raises(TimedOutError, match="did not answer within"):
        connect(proxy.url, timeout=0.3).query("level")
    wait_for(lambda: proxy.seen, "the request")
    assert len(proxy.seen) == 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ((200, b"<html><title>Grafana</title>"), "Grafana"),
        ((200, b"<html>Please sign in"), "login page"),
        ((200, b'{"hello": 1}'), "not as Prometheus does"),
        ((404, b"404 page not found"), "check the path"),
        ((401, b""), "bearer_token"),
    ],
)
def test_another_kind_of_server_is_named(proxy, fault, words):
    proxy.fault = failing(99, fault)
    with pytest.raises(RefusedError, match=words):
        connect(proxy.url).probe()


@pytest.mark.parametrize(
    "data", [None, [], {"result": [{"values": 3}]}, {"result": [{"metric": 1, "value": []}]}]
)
def test_an_answer_of_the_wrong_form_is_a_server_error(proxy, data):
    proxy.fault = failing(99, (200, json.dumps({"status": "success", "data": data}).encode()))
    with pytest.raises(UnavailableError, match="unexpected form"):
        connect(proxy.url).query_range("level", T, T + 9, 1)


def test_times_keep_their_milliseconds(proxy):
    prometheus = connect(proxy.url)
    found = prometheus.matrix(
        "vector(time())", T + 0.25, 1, 2, account=prometheus.budget.account(), estimate=0
    )
    assert found.values.tolist() == [[T + 0.25, T + 1.25]]


def test_a_server_that_is_down_fails_the_probe():
    with pytest.raises(UnavailableError, match="connection refused"):
        connect(f"http://127.0.0.1:{free_port()}").probe()


def test_bad_promql_is_rejected_once(proxy):
    with pytest.raises(BadQueryError):
        connect(proxy.url).query("sum(")
    assert len(proxy.seen) == 1


@pytest.mark.parametrize(
    ("status", "reason", "kind"),
    [
        (503, "query timed out in expression evaluation", TimedOutError),
        (422, "expanding series: rpc error: code = DeadlineExceeded desc = too slow", TimedOutError),
        (422, "query processing would load too many samples into memory", TooExpensiveError),
        (
            422,
            "proxy Series(): rpc error: code = ResourceExhausted desc = limit 5 violated",
            TooExpensiveError,
        ),
        (400, "exceeded maximum resolution of 11,000 points per timeseries", TooExpensiveError),
        (422, "expanding series: proxy Series(): rpc error: code = Aborted desc = EOF", UnavailableError),
        (422, "expanding series: too many unhealthy instances in the ring", UnavailableError),
        (200, "cannot reach vmstorage", UnavailableError),
        (422, 'found duplicate series for the match group: [{__name__="resource_limits"}]', RejectedError),
        (400, 'invalid parameter "query": 1:9: parse error: unexpected identifier "limit"', BadQueryError),
    ],
)
def test_slowness_cost_a_failed_store_and_bad_syntax_are_told_apart(proxy, status, reason, kind):
    proxy.fault = failing(99, (status, json.dumps({"status": "error", "error": reason}).encode()))
    with pytest.raises(kind) as raised:
        connect(f"{proxy.url}/unlimited").query("level")
    assert type(raised.value) is kind


@pytest.mark.parametrize("status", [400, 403, 404, 501])
def test_missing_and_forbidden_apis_give_nothing(proxy, status):
    prometheus, proxy.fault = connect(proxy.url), failing(99, (status, b"no"))
    account = prometheus.budget.account()
    lookups = (prometheus.rules, prometheus.metric_types, prometheus.external_labels, prometheus.head_status)
    assert [lookup(account=account) for lookup in lookups] == [Rules(), {}, {}, None]
    account.check()


def test_a_ruler_that_fails_alone_costs_only_the_rules(proxy):
    proxy.fault = lambda path, _: (502, b"") if path.endswith("/rules") else None
    prometheus = connect(proxy.url)
    account = prometheus.budget.account()
    assert not prometheus.rules(account=account).alerting
    assert "rules could not be read" in account.notes[0]

    assert prometheus.query("vector(1)", account=account)


@pytest.mark.parametrize(("step", "count"), [(1, 1), (1, 20), (15, 4), (5, 60)])
def test_the_newest_points_are_read_from_a_server_that_hides_them(tmp_path, program, step, count):
    with VictoriaMetrics(tmp_path, program("victoria-metrics", suite="")) as server:
        now = time.time() // 1
        times = np.arange(now - 400, now + 1)
        server.load([gauge("age", {}, times, now - times)])
        prometheus = connect(server.url)
        first = now - step * (count - 1)
        found = prometheus.matrix("age", first, step, count, account=prometheus.budget.account(), estimate=1)
    assert found.values.tolist() == [list(range(step * (count - 1), -1, -step))]


def test_a_token_that_allows_only_queries_sees_no_alerts_and_a_bad_one_is_named(proxy):
    prometheus = connect(proxy.url)
    proxy.fault = lambda path, _: (403, b"no") if path.endswith(("/rules", "/alerts")) else None
    assert prometheus.active_alerts() == []
    proxy.fault = failing(99, (403, b"no"))
    with pytest.raises(RefusedError, match="bearer_token"):
        prometheus.active_alerts()


def test_alerts_external_labels_and_reload_on_a_live_server(tmp_path, make_prometheus):
    rules = [{"alert": "Waiting", "expr": "vector(1) > 0", "for": "1h"}]
    with make_prometheus(tmp_path, rules=rules, external_labels={"cluster": "prod", "shard": "01"}) as server:
        prometheus = connect(server.url)
        (alert,) = wait_for(prometheus.active_alerts, "the alert")
        assert (alert.name, alert.state, alert.expression) == ("Waiting", "pending", "vector(1) > 0")
        assert prometheus.external_labels() == {"cluster": "prod", "shard": "01"}

        server.write_rules([{"alert": "Other", "expr": "up == 0", "for": "5m"}])
        prometheus.reload()
        assert [(rule.name, rule.for_seconds) for rule in prometheus.rules().alerting] == [("Other", 300)]
