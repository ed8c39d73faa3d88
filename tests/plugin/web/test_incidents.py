import pytest

from tests.support.incidents import T0, incident, report

INCIDENTS = "/api/v1/incidents"


@pytest.fixture
def client(serving):
    client, runtime = serving()
    known = [
        incident("open", at=T0 + 9, report=report("db", "cache")),
        incident("ended", ended_at=T0 + 5, report=report("web")),
        incident("pending", fired=False, report=report("db")),
    ]
    runtime.ledger.advance(lambda _: known)
    runtime.ledger.flush()
    return client


@pytest.mark.parametrize(
    ("query", "ids"),
    [("", ["open", "ended"]), ("state=open", ["open"]), ("state=ended", ["ended"]), ("offset=1", ["ended"])],
)
def test_the_list_is_newest_first_and_hides_what_never_fired(client, query, ids):
    assert [one["id"] for one in client.get(f"{INCIDENTS}?{query}").json()["incidents"]] == ids


def test_one_incident_holds_its_report(client):
    body = client.get(f"{INCIDENTS}/ended").json()
    assert (body["schema"], body["report"]["schema"], body["report"]["suspects"][0]["component"]) == (
        1,
        1,
        "web",
    )
    assert client.get(f"{INCIDENTS}/pending").status_code == client.get(f"{INCIDENTS}/x").status_code == 404


def test_marking_fixed_takes_the_named_suspect_or_the_next_one(client):
    path = f"{INCIDENTS}/open/fixed"
    refused = client.post(path, json={"component": "dbb"})
    assert (refused.status_code, refused.json()["detail"].endswith("those are db, cache.")) == (400, True)
    assert (
        client.post(path).json()["fixed"]
        == client.post(path, json={"component": "db"}).json()["fixed"]
        == ["db"]
    )
    assert client.post(path, json={}).json()["fixed"] == ["cache", "db"]


def test_feedback_is_kept_and_gives_the_hit_rate(client):
    assert client.get(INCIDENTS).json()["hit_rate"] == {"right": 0, "wrong": 0, "rate": None}
    client.post(f"{INCIDENTS}/open/feedback", json={"right": True})
    client.post(f"{INCIDENTS}/ended/feedback", json={"right": True})
    client.post(f"{INCIDENTS}/ended/feedback", json={"right": False, "cause": "dns"})
    listed = client.get(INCIDENTS).json()
    assert listed["hit_rate"] == {"right": 1, "wrong": 1, "rate": 0.5}
    assert {"right": False, "cause": "dns", "suspect": "web"}.items() <= listed["incidents"][1][
        "feedback"
    ].items()


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({}, 422, "body.start: Field required"),
        ({"start": "soon"}, 400, "is not a time"),
        ({"start": "now-30d"}, 400, "seven days at most"),
        ({"start": "now", "end": "now-1h"}, 400, "must lie after"),
        ({"start": "now-5m"}, 503, "connection refused"),
    ],
)
def test_an_interval_that_cannot_be_analysed_is_refused_in_words(client, body, status, words):
    response = client.post(INCIDENTS, json=body)
    assert response.status_code == status
    assert words in response.json()["detail"]
