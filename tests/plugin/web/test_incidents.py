import pytest

from connectors.errors import BadQueryError, CostlyAlertError, TimedOutError, TooExpensiveError
from plugin.service.jobs import analyze_request
from tests.support.incidents import T0, incident, report
from tests.support.observations import CPU, Shop

INCIDENTS = "/api/v1/incidents"


@pytest.fixture
def client(serving):
    client, runtime = serving()
    known = [
        incident("open", at=T0 + 9, report=report("db", "cache")),
        incident("ended", ended_at=T0 + 5, report=report("web")),
        incident("pending", fired=False, report=report("db")),
        incident("merged", at=T0 + 10).merged("open", T0 + 11),
    ]
    runtime.incidents.advance(lambda _: known)
    runtime.incidents.flush()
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


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ({"q": "slow"}, ["open", "ended"]),
        ({"q": "SLOW cach"}, ["open"]),
        ({"q": "2023-11-14 web"}, ["ended"]),
        ({"q": "%"}, []),
        ({"q": "w_b"}, []),
        ({"from": T0 + 6}, ["open"]),
        ({"to": "2023-11-14T22:13:25Z"}, ["ended"]),
        ({"q": "", "from": "", "to": ""}, ["open", "ended"]),
    ],
)
def test_the_list_is_searched_by_alert_component_and_date(client, query, ids):
    assert [one["id"] for one in client.get(INCIDENTS, params=query).json()["incidents"]] == ids


def test_a_merged_incidents_link_reads_and_judges_the_one_that_took_it(client):
    assert client.get(f"{INCIDENTS}/merged").json()["id"] == "open"
    assert client.post(f"{INCIDENTS}/merged/feedback", json={"right": True}).json()["id"] == "open"


def test_marking_fixed_keeps_where_it_started_and_says_at_once_what_remains(client):
    answer = client.post(f"{INCIDENTS}/open/fixed").json()
    first = [
        (answer[part]["suspects"][0]["component"], answer[part]["verdict"])
        for part in ("report", "remaining")
    ]
    assert first == [("db", "clear"), ("cache", "ambiguous")]
    assert client.get(INCIDENTS).json()["incidents"][0]["cause"].startswith("db: ")


def test_feedback_judges_the_first_suspect_whichever_was_fixed(client):
    client.post(f"{INCIDENTS}/open/fixed", json={"component": "cache"})
    assert (
        client.post(f"{INCIDENTS}/open/feedback", json={"right": True}).json()["feedback"]["suspect"] == "db"
    )
    refused = client.post(f"{INCIDENTS}/open/feedback", json={"right": False, "cause": " db"})
    assert (refused.status_code, "is the first suspect" in refused.json()["detail"]) == (400, True)


def test_an_incident_with_nothing_found_is_judged_and_its_note_kept_and_searched(serving):
    client, runtime = serving()
    runtime.incidents.add(incident(ended_at=T0, report=report("db", verdict="none")))
    client.post(f"{INCIDENTS}/i1/feedback", json={"right": False, "note": "Größerer Pool"})
    feedback = client.post(f"{INCIDENTS}/i1/feedback", json={"right": False, "cause": "db"}).json()[
        "feedback"
    ]
    assert (feedback["suspect"], feedback["cause"], feedback["note"]) == ("", "db", "Größerer Pool")
    assert len(client.get(INCIDENTS, params={"q": "GRÖSSERER"}).json()["incidents"]) == 1


def test_a_requested_analysis_is_titled_by_its_alert_and_sees_posted_changes(serving, monkeypatch):
    client, runtime = serving(incidents={"retention": "100y"})
    monkeypatch.setattr(runtime.watcher, "holds_in_full", lambda _: False)
    shop = Shop().shift("db", CPU, 0.7).slow()
    seen, analyze = [], analyze_request.analyze
    monkeypatch.setattr(analyze_request, "observe_prometheus", lambda *_, **__: shop.observation())
    monkeypatch.setattr(analyze_request, "analyze", lambda *given: seen.append(given[0]) or analyze(*given))
    client.post("/api/v1/changes", json={"component": "db", "at": shop.at(-1)}).raise_for_status()
    asked = client.post(INCIDENTS, json={"start": shop.at(0), "end": shop.at(19), "alert": "FrontendSlow"})
    assert asked.status_code == 201, asked.text
    assert [one["title"] for one in client.get(INCIDENTS).json()["incidents"]] == ["FrontendSlow"]
    assert [(change.component, change.kind) for change in seen[0].system.changes] == [("db", "deploy")]


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (TimedOutError("Slow."), 504),
        (TooExpensiveError("Costly."), 422),
        (CostlyAlertError("Costly."), 422),
        (BadQueryError("Unparsed."), 400),
    ],
)
def test_slowness_cost_and_bad_syntax_each_have_their_status(serving, monkeypatch, error, status):
    client, runtime = serving()

    def fail(*_, **__):
        raise error

    # The watcher turns a failure into an observation without the alert's series.
    monkeypatch.setattr(runtime.watcher, "holds_in_full", lambda _: True)
    monkeypatch.setattr(runtime.watcher, "observe", lambda *_: Shop().observation(alert=None))
    monkeypatch.setattr(runtime.prometheus, "probe", lambda: None)
    monkeypatch.setattr(analyze_request, "observe_prometheus", fail)
    response = client.post(INCIDENTS, json={"start": "now-5m", "alert": "up == 0"})
    assert (response.status_code, response.json()["detail"]) == (status, str(error))
