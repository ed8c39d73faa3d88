"""Two instances on a real PostgreSQL: the leader is killed or frozen, and the database restarts or hangs."""

import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest
import requests

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from plugin.service.leadership import LEASE_SECONDS
from tests.acceptance.harness import Service, has_cause, held, running_shop, send_alert
from tests.support.grafana_standin import GrafanaStandIn
from tests.support.postgres import PASSWORD

pytestmark = [pytest.mark.soak, pytest.mark.timeout(900)]

TAKEOVER_SECONDS = 15


@pytest.fixture
def running(tmp_path, make_prometheus, make_alertmanager, postgres):
    @contextmanager
    def start(predict):
        with ExitStack() as stack:
            stage = stack.enter_context(running_shop(tmp_path, make_prometheus, make_alertmanager))
            grafana = stack.enter_context(GrafanaStandIn())
            config = {
                "database": {"url": postgres.new_database()},
                "grafana": grafana.settings,
                "external_url": "https://foreshock.example",
                "predict": predict,
            }
            both = [Service(tmp_path / name, *stage.urls, config=config) for name in ("one", "other")]
            for service in both:
                stack.push(service.start(wait=False))
            wait_for(lambda: all(service.is_ready() for service in both), "both instances", 180)
            wait_for(lambda: any(map(leads, both)), "a leader")
            standby, leader = sorted(both, key=leads)
            wait_for(lambda: standby.get("/api/v1/status")["watching"], "the standby's history")
            for service in both:
                # A frozen server closes its idle connections as it thaws.
                service._session.headers["Connection"] = "close"
            yield SimpleNamespace(stage=stage, grafana=grafana, leader=leader, standby=standby)
            for service in (leader, standby):
                assert "Traceback" not in service.log
                assert PASSWORD not in service.log
                assert not (service.data / "foreshock.db").exists()

    return start


def leads(service):
    return service.get("/api/v1/status")["leader"]


def break_the_shop(stage):
    """The incident's path in the API."""
    stage.shop.inject(Fault("orders-db", "cpu", time.time()))
    wait_for(lambda: has_cause(stage.alertmanager, ALERT), "the cause")
    link = held(stage.alertmanager, ALERT)[0]["annotations"]["foreshock_url"]
    return link.replace("https://foreshock.example", "/api/v1")


def enriched(stage, name):
    """The seconds until a new alert has its cause."""
    began = time.monotonic()
    send_alert(stage.alertmanager, name, service="checkout")
    wait_for(lambda: has_cause(stage.alertmanager, name), f"the cause of {name}")
    assert "orders-db" in held(stage.alertmanager, name)[0]["annotations"]["foreshock_cause"]
    return time.monotonic() - began


def assert_nothing_is_doubled(world, service, names, pushed=0):
    """`names` are the alerts in Alertmanager, and `pushed` counts those of webhooks."""
    count = len(names) + pushed
    wait_for(lambda: [one["alert_count"] for one in service.incidents()] == [count], "one incident")
    wait_for(lambda: all(map(world.stage.pager.alerts, names)), "the pages")
    assert [len(world.stage.pager.alerts(name)) for name in names] == [1] * len(names)
    wait_for(
        lambda: world.grafana.annotations and not service.metric("foreshock_annotation_backlog"), "Grafana"
    )
    marks = Counter(one["text"].rpartition("<!--")[2] for one in world.grafana.annotations)
    assert max(marks.values()) == 1


def test_the_leader_is_killed_during_an_incident(running):
    with running({"lead": "12s", "signals": 10}) as world:
        stage, leader, standby = world.stage, world.leader, world.standby
        model = wait_for(lambda: next(standby.data.glob("predictor.zip"), None), "the leader's model", 400)
        path = break_the_shop(stage)
        wait_for(standby.incidents, "the incident on the standby")
        standby.post(f"{path}/feedback", {"right": True, "note": "Seen on the standby"}).raise_for_status()
        standby.post("/api/v1/changes", {"component": "orders-db", "kind": "flag"}).raise_for_status()
        pushed = {"alerts": [{"labels": {"alertname": "Pushed", "service": "checkout"}}]}
        standby.post("/api/v1/webhook", pushed).raise_for_status()
        wait_for(lambda: leader.get("/api/v1/changes")["changes"], "the change on the leader")
        wait_for(lambda: leader.incidents()[0]["alert_count"] == 2, "the webhook's alert on the leader")
        assert leader.get(path)["feedback"]["note"] == "Seen on the standby"
        assert standby.metric("foreshock_analyses_total") == standby.metric("foreshock_incidents_open") == 0
        assert "Trained a" not in standby.log
        assert model.stat().st_size

        leader.kill()
        took = enriched(stage, "AfterTheKill")
        print(f"From kill -9 to the next cause: {took:.1f} s")
        assert took < TAKEOVER_SECONDS
        assert standby.metric("foreshock_predictor_trained_timestamp_seconds")
        wait_for(lambda: standby.metric("foreshock_analyses_total", outcome="clear"), "its own analysis")
        incident = standby.get(path)
        assert incident["feedback"]["note"] == "Seen on the standby"
        assert [alert["resolved_at"] for alert in incident["alerts"]] == [None] * 3
        assert incident["report"]["suspects"][0]["component"] == "orders-db"

        leader.start()
        assert not leads(leader)
        standby.stop()
        print(f"From a stop to the next cause: {enriched(stage, 'AfterTheStop'):.1f} s")
        assert_nothing_is_doubled(world, leader, [ALERT, "AfterTheKill", "AfterTheStop"], pushed=1)


def test_a_frozen_leader_returns(running):
    with running({"enabled": False}) as world:
        stage, old, new = world.stage, world.leader, world.standby
        path = break_the_shop(stage)
        wait_for(lambda: old.metric("foreshock_enrichments_total", outcome="posted"), "its read back")
        old.process.send_signal(signal.SIGSTOP)
        took = enriched(stage, "WhileFrozen")
        print(f"From the freeze to the next cause: {took:.1f} s")
        assert took < TAKEOVER_SECONDS
        new.post(f"{path}/feedback", {"right": True}).raise_for_status()
        old.process.send_signal(signal.SIGCONT)
        assert not leads(old)
        wait_for(lambda: "stands by" in old.log.partition("has taken the lead")[2], "the old leader to yield")
        posts = old.metric("foreshock_enrichments_total")
        enriched(stage, "AfterTheThaw")
        assert_nothing_is_doubled(world, new, [ALERT, "WhileFrozen", "AfterTheThaw"])
        assert (leads(old), leads(new), old.metric("foreshock_enrichments_total")) == (False, True, posts)
        assert old.get(path)["feedback"]["right"]
        assert len(old.get(path)["alerts"]) == 3


def test_the_database_restarts_and_hangs(running, postgres):
    with running({"enabled": False}) as world:
        stage, leader, standby = world.stage, world.leader, world.standby
        with postgres.down():
            lease_over = time.monotonic() + LEASE_SECONDS + 2
            path = break_the_shop(stage)
            wait_for(lambda: time.monotonic() > lease_over, "the lease's end")
            print(f"To a cause, with the database down: {enriched(stage, 'WhileDown'):.1f} s")
            assert "PostgreSQL" in leader.get("/api/v1/status")["problems"]["store"]
            page = requests.get(leader.url + path.removeprefix("/api/v1"), timeout=30)
            assert (page.status_code, "orders-db" in page.text) == (200, True)
            assert leader.post(f"{path}/feedback", {"right": True}).status_code == 503
        wait_for(standby.incidents, "the incident to be stored")
        with postgres.frozen():
            lease_over = time.monotonic() + LEASE_SECONDS + 2
            wait_for(lambda: time.monotonic() > lease_over, "the lease's end")
            print(f"To a cause, with the database hung: {enriched(stage, 'WhileHung'):.1f} s")
        assert_nothing_is_doubled(world, leader, [ALERT, "WhileDown", "WhileHung"])
        assert len(standby.get(path)["alerts"]) == 3
        wait_for(lambda: not leader.get("/api/v1/status")["problems"], "the status to clear")
        assert "leads" not in standby.log
