"""Against a real Alertmanager, but for the answers that a real one never gives."""

import time
from dataclasses import replace

import pytest
import requests

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager, parse_alert, replicas_of
from connectors.endpoint import Endpoint
from connectors.errors import RefusedError
from plugin.demo.harness.loopback import TextServer

CONFIG = {
    "route": {
        "receiver": "mail",
        "group_wait": "1m",
        "routes": [
            {
                "matchers": ['severity="page"'],
                "group_wait": "10s",
                "receiver": "pager",
                "routes": [{"matchers": ['team="db"'], "receiver": "db"}],
            }
        ],
    },
    "receivers": [{"name": name} for name in ("mail", "pager", "db")],
}


@pytest.fixture(scope="module")
def replica(tmp_path_factory, make_alertmanager):
    with make_alertmanager(tmp_path_factory.mktemp("alertmanager"), CONFIG) as server:
        yield Alertmanager(Endpoint("Alertmanager", server.url))


def firing(name, **labels):
    return Alert({"alertname": name, **labels}, time.time() - 5, ends_at=time.time() + 240)


def named(replica, name):
    return [alert for alert in replica.alerts() if alert.name == name]


def test_the_status_gives_each_alert_the_wait_that_its_route_inherits(replica):
    replica.post([firing("Routed"), firing("Routed", severity="page", team="db")])
    status = replica.status()
    assert (status.group_waits, status.peers) == ((60, 10), 0)
    assert 0 < time.time() - status.started_at < 300
    waits = {alert.receivers: status.group_wait_for(alert) for alert in named(replica, "Routed")}
    assert waits == {("mail",): 60, ("db",): 10}


def test_a_listed_alert_is_posted_back_with_the_same_times(replica):
    url = f"{replica.endpoint.url}/api/v2/alerts"
    times = {"startsAt": "2025-03-14T10:40:00.123Z", "endsAt": "2999-01-01T00:00:00.007Z"}
    requests.post(url, json=[{"labels": {"alertname": "Exact"}, **times}], timeout=30).raise_for_status()
    replica.post(replace(alert, annotations={"a": "b"}) for alert in named(replica, "Exact"))
    (held,) = requests.get(url, params={"filter": "alertname=Exact"}, timeout=30).json()
    assert (times | {"annotations": {"a": "b"}}).items() <= held.items()


def test_a_listing_shows_each_change_although_it_reuses_what_it_has_parsed(replica):
    alert = firing("Changing")
    for annotations in ({"a": "1"}, {"a": "2"}, {}):
        replica.post([replace(alert, annotations=annotations)])
        assert [one.annotations for one in named(replica, "Changing")] == [annotations]
    assert named(replica, "Changing")[0] is named(replica, "Changing")[0]
    replica.post([replace(alert, ends_at=time.time() - 1)])
    assert named(replica, "Changing") == []


@pytest.mark.parametrize("value", ["plain", 'say "hi"', "a\\b|c,d}", "zürich", "x" * 5000])
def test_a_narrowed_listing_holds_the_alert_whatever_its_labels(replica, value):
    alert = firing("Narrowed", value=value)
    replica.post([alert, firing("Unrelated")])
    found = replica.alerts(like=[alert])
    assert alert.key in {one.key for one in found}
    assert {one.name for one in found} == {"Narrowed"}


@pytest.mark.parametrize("answer", ["{}", "[1]", '[{"labels": {}}]', '{"config": {"original": "route: ["}}'])
def test_another_servers_json_is_named_as_such(answer):
    with TextServer(lambda *_: answer) as server:
        other = Alertmanager(Endpoint("Alertmanager", server.url))
        for ask in (other.alerts, other.status):
            with pytest.raises(RefusedError, match="does not answer as Alertmanager"):
                ask()


def test_a_webhooks_alert_without_times_starts_when_it_was_received():
    fields = {"labels": {"a": "b"}, "status": "resolved", "startsAt": "0001-01-01T00:00:00Z"}
    alert = parse_alert(fields | {"generatorURL": "http://p/graph?g0.expr=up+%3D%3D+0"}, received=7.0)
    assert (alert.starts_at, alert.ends_at, alert.state, alert.expression) == (7, None, "resolved", "up == 0")


def test_a_name_gives_one_replica_for_each_address_and_keeps_port_and_path():
    found = replicas_of(Endpoint("Alertmanager", "http://localhost:9093/am"))
    assert [endpoint.url for endpoint in found] == ["http://127.0.0.1:9093/am"]
