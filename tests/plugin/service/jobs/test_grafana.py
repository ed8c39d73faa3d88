from contextlib import suppress

import pytest

from connectors.errors import ServerError
from plugin.config import Settings
from plugin.incidents.repository import IncidentRepository
from plugin.publish.metrics import Metrics
from plugin.service.checks import _grafana
from plugin.service.jobs.grafana import LINGER_SECONDS, GrafanaFeed
from plugin.service.scheduler import Tasks
from plugin.store.database import Store
from tests.support.grafana import spreading
from tests.support.grafana_standin import VIEWER_TOKEN, GrafanaStandIn
from tests.support.incidents import T0, incident


class Rig:
    def __init__(self, grafana, folder):
        self.grafana, self.store, self.now = grafana, Store(folder), T0 + 130

    def start(self, **settings):
        self.repository, self.metrics = IncidentRepository(self.store), Metrics()
        settings = Settings(**{"grafana": self.grafana.settings, **settings})
        self.feed = GrafanaFeed(
            settings, self.repository, self.store, self.metrics, Tasks(self.metrics), lambda: self.now
        )

    def record(self, **fields):
        self.repository.advance(lambda _: [incident(report=spreading("db", "web"), **fields)])
        self.repository.flush()

    def run(self, seconds=1):
        for _ in range(seconds):
            self.now += 1
            self.feed.follow_incidents()
            with suppress(ServerError):
                self.feed.publish()

    def exported(self, name):
        return self.metrics.registry.get_sample_value(f"foreshock_incident_{name}", {"incident": "i1"})


@pytest.fixture
def rig(tmp_path):
    with GrafanaStandIn() as grafana:
        made = Rig(grafana, tmp_path)
        yield made
        made.store.close()


def test_an_incidents_region_is_made_lengthened_and_closed_in_place(rig):
    rig.start(external_url="https://f.example")
    rig.record()
    rig.run(60)
    (region,) = rig.grafana.annotations
    assert region["timeEnd"] >= rig.now * 1000
    assert 'href="https://f.example/incidents/i1"' in region["text"]
    assert len(rig.grafana.writes) <= 3

    rig.record(ended_at=T0 + 150)
    rig.run()
    assert rig.grafana.annotations == [region]
    assert (region["id"], region["timeEnd"]) == (1, (T0 + 150) * 1000)


def test_an_incident_that_ended_just_before_a_crash_is_closed_after_it(rig):
    rig.start()
    rig.record()
    rig.run()
    rig.record(ended_at=T0 + 125)
    rig.start()
    rig.run()
    assert [item["timeEnd"] for item in rig.grafana.annotations] == [(T0 + 125) * 1000]


def test_a_failing_grafana_is_asked_rarely_and_gets_a_whole_incident_afterwards(rig):
    rig.grafana.fail("429")
    rig.start()
    rig.record()
    rig.run(100)
    rig.record(ended_at=T0 + 150)
    rig.run(200)
    assert len(rig.grafana.requests) < 15
    with pytest.raises(ServerError, match="429"):
        rig.feed.publish()
    assert rig.metrics.registry.get_sample_value("foreshock_annotation_backlog") == 1

    rig.grafana.heal()
    rig.run(30)
    assert ["(ended)" in item["text"] for item in rig.grafana.annotations] == [True]


def test_series_need_no_grafana_and_go_soon_after_their_incident(rig):
    rig.start(grafana={})
    rig.record()
    rig.run()
    assert rig.exported("started_timestamp_seconds") == T0
    rig.record(ended_at=T0 + 130)
    rig.run(120)
    assert rig.exported("ended_timestamp_seconds") == T0 + 130
    rig.now += LINGER_SECONDS
    rig.run()
    assert rig.exported("started_timestamp_seconds") is None


@pytest.mark.parametrize(
    ("root_url", "dashboards", "expected"),
    [
        (
            "https://ops.example/grafana/",
            {"foreshock-incidents": {"title": "x"}},
            "https://ops.example/grafana/d/foreshock-incidents?from=1699998200000&to=now&var-incident=i1",
        ),
        ("https://ops.example/grafana/", {}, ""),
        ("http://localhost:3000/", {"foreshock-incidents": {"title": "x"}}, ""),
    ],
)
def test_a_page_links_to_the_dashboard_only_where_the_link_works(rig, root_url, dashboards, expected):
    rig.grafana.root_url, rig.grafana.dashboards = root_url, dashboards
    rig.start(listen="0.0.0.0:9797")
    assert rig.feed.link(incident()) == ""
    rig.record()
    rig.run()
    assert rig.feed.link(incident()) == expected
    assert "href" not in rig.grafana.annotations[0]["text"]


@pytest.mark.parametrize(
    ("changes", "states", "words"),
    [
        ({}, ["ok", "ok"], "may annotate the dashboard foreshock-incidents"),
        ({"dashboard_uid": "gone"}, ["ok", "note", "ok"], "may annotate the whole organisation"),
        ({"bearer_token": VIEWER_TOKEN}, ["ok", "failed"], "give it the Editor role"),
    ],
)
def test_check_tests_the_rights_and_writes_nothing(rig, changes, states, words):
    findings = list(_grafana(Settings(grafana=rig.grafana.settings | changes)))
    assert [finding.state for finding in findings] == states
    assert words in findings[-1].text
    assert rig.grafana.writes == []
