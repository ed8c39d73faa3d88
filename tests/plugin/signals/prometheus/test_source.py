"""One look at a real server. Each scenario has its own stretch of the past, and its own labels."""

import json
import time

import numpy as np
import pytest

from connectors.errors import InputError, TooExpensiveError, UnavailableError
from connectors.prometheus import Prometheus
from connectors.promql import selector as series
from plugin.catalog.metric_types import RESTARTS
from plugin.config import Settings
from plugin.signals.observation import Threshold
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.source import observe_prometheus, observe_server
from tests.support.backends import Proxy, T, backend, counter, gauge, remote_write

DAY = 86_400
PAIR, GAP, SPARSE, WEEKS, FAST, MISSED, STACK = (T - days * DAY for days in (20, 40, 60, 80, 120, 140, 160))
API = {"job": "web", "instance": "api:80", "service": "api"}
DB = {"job": "web", "instance": "db:80", "service": "zürich-db"}


def small_system():
    times = np.arange(T - 1800.0, T + 301, 15)
    before, failing = times[times <= T], times[times >= T + 60]
    for target in (API, DB):
        yield gauge("up", target, times, (times <= T + 120) | (target is API))
        yield gauge("queue_depth", target, times, np.where((times > T) & (target is DB), 90, 3))
    yield counter("requests_total", API | {"code": "200"}, times, 20)
    yield counter("requests_total", API | {"code": "500"}, failing, 2)
    for bound, rate in (("0.1", 10), ("1.0", 20), ("+Inf", 20)):
        yield counter("wait_seconds_bucket", API | {"le": bound}, times, rate)
    for name, rate in (
        ("wait_seconds_sum", 6),
        ("wait_seconds_count", 20),
        ("gc_seconds_sum", 1),
        ("gc_seconds_count", 4),
    ):
        yield counter(name, API, times, rate)
    yield gauge("gc_seconds", API | {"quantile": "0.5"}, times, 0.2)
    yield counter("commits_total", DB, before, 5)
    yield gauge("process_start_time_seconds", DB, times, np.where(times >= T + 150, T + 150, T - DAY))
    for name in ("build_info", "ALERTS", "foreshock_signals", "process_uptime_seconds", "node_time_seconds"):
        yield gauge(name, API, times, times)
    yield gauge("calls", {"source": "api", "target": "zürich-db", "job": "mesh"}, times, 1)


def other_scenarios():
    times = np.arange(PAIR - 900.0, PAIR + 301, 30)
    for replica, seen in (("a", times), ("b", times[times < PAIR - 400])):
        yield counter("paired_total", {"job": "pair", "prometheus_replica": replica}, seen, 7)
        yield gauge("paired_depth", {"job": "pair", "prometheus_replica": replica}, seen, 4)
    times = np.arange(GAP - 3600.0, GAP + 1801, 30)
    times = times[(times <= GAP + 60) | (times >= GAP + 1200)]
    yield counter("gapped_total", {"job": "gap"}, times, 3)
    yield gauge("gapped_depth", {"job": "gap"}, times, times % 7)
    times = np.union1d(np.arange(SPARSE - 1200.0, SPARSE - 120, 15), np.arange(SPARSE - 120.0, SPARSE + 31))
    yield counter("retimed_total", {"job": "retimed"}, times, 3)
    times = np.arange(WEEKS - 14.0 * DAY, WEEKS + 601, 30)
    yield counter("old_total", {"job": "weeks"}, times, 3)
    yield counter("fast_total", {"job": "fast"}, np.arange(FAST - 100.0, FAST + 21), 3)
    times = np.arange(STACK - 900.0, STACK + 301, 15)
    yield gauge("alertmanager_build_info", {"job": "am"}, times, 1)
    for job in ("am", "app"):
        yield gauge("go_goroutines", {"job": job}, times, 30)
        yield gauge("process_resident_memory_bytes", {"job": job}, times, 1e8)
    times = np.arange(MISSED - 900.0, MISSED + 601, 15)
    yield gauge("missed_depth", {"job": "missed"}, times, times % 7)
    times = times[(times < MISSED) | (times > MISSED + 15)]
    yield gauge(
        "process_start_time_seconds", {"job": "missed"}, times, MISSED - DAY + (times > MISSED + 300) * DAY
    )


@pytest.fixture(scope="module")
def server(tmp_path_factory, stack, program):
    with backend(
        tmp_path_factory.mktemp("small"), [*small_system(), *other_scenarios()], stack, program
    ) as server:
        yield server


def observe(url, start=T, end=T + 300, alert=None, since=None, **settings):
    settings.setdefault("signals", {})
    return observe_server(url, Settings(**settings), start=start, end=end, alert=alert, since=since)


def row(frame, name, **labels):
    (found,) = (
        r for r, s in enumerate(frame.signals) if s.name == name and labels.items() <= s.labels.items()
    )
    return found


@pytest.fixture(scope="module")
def frame(server):
    return observe(server.url).frame


def test_every_metric_becomes_the_signal_that_its_kind_calls_for(frame):
    at = int(np.searchsorted(frame.times, T - 60))
    found = {
        signal.name: frame.values[r, at]
        for r, signal in enumerate(frame.signals)
        if signal.component == "api"
    }
    assert found == pytest.approx(
        {
            "up": 1,
            "queue_depth": 3,
            "requests_total": 0,
            "wait_seconds_bucket": 0.91,
            "wait_seconds_sum": 0.3,
            "wait_seconds_count": 20,
            "gc_seconds_sum": 0.25,
            "gc_seconds_count": 4,
        }
    )
    served = f"rate({series('requests_total', API | {'code': '200'})}[1m])"
    assert frame.values[frame.row_of[served], at] == pytest.approx(20)
    assert (frame.step, frame.notes) == (15, ())


def test_each_signals_query_yields_exactly_that_signal(server, frame):
    prometheus, at = connect_prometheus(Settings(), server.url), frame.between(T + 105, T + 105)
    for signal, (value,) in zip(at.signals, at.values, strict=True):
        found = [sample.value for sample in prometheus.query(signal.query, T + 105)]
        assert found == pytest.approx([] if np.isnan(value) else [value]), signal.query


def test_the_runtime_of_a_server_that_we_keep_asking_is_left_out(server):
    signals = observe(server.url, STACK, STACK + 300).frame.signals
    assert sorted((signal.component, signal.name) for signal in signals) == [
        ("am", "process_resident_memory_bytes"),
        ("app", "go_goroutines"),
        ("app", "process_resident_memory_bytes"),
    ]


def test_a_restart_a_failed_scrape_and_a_vanished_series_are_evidence(frame):
    late = frame.between(T + 150, T + 165)
    assert late.values[row(frame, "process_restarts")].tolist() == [1, 1]
    assert late.values[row(frame, "up", service="zürich-db")].tolist() == [0, 0]
    assert np.isnan(late.values[row(frame, "commits_total")]).all()
    assert not late.unknown.any()


def test_thresholds_come_from_configuration_before_rules_and_the_alert_names_the_symptom(server, tmp_path):
    rules = [
        {"alert": "Deep", "expr": "queue_depth > 50"},
        {"alert": "VeryDeep", "expr": "queue_depth > 80 and on () up == 1"},
        {"alert": "Idle", "expr": 'sum(rate(requests_total{service="api"}[5m])) < 1'},
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": rules}]}))
    configured = {"thresholds": 'queue_depth{service="api"} >= 70'}

    found = observe(server.url, alert="Deep", rules=[str(tmp_path / "rules.yml")], signals=configured)

    idle = 'sum(rate(requests_total{service="api"}[5m]))'
    assert found.thresholds == {
        series("queue_depth", API): Threshold(70, None, "configuration", True),
        series("queue_depth", DB): Threshold(above=50),
        idle: Threshold(below=1),
    }
    assert found.symptoms == (series("queue_depth", DB),)
    assert found.frame.signals[found.frame.row_of[idle]].component == "api"


def test_configuration_adds_excludes_and_replaces(server):
    changed = {
        "add": ["process_uptime_seconds", "max(queue_depth) * 2"],
        "exclude": ["(wait|gc)_.*", '{code="200"}'],
    }
    frame = observe(server.url, signals=changed).frame
    assert frame.values[frame.row_of["max(queue_depth) * 2"], -1] == 180
    names = sorted(signal.name for signal in frame.signals if signal.component == "api")
    assert names == ["process_uptime_seconds", "queue_depth", "requests_total", "up"]

    frame = observe(server.url, signals={"discover": False, "add": ["gc_seconds_count", "typo"]}).frame
    assert [signal.id for signal in frame.signals] == [f"rate({series('gc_seconds_count', API)}[1m])"]
    assert "signals.add: typo matches no series." in frame.notes


def test_topology_comes_from_configuration_and_from_a_query(server):
    hints = {"topology": {"mesh": "api"}, "topology_query": "calls > 0"}
    found = observe(server.url, signals=hints).system.map
    assert [(edge.source, edge.target) for edge in found] == [("api", "zürich-db"), ("mesh", "api")]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alert": "no_such_metric > 1"}, "matches no series"),
        ({"alert": "no_such_function(up) > 1"}, "cannot be evaluated"),
        ({"alert": "sum(("}, "neither PromQL"),
        ({"start": T + 9 * DAY, "end": T + 10 * DAY}, "has no samples"),
        ({"start": time.time() + DAY, "end": time.time() + 2 * DAY}, "future"),
    ],
)
def test_a_mistake_gets_one_sentence(server, options, words):
    with pytest.raises(InputError, match=words):
        observe(server.url, **options)


@pytest.mark.parametrize(
    ("alert", "words"),
    [
        (" + ".join(["queue_depth"] * 200), "too costly to read"),
        ("(" * 100 + "queue_depth" + ")" * 100, "too deeply nested"),
        ("max_over_time(queue_depth[1000d:1s]) > 50", "raise budget.analysis_samples"),
    ],
    ids=["long", "deep", "over the budget"],
)
def test_a_costly_alert_is_refused_as_costly(server, alert, words):
    with pytest.raises(TooExpensiveError, match=words) as refused:
        observe(server.url, alert=alert)
    assert isinstance(refused.value, InputError), "the command must exit with 2, as in release 0.1"


def test_an_alert_that_the_server_finds_too_large_is_refused_as_costly(server, monkeypatch):
    def matrix(self, query, *grid, ask=Prometheus.matrix, **options):
        if "abs(" in query:
            raise TooExpensiveError("The query would load too many samples.")
        return ask(self, query, *grid, **options)

    monkeypatch.setattr(Prometheus, "matrix", matrix)
    with pytest.raises(TooExpensiveError, match=r"costs more than Prometheus allows.*too many samples"):
        observe(server.url, alert="abs(queue_depth) > 50")


def test_the_two_copies_of_an_ha_pair_are_one_signal(server):
    frame = observe(server.url, PAIR, PAIR + 300, alert="paired_depth > 1").frame.between(
        PAIR - 600, PAIR + 300
    )
    assert [set(values) for values in frame.values.round(6)] == [{4}, {7}]
    assert not any("prometheus_replica" in signal.labels for signal in frame.signals)


def test_a_gap_in_the_whole_server_is_unknown_and_bends_no_rate(server):
    frame = observe(server.url, GAP, GAP + 1800).frame
    rates = row(frame, "gapped_total")
    assert (np.isnan(frame.values) == frame.unknown).all()
    assert frame.between(GAP + 600, GAP + 900).unknown.all()
    assert set(frame.values[rates][~frame.unknown[rates]].round(6)) == {3}
    assert "no sample of any signal" in frame.notes[0]


def test_history_that_was_scraped_less_often_still_has_its_rates(server):
    frame = observe(server.url, SPARSE, SPARSE + 30).frame
    assert frame.signals[0].window == 4
    np.testing.assert_allclose(frame.between(SPARSE - 1000, SPARSE - 200).values, 3, rtol=0.01)


def test_two_minutes_of_one_second_scrapes_and_two_weeks_of_thirty(server):
    fast = observe(server.url, FAST, FAST + 20).frame
    assert (fast.step, fast.signals[0].id) == (1, 'rate(fast_total{job="fast"}[4s])')
    assert np.isfinite(fast.values).sum() >= 115

    weeks = observe(server.url, WEEKS, WEEKS + 600).frame
    assert (weeks.step, weeks.signals[0].id) == (30, 'rate(old_total{job="weeks"}[2m])')
    assert weeks.times[0] < WEEKS - 13.9 * DAY
    assert len(weeks.times) < 2_400
    np.testing.assert_allclose(weeks.values[0, 1:], 3)


def test_a_given_span_comes_on_an_even_grid(server):
    frame = observe(server.url, WEEKS, WEEKS + 600, since=WEEKS - 2 * DAY).frame
    np.testing.assert_array_equal(frame.times, np.arange(WEEKS - 2 * DAY, WEEKS + 601, 30))


def test_it_needs_only_the_query_and_label_apis(server, frame):
    with Proxy(server.url) as proxy:
        proxy.fault = lambda path, _: None if "query" in path or "label" in path else (404, b"not found")
        found = observe(proxy.url).frame
    # Only the query for restarts differs, since the server may now be any.
    rows = [row(found, s.name) if s.name == RESTARTS else found.row_of[s.id] for s in frame.signals]
    assert len(found.signals) == len(frame.signals)
    np.testing.assert_array_equal(found.values[rows], frame.values)


def test_a_metric_that_the_server_refuses_is_noted_and_the_rest_is_read(server, frame):
    def refuse(_path, params):
        return (
            (422, b'{"error": "broken chunk"}') if "rate(commits_total" in params.get("query", "") else None
        )

    with Proxy(server.url) as proxy:
        proxy.fault = refuse
        found = observe(proxy.url).frame
    assert len(found.signals) == len(frame.signals) - 1
    assert "commits_total was skipped" in found.notes[0]


def test_a_server_that_fails_midway_is_an_error_and_not_an_empty_answer(server):
    with Proxy(server.url) as proxy:
        proxy.fault = lambda _, params: (
            (503, b"", {"Retry-After": "60"}) if params.get("step") == "15" else None
        )
        with pytest.raises(UnavailableError, match="503"):
            observe(proxy.url)


def test_dotted_names_and_native_histograms_without_metadata(tmp_path, stack, make_prometheus):
    if stack != "current":
        pytest.skip("needs Prometheus 3: make test STACK=current")
    flags = ["--web.enable-remote-write-receiver", "--enable-feature=native-histograms"]
    end = time.time() // 10 * 10 - 10
    labels, ticks = {"job": "api", "größe.klasse": "a"}, np.arange(1, 31)
    times = end - 300 + 10 * ticks
    with make_prometheus(tmp_path, flags=flags) as server:
        floats = [gauge("queue.länge", labels, times, 4), counter("jobs.done_total", labels, times, 2)]
        remote_write(server.url, floats, [gauge("http.server.duration", labels, times, 50 * ticks)])

        found = observe(server.url, end - 60, end, alert='{"queue.länge"} > 3', group_by=["größe.klasse"])
        frame, prometheus = found.frame, connect_prometheus(Settings(), server.url)
        values = {signal.name: frame.values[r, -1] for r, signal in enumerate(frame.signals)}
        assert 1.9 < values.pop("http.server.duration") < 2
        assert values == pytest.approx(
            {"http.server.duration_count": 5, "queue.länge": 4, "jobs.done_total": 2}
        )
        assert {signal.component for signal in frame.signals} == {"a"}
        assert frame.signals[frame.row_of[found.symptoms[0]]].name == "queue.länge"
        assert all(len(prometheus.query(signal.query, end)) == 1 for signal in frame.signals)
        assert prometheus.label_values("größe.klasse", end - 60, end) == ["a"]


def test_missed_scrapes_are_no_restart(server):
    frame = observe(server.url, MISSED, MISSED + 600).frame
    restarted = frame.times[frame.values[row(frame, RESTARTS)] > 0]
    assert MISSED + 300 < restarted.min() < restarted.max() < MISSED + 400


def test_a_request_is_put_off_while_others_have_spent_its_share_of_the_minute(server):
    prometheus = connect_prometheus(Settings(), server.url)
    prometheus.budget.account().reserve(prometheus.budget.analysis_samples * 3 // 10)
    with pytest.raises(UnavailableError, match="try again in a minute"):
        observe_prometheus(prometheus, Settings(), start=T, end=T + 300)
