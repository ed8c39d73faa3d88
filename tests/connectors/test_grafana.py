"""The contract with Grafana, on the stand-in and on a real one.

`TEST_GRAFANA_URL` names a real Grafana, and `TEST_GRAFANA_TOKEN` an Editor's token for it. The tests add a
folder named "Foreshock tests" with one dashboard, and remove the annotations that they make.
"""

import json
import os
import uuid
from dataclasses import replace

import pytest

from connectors import grafana as connector
from connectors.errors import RefusedError, ServerError, TooExpensiveError
from connectors.grafana import Annotation, Grafana
from grafana_dashboards.files import dashboard_texts
from plugin.config.grafana import GrafanaSettings
from plugin.publish.grafana.annotations import AnnotationPublisher, Region
from plugin.store.database import Store
from tests.support.grafana_standin import FAULTS, PASSWORD, TOKEN, USER, VIEWER_TOKEN, GrafanaStandIn

T0 = 1_700_000_000.0
DASHBOARD = "foreshock-contract-test"


def connect(**settings):
    section = GrafanaSettings(**settings)
    return Grafana(section.endpoint(), section.org_id)


@pytest.fixture
def standin():
    with GrafanaStandIn(sub_path="/tools/grafana") as server:
        yield server


@pytest.fixture
def tag():
    return f"foreshock-test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(params=["stand-in", *(["real"] if os.environ.get("TEST_GRAFANA_URL") else [])])
def grafana(request, tag):
    if request.param == "real":
        client = connect(
            url=os.environ["TEST_GRAFANA_URL"], bearer_token=os.environ.get("TEST_GRAFANA_TOKEN", "")
        )
    else:
        client = connect(**request.getfixturevalue("standin").settings)
    yield client
    for annotation in client.find([tag], 1, 2 * T0):
        client.delete(annotation.id)


def upload(grafana, text):
    board = json.loads(text) | {"uid": DASHBOARD, "title": "Contract test", "tags": []}
    grafana.upload(board, grafana.ensure_folder("foreshock-tests", "Foreshock tests"))


def test_an_annotation_is_made_found_changed_and_deleted(grafana, tag):
    made = Annotation(T0 + 0.123, T0 + 60, "<b>ünï 🙂</b><!-- mark -->", (tag, "second"))
    made = replace(made, id=grafana.create(made))
    assert grafana.find([tag], T0, T0 + 1) == [made]

    changed = replace(made, end=T0 + 90, text="later")
    grafana.update(changed)
    assert grafana.find([tag, "second"], T0 + 70, T0 + 80) == [changed]

    grafana.delete(made.id)
    assert grafana.find([tag], T0, T0 + 90) == []


def test_a_search_needs_every_tag_and_a_shared_moment(grafana, tag):
    odd = "a&b +c#d"
    early = grafana.create(Annotation(T0, T0 + 10, "early", (tag, odd)))
    late = grafana.create(Annotation(T0 + 100, T0 + 110, "late", (tag,)))

    def found(tags, start, end):
        return [one.id for one in grafana.find(tags, start, end)]

    assert found([tag], T0, T0 + 200) == [late, early]
    assert found([tag, odd], T0, T0 + 200) == [early]
    assert found([tag], T0 + 11, T0 + 99) == []
    assert found([tag], 0, T0 + 50) == [early]


def test_a_tag_loses_what_follows_its_second_colon(grafana, tag):
    grafana.create(Annotation(T0, T0, "text", (tag, "instance:host:9100")))
    assert grafana.find([tag], T0, T0)[0].tags == (tag, "instance:host")


def test_our_dashboards_upload_again_and_take_annotations(grafana, tag):
    for text in dashboard_texts().values():
        upload(grafana, text)
    assert grafana.has_dashboard(DASHBOARD)
    assert not grafana.has_dashboard("no-such-dashboard")
    assert grafana.missing_rights(DASHBOARD) == grafana.missing_rights("") == []
    assert grafana.site().version[0].isdigit()

    grafana.create(Annotation(T0, T0 + 1, "text", (tag,), DASHBOARD))
    assert [one.dashboard_uid for one in grafana.find([tag], T0, T0)] == [DASHBOARD]


def test_a_publisher_without_memory_finds_its_regions_again(grafana, tag, tmp_path):
    for end in (T0 + 30, T0 + 60):
        (tmp_path / str(end)).mkdir()
        publisher = AnnotationPublisher(grafana, Store(tmp_path / str(end)), "")
        publisher.put(tag, [Region(start=T0, end=end, lines=("a < b",), tags=(tag,))])
        publisher.sync()
    assert [one.end for one in grafana.find([tag], T0, T0)] == [T0 + 60]


def test_basic_auth_writes_to_the_chosen_organisation(standin):
    connect(url=standin.url, username=USER, password=PASSWORD, org_id=2).create(
        Annotation(T0, T0, "x", ("t",))
    )
    assert [item["orgId"] for item in standin.annotations] == [2]
    assert connect(**standin.settings).find(["t"], T0, T0) == []


def test_a_viewer_is_told_what_it_lacks(standin):
    viewer = connect(url=standin.url, bearer_token=VIEWER_TOKEN)
    assert viewer.missing_rights("") == ["annotations:create", "annotations:write", "annotations:delete"]
    assert viewer.missing_rights("foreshock-incidents") == ["dashboards:write"]
    with pytest.raises(RefusedError, match=r"annotations:create.*Editor role"):
        viewer.create(Annotation(T0, T0, "x"))


def test_a_wrong_token_is_not_taken_for_a_missing_dashboard(standin):
    with pytest.raises(RefusedError, match=r"401.*grafana\.bearer_token"):
        connect(url=standin.url, bearer_token="wrong").has_dashboard("foreshock-incidents")


def test_a_forgotten_sub_path_is_named(standin):
    with pytest.raises(ServerError, match="check the sub-path"):
        connect(url=standin.url.removesuffix("/tools/grafana"), bearer_token=TOKEN).find(["t"], T0, T0)


def test_a_folder_of_that_title_is_used_whatever_its_uid(standin):
    standin.folders["theirs"] = "Foreshock"
    assert connect(**standin.settings).ensure_folder("foreshock", "Foreshock") == "theirs"


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_is_one_sentence_without_the_token(standin, fault):
    client = connect(**standin.settings, timeout=0.3)
    standin.fail(fault)
    with pytest.raises(ServerError) as raised:
        client.find(["t"], T0, T0)
    assert standin.url in str(raised.value)
    assert TOKEN not in str(raised.value)
    assert len(standin.requests) == 1


def test_credentials_do_not_follow_a_redirect(standin):
    with GrafanaStandIn() as elsewhere:
        standin.redirect_to = f"{elsewhere.url}/api/annotations"
        standin.fail("redirect")
        with pytest.raises(RefusedError, match="redirects are not followed"):
            connect(**standin.settings).create(Annotation(T0, T0, "x"))
        assert elsewhere.requests == []


@pytest.mark.parametrize("answer", [{}, None, "ok", [1], [{"id": 1}]])
def test_another_servers_json_is_not_taken_for_no_annotations(standin, answer):
    standin._find = lambda _request: answer
    with pytest.raises(RefusedError, match="does not answer as Grafana does"):
        connect(**standin.settings).find(["t"], T0, T0)


def test_a_search_sees_past_the_default_page_and_refuses_to_be_cut(standin, monkeypatch):
    for second in range(150):
        standin.draw(T0 + second, T0 + second, "x", ["t"])
    client = connect(**standin.settings)
    assert len(client.find(["t"], T0, T0 + 200)) == 150
    monkeypatch.setattr(connector, "MOST_FOUND", 120)
    with pytest.raises(TooExpensiveError):
        client.find(["t"], T0, T0 + 200)
