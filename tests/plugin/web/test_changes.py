import time
from dataclasses import replace

import pytest

from plugin.incidents import posted_changes
from plugin.incidents.posted_changes import PostedChanges
from plugin.system.model import Change, System
from tests.support.observations import Shop

CHANGES = "/api/v1/changes"


def test_a_change_that_is_posted_twice_is_one_and_survives_a_restart(serving):
    client, runtime = serving()
    posted = {"component": "shop/pay", "kind": "flag", "at": time.time() // 1, "url": "https://ci.example/7"}
    assert [client.post(CHANGES, json=posted | {"summary": text}).status_code for text in "ab"] == [201, 201]
    (listed,) = client.get(CHANGES).json()["changes"]
    assert (posted | {"summary": "b"}).items() <= listed.items()
    assert PostedChanges(runtime.store).between(0, time.time()) == [Change(**listed)]


def test_with_a_wrong_clock_a_change_is_dated_by_prometheus(serving):
    client, runtime = serving()
    clock, servers_time = runtime.prometheus.clock, time.time() - 3600
    clock.told(servers_time, clock.asking())
    posted = client.post(CHANGES, json={"component": "shop/pay", "kind": "deploy"}).json()
    assert posted["at"] == pytest.approx(servers_time, abs=60)
    assert client.get(CHANGES).json()["changes"] == [posted]


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"component": " "}, 422, "component"),
        ({"kind": "k" * 41}, 422, "kind"),
        ({"summary": "s" * 1001}, 422, "summary"),
        ({"url": "javascript:alert(1)"}, 422, "url"),
        ({"when": "now"}, 422, "when"),
        ({"at": "noon"}, 400, "is not a time"),
        ({"at": "now+2h"}, 400, "lies in the future"),
        ({"at": "now-100d"}, 400, "older than incidents.retention (90d)"),
    ],
)
def test_a_bad_change_is_refused_in_words(serving, fields, status, words):
    response = serving()[0].post(CHANGES, json={"component": "pay"} | fields)
    assert (response.status_code, words in response.json()["detail"]) == (status, True)


def test_only_the_newest_changes_are_kept(serving, monkeypatch):
    monkeypatch.setattr(posted_changes, "MOST_CHANGES", 2)
    runtime = serving()[1]
    for at in (30, 10, 20, 5):
        runtime.changes.add(Change("pay", "deploy", at))
    for changes in (runtime.changes, PostedChanges(runtime.store)):
        assert [change.at for change in changes.between(0, 99)] == [20, 30]
    runtime.changes.prune(25)
    assert [change.at for change in runtime.changes.between(0, 99)] == [30]


def test_an_analysis_gets_the_recent_changes_in_order_and_under_todays_names(serving):
    changes, read = serving()[1].changes, Change("web", "restart", 9_000)
    for at in (1_000, 8_000, 20_000):
        changes.add(Change("old-db", "deploy", at))
    observation = replace(Shop().observation(), system=System(changes=(read,), aliases={"old-db": "db"}))
    assert changes.added_to(observation, 10_000, 10_060).system.changes == (
        Change("db", "deploy", 8_000),
        read,
    )
