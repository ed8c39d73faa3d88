"""Other backends, failed stores, clocks that step and gaps in scraping: nothing unseen counts as seen."""

import json

import numpy as np
import pytest

from connectors.errors import UnavailableError
from connectors.prometheus import clock, request
from connectors.prometheus.backend import BackendFeature
from plugin.cli.common import interval
from plugin.config import Settings
from plugin.service.checks import run_checks
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.source import observe_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.workflows.analyze.analysis import analyze
from tests.support.backends import Proxy, T, counter, gauge
from tests.support.other_backends import Azure, Google, Mimir, StandIn, Thanos

STEP = 5
GAP = T + 7200


def histories():
    """From T on, the database's queue is long. It is again from GAP + 5, while nothing is scraped."""
    times = np.union1d(np.arange(T - 900.0, T + 901, STEP), np.arange(GAP - 900.0, GAP + 301, STEP))
    times = times[(times <= GAP) | (times >= GAP + 20)]
    faulty = ((times > T) & (times <= T + 900)) | (times > GAP + 5)
    for service in ("api", "db", "payments"):
        labels = {"job": "shop", "instance": f"{service}:80", "service": service}
        yield gauge("up", labels, times, 1)
        yield gauge("queue_depth", labels, times, times % 7 + 90 * (faulty & (service == "db")))
        yield gauge("open_files", labels, times, times % 3)
        yield counter("requests_total", labels, times, 20)
    yield gauge("refund_backlog", labels, times, 4)


@pytest.fixture(scope="module")
def server(tmp_path_factory, make_prometheus):
    with make_prometheus(tmp_path_factory.mktemp("shop")).backfill(histories()) as server:
        yield server


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(request, "BACKOFF", (0.01,))
    monkeypatch.setattr(clock, "MEASURE_EVERY", 0)


def settings_for(proxy, **more):
    mimir = {"url": f"{proxy.url}/prometheus", "headers": {"X-Scope-OrgID": "shop"}}
    return Settings(prometheus=(mimir if isinstance(proxy, Mimir) else {"url": proxy.url}) | more)


def observe(proxy, start=T + 7, end=T + 300, **options):
    settings = settings_for(proxy)
    prometheus = connect_prometheus(settings)
    return observe_prometheus(prometheus, settings, start=start, end=end, **options).frame, prometheus


def watching(proxy, folder=None, **more):
    settings = settings_for(proxy, **more)
    prometheus = connect_prometheus(settings)
    return Watcher(prometheus, settings, folder), prometheus


def rows(frame, name, service):
    found = [r for r, s in enumerate(frame.signals) if (s.name, s.labels.get("service")) == (name, service)]
    assert found
    return frame.take(found)


@pytest.fixture(scope="module")
def direct(server):
    return observe(server)[0].between(T - 600, T + 300)


@pytest.mark.parametrize("kind", [Thanos, Mimir, Google, Azure])
def test_each_backend_yields_what_prometheus_does_and_is_charged_what_it_read(server, direct, kind):
    with kind(server.url) as backend:
        frame, prometheus = observe(backend)
    frame = frame.between(T - 600, T + 300)
    assert [signal.id for signal in frame.signals] == [signal.id for signal in direct.signals]
    np.testing.assert_array_equal(frame.values, direct.values)
    assert not frame.unknown.any()
    assert 0.9 <= prometheus.spent.samples / backend.samples_read <= 1.5


@pytest.mark.parametrize(
    ("query", "most"),
    [
        ("sum(rate(requests_total[5m]))", 1.1),
        ("queue_depth > 1e9", 1.1),
        # Neighbouring points share a subquery's steps, which the estimate does not count on.
        ("max_over_time(sum(queue_depth)[10m:30s])", 3),
    ],
)
def test_without_statistics_any_query_is_charged_what_it_read(server, query, most):
    with StandIn(server.url) as backend:
        prometheus = connect_prometheus(settings_for(backend))
        prometheus.query_range(query, T, T + 900, STEP)
    assert 0.9 <= prometheus.spent.samples / backend.samples_read <= most


@pytest.mark.parametrize(
    ("kind", "name", "missing"),
    [
        (Proxy, "Prometheus ", ""),
        (Thanos, "Thanos 0.40.0", "HEAD_STATUS STATISTICS"),
        (Mimir, "Grafana Mimir 2.15.0", "HEAD_STATUS STATISTICS"),
        (Google, "Google Cloud", "RULES HEAD_STATUS STATISTICS NAME_PATTERNS LABEL_VALUES INDEX_FILTERS"),
    ],
)
def test_check_names_the_backend_and_what_it_lacks(server, kind, name, missing):
    with kind(server.url) as backend:
        first, *notes = (
            f.text for f in run_checks(settings_for(backend), print) if f.subject == "Prometheus"
        )
    assert f"It is {name}" in first
    # Backfilled series have no metadata.
    assert set(notes) == {BackendFeature[feature].value for feature in ("METADATA", *missing.split())}


def test_a_server_that_cannot_list_labels_has_them_read_from_its_series(server):
    with Google(server.url) as backend:
        census = Census(
            prometheus := connect_prometheus(settings_for(backend)), prometheus.budget.account(), T, T
        )
        assert census.values("service", "queue_depth") == ["api", "db", "payments"]
        assert census.values("__name__", '{__name__=~"re.*",service="payments"}') == [
            "refund_backlog",
            "requests_total",
        ]


def test_a_frontend_that_aligns_ranges_still_shows_the_moments_that_were_asked_for(server):
    with Thanos(server.url) as thanos:
        prometheus = connect_prometheus(settings_for(thanos))
        census = Census(prometheus, prometheus.budget.account(), T + 7, T + 3000)
        assert census.look("vector(time())") == [({}, T + 3000)]


def test_a_store_that_fails_in_the_background_leaves_unknown_points_which_are_read_again(server, tmp_path):
    with Thanos(server.url) as thanos:
        watcher, prometheus = watching(thanos, tmp_path)
        watcher.refresh(T)
        thanos.down = "payments"
        # Long enough for a discovery, which must not drop what only that store has.
        watcher.refresh(T + 400)
        watcher.save()
        assert "gives partial answers (receive series" in prometheus.problems()["partial_answers"]
        assert "rpc error" in watcher.history().frame.notes[0]
        for frame in (watcher.history().frame, watching(thanos, tmp_path)[0].history().frame):
            during = frame.between(T, T + 300)
            assert rows(during, "requests_total", "payments").unknown.all()
            assert rows(during, "refund_backlog", "payments").unknown.all()
            assert (rows(during, "queue_depth", "db").values[:, 1:] >= 90).all()
            assert "partial answers" in frame.notes[0]

        asked = len(thanos.ranges())
        watcher.refresh(T + 401)
        assert len(thanos.ranges()) == asked

        thanos.down = ""
        watcher.refresh(T + 650)
        frame = watcher.history().frame.between(T, T + 300)
        assert not frame.unknown.any()
        assert not [note for note in frame.notes if "partial answers" in note]
        np.testing.assert_allclose(rows(frame, "requests_total", "payments").values, 20)


def test_the_service_of_a_failed_store_is_not_blamed(server):
    with Thanos(server.url) as thanos:
        watcher, _ = watching(thanos)
        watcher.refresh(T - 240)
        thanos.down = "payments"
        watcher.refresh(T - 100)
        report = analyze(watcher.observe([], T - 200, T - 100), T - 200, T - 100, Settings().analysis)
    assert report.verdict == "none"
    assert [note for note in report.notes if "partial answers" in note]


def test_an_alert_asks_again_at_once_for_what_was_partial(server):
    with Thanos(server.url) as thanos:
        watcher, _ = watching(thanos)
        watcher.refresh(T)
        thanos.down = "payments"
        watcher.refresh(T + 200)
        thanos.down = ""
        assert not watcher.observe([], T, T + 205).frame.between(T, T + 205).unknown.any()


def test_a_sum_over_the_stores_that_answered_is_unknown_not_lower(server):
    with Thanos(server.url) as thanos:
        thanos.down = "payments"
        frame = connect_prometheus(settings_for(thanos)).query_range("sum(up)", T, T + 100, STEP)
    assert frame.unknown.all()
    assert np.isnan(frame.values).all()
    assert "rpc error" in frame.notes[0]


def test_the_engines_remarks_make_no_answer_partial(server):
    with StandIn(server.url) as backend:
        remark = ["PromQL info: metric might not be a counter"]
        backend.answer = lambda api, params: StandIn.answer(backend, api, params, warnings=remark)
        assert connect_prometheus(settings_for(backend)).query_range("sum(up)", T, T, 1).values == 3


def test_a_failed_store_without_partial_answers_is_a_passing_fault(server):
    with Thanos(server.url) as thanos:
        watcher, _ = watching(thanos, params={"partial_response": "false"})
        watcher.refresh(T)
        thanos.down = "payments"
        with pytest.raises(UnavailableError, match="422"):
            watcher.refresh(T + 1 + STEP)
        thanos.down = ""
        watcher.refresh(T + 2 * STEP)
        frame = watcher.history().frame
    assert frame.times[-1] == T + 2 * STEP - 60
    assert not frame.unknown[:, -10:].any()


class OwnClock(Proxy):
    """A server whose clock reads `told`, and which has scraped until `scraped`."""

    told = scraped = T

    def ask(self, path, params):
        if path.endswith("/query"):
            params = {"time": self.told, **params}
        status, body = super().ask(path, params)
        if not path.endswith("/query_range") or "time()" in params["query"]:
            return status, body
        whole = json.loads(body)
        for series in whole["data"]["result"]:
            series["values"] = [point for point in series["values"] if point[0] <= self.scraped]
        return status, json.dumps(whole).encode()


def test_with_our_clock_ahead_nothing_of_the_servers_future_is_asked_for(server):
    with OwnClock(server.url) as backend:
        watcher, prometheus = watching(backend)
        watcher.refresh(T + 600)
        watcher.observe([], T - 10, T + 600)
        assert max(float(p["end"]) for p in backend.ranges() if "time()" not in p["query"]) <= T + 1
        assert "ahead of Prometheus's" in prometheus.problems()["clock"]
        assert [f for f in run_checks(settings_for(backend), print) if "ahead of Prometheus's" in f.text]
        assert "ahead of Prometheus's" in observe(backend, T - 60)[0].notes[-1]
    assert watching(server)[1].problems() == {}


def test_on_the_command_line_now_is_the_servers_time(server):
    with OwnClock(server.url) as backend:
        first, last = interval("now-15m", "now", settings_for(backend), [backend.url])
    assert (first, last) == pytest.approx((T - 900, T), abs=30)


@pytest.mark.parametrize("restart", [False, True])
def test_after_the_servers_clock_steps_forward_and_back_a_fault_is_seen(server, tmp_path, restart):
    with OwnClock(server.url) as backend:
        watcher, _ = watching(backend, tmp_path)
        for backend.told in (T, T + 600):
            watcher.refresh(backend.told)
        if restart:
            watcher.save()
            watcher, _ = watching(backend, tmp_path)
        backend.told = backend.scraped = T + 120
        watcher.refresh(T + 120)
        frame = watcher.observe([], T + 60, T + 120).frame
    assert frame.times[-1] <= T + 120
    assert (rows(frame.between(T + STEP, T + 115), "queue_depth", "db").values >= 90).all()


def test_a_short_gap_in_scraping_is_unknown_and_noted(server, direct):
    frame = observe(server, GAP + 60, GAP + 200)[0].between(GAP - 300, GAP + 200)
    queue, rate = rows(frame, "queue_depth", "db"), rows(frame, "requests_total", "db")
    assert (frame.times[queue.unknown[0]] - GAP).tolist() == [5, 10, 15]
    np.testing.assert_allclose(rate.values[~rate.unknown], 20, rtol=0.15)
    assert [note for note in frame.notes if "scraped nothing between" in note and ":10:20" in note]
    assert not [note for note in direct.notes if "scraped nothing" in note]


def test_a_fault_that_began_in_a_gap_gets_a_range_for_its_onset(server):
    settings = settings_for(server)
    observation = observe_prometheus(connect_prometheus(settings), settings, start=GAP + 60, end=GAP + 200)
    first = analyze(observation, GAP + 60, GAP + 200, settings.analysis).suspects[0]
    assert (first.component, first.series[0].onset_after, first.series[0].onset) == ("db", GAP, GAP + 20)


def test_progress_counts_the_queries_of_discovery_and_then_the_share_that_is_fetched(server):
    said = []
    observe(server, progress=said.append)
    assert len({line for line in said if line.startswith("Finding signals: ")}) > 5
    fetching = [line for line in said if line.startswith("Fetching")]
    assert fetching[-1].startswith("Fetching: 100% done")
    assert not [line for line in fetching if " 0 signals" in line]
