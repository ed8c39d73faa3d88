import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser

import pytest

from connectors.errors import ServerError
from connectors.grafana import Grafana
from connectors.times import format_time
from plugin.config.grafana import GrafanaSettings
from plugin.publish.grafana.annotations import CONFIRM_SECONDS, REMEMBER_SECONDS, AnnotationPublisher, Region
from plugin.store.database import Store, StoreError
from tests.support.grafana_standin import FAULTS, GrafanaStandIn
from tests.support.incidents import T0


def region(text="heading", start=0, end=60, **more):
    return Region(start=T0 + start, end=T0 + end, lines=(text,), **more)


class Rig:
    def __init__(self, grafana, folder):
        self.grafana, self.store, self.now = grafana, Store(folder), T0

    def publisher(self, dashboard="foreshock-incidents", timeout=10, **options):
        client = Grafana(GrafanaSettings(**self.grafana.settings, timeout=timeout).endpoint())
        return AnnotationPublisher(client, self.store, dashboard, clock=lambda: self.now, **options)

    def shown(self):
        return [item["text"].partition("</b>")[0].removeprefix("<b>") for item in self.grafana.annotations]


@pytest.fixture
def rig(tmp_path):
    with GrafanaStandIn() as grafana:
        made = Rig(grafana, tmp_path)
        yield made
        made.store.close()


def publish(publisher, *regions, key="key"):
    publisher.put(key, regions)
    publisher.sync()


def test_regions_are_updated_in_place_and_the_surplus_deleted(rig):
    publisher = rig.publisher()
    publish(publisher, region("a"), region("b"), region("c", 500, 600))
    publish(publisher, region("other"), key="key2")
    rig.grafana.annotations[0]["tags"].append("postmortem")

    publish(publisher, region("a2", -900, -800), region("b"))

    assert rig.shown() == ["a2", "b", "other"]
    first = rig.grafana.annotations[0]
    assert (first["id"], first["time"], first["timeEnd"]) == (1, (T0 - 900) * 1000, (T0 - 800) * 1000)
    assert first["tags"] == ["foreshock", "postmortem"]
    assert first["dashboardUID"] == "foreshock-incidents"
    assert [request.method for request in rig.grafana.writes[4:]] == ["PATCH", "DELETE"]


def test_other_peoples_annotations_are_left_alone(rig):
    theirs = dict(rig.grafana.draw(T0, T0 + 60, "deploy", ["foreshock"]))
    publisher = rig.publisher()
    publish(publisher, region())
    publish(publisher)
    assert rig.grafana.annotations == [theirs]


def test_settled_regions_cost_nothing_and_a_deleted_one_stays_deleted(rig):
    publisher = rig.publisher()
    publish(publisher, region())
    rig.grafana.annotations.clear()
    rig.now += CONFIRM_SECONDS
    publisher.sync()
    asked = len(rig.grafana.requests)

    rig.now += CONFIRM_SECONDS
    publish(publisher, region())
    publish(rig.publisher(), region())
    assert (len(rig.grafana.requests), rig.shown()) == (asked, [])

    rig.now += REMEMBER_SECONDS
    publisher.sync()
    assert rig.store.all("annotations") == {}


def test_a_missing_dashboard_means_the_whole_organisation_and_is_said_once(rig, caplog):
    publisher = rig.publisher("gone")
    publish(publisher, region(), key="one")
    publish(publisher, region(), key="two")
    assert all("dashboardUID" not in request.body for request in rig.grafana.writes)
    assert caplog.text.count("organisation-wide") == 1

    rig.grafana.dashboards["gone"] = {"uid": "gone"}
    publish(publisher, region(), key="three")
    assert [item["dashboardUID"] for item in rig.grafana.annotations] == [None, None, "gone"]


@pytest.mark.parametrize("method", ["GET", "POST", "PATCH", "DELETE"])
@pytest.mark.parametrize("fault", FAULTS)
def test_after_any_fault_the_next_round_makes_it_right(rig, fault, method):
    publish(rig.publisher(), region("old"), region("surplus"), key="shrinks")
    patient = fault not in ("hung", "slow")
    publisher = rig.publisher(timeout=10 if patient else 0.2)
    publisher.put("shrinks", [region("changed")])
    publisher.put("new", [region("new")])
    rig.grafana.fail(fault, method=method, times=1)

    with pytest.raises(ServerError):
        publisher.sync()
    assert publisher.backlog()
    rig.grafana.heal()
    publisher = publisher if patient else rig.publisher()
    publisher.sync()

    assert sorted(rig.shown()) == ["changed", "new"]
    assert publisher.backlog() == 0


def test_what_was_handed_in_while_grafana_was_down_follows_after_both_restart(rig):
    publisher = rig.publisher()
    publish(publisher, region("first"))
    rig.grafana.stop()
    with pytest.raises(ServerError):
        publish(publisher, region("closed"), region("second"))
    rig.grafana.start()
    rig.publisher().sync()
    assert rig.shown() == ["closed", "second"]


def test_what_grafana_never_takes_does_not_pile_up(rig):
    publisher = rig.publisher()
    rig.grafana.fail("500")
    for week in range(5):
        rig.now += REMEMBER_SECONDS + 1
        with pytest.raises(ServerError):
            publish(publisher, region(), key=f"key{week}")
    assert publisher.backlog() == len(rig.store.all("annotations")) == 1


def test_a_write_that_lands_behind_the_retry_is_removed(rig):
    publisher = rig.publisher()
    publish(publisher, region())
    rig.grafana.draw(T0, T0 + 60, rig.grafana.annotations[0]["text"], ["foreshock"])
    rig.now += CONFIRM_SECONDS
    publisher.sync()
    assert [item["id"] for item in rig.grafana.annotations] == [1]


def test_a_region_that_grafana_refuses_holds_up_no_other(rig):
    publisher = rig.publisher()
    publisher.put("refused", [region(tags=("x" * 600,))])
    publisher.put("fine", [region("fine")])
    for _ in range(2):
        with suppress(ServerError):
            publisher.sync()
    assert (rig.shown(), publisher.backlog()) == (["fine"], 1)


def test_a_full_disk_or_a_damaged_record_does_not_keep_annotations_back(rig, monkeypatch):
    rig.store.put("annotations", "key", '{"schema": 99}')

    def full(*_arguments):
        raise StoreError("the disk is full")

    monkeypatch.setattr(rig.store, "put", full)
    publish(rig.publisher(), region())
    assert rig.shown() == ["heading"]


def test_a_dry_run_writes_nothing_now_or_later(rig):
    publish(rig.publisher(dry_run=True), region())
    rig.publisher().sync()
    assert rig.grafana.requests == []


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.comments = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)

    def handle_comment(self, data):
        self.comments.append(data)


def test_users_text_stays_text(rig):
    hostile, link = '<img src=x onerror="a()"> &amp; <!-- foreshock 0 0 -->', 'https://f.example/"><i>'
    lines = (hostile, "nul\0 \ud800 end")
    publish(
        rig.publisher(),
        Region(start=T0, end=T0, lines=lines, link=link),
        Region(start=T0, end=T0, lines=('"' * 9000,) * 500, link="javascript:alert(1)"),
        key="--><i>",
    )
    first, second = (Parsed(item["text"]) for item in rig.grafana.annotations)
    assert first.text == [hostile, r"nul\u0000 \ud800 end", "Open the incident"]
    assert first.tags == [("b", {}), ("br", {}), ("br", {}), ("a", {"href": link, "target": "_blank"})]
    assert len(first.comments) == 1
    assert {tag for tag, _ in second.tags} == {"b", "br"}


CHILD = """
import pathlib, sys
from connectors.grafana import Grafana
from plugin.config.grafana import GrafanaSettings
from plugin.publish.grafana.annotations import AnnotationPublisher, Region
from plugin.store.database import Store

client = Grafana(GrafanaSettings(url=sys.argv[1], bearer_token=sys.argv[2]).endpoint())
publisher = AnnotationPublisher(client, Store(pathlib.Path(sys.argv[3])), "")
publisher.put("key", [Region(start=100, end=200, lines=(name,)) for name in "abc"])
publisher.sync()
"""


def test_a_kill_between_a_write_and_its_answer_doubles_nothing(rig, tmp_path):
    def kill_at_the_second_write(_request):
        if len(rig.grafana.annotations) == 2:
            child.kill()
            child.wait()

    rig.grafana.after = kill_at_the_second_write
    child = subprocess.Popen([sys.executable, "-c", CHILD, *rig.grafana.settings.values(), str(tmp_path)])
    assert child.wait(120) == -9
    assert rig.shown() == ["a", "b"]

    rig.publisher().sync()
    assert rig.shown() == ["a", "b", "c"]


def test_a_region_that_a_search_lists_twice_is_not_deleted_as_its_own_copy(rig):
    find = rig.grafana._find
    rig.grafana._find = lambda request: find(request) * 2
    publisher = rig.publisher()
    for text in ("a", "b"):
        publish(publisher, region(text))
    assert rig.shown() == ["b"]


def test_a_grafana_that_lost_its_database_gets_the_regions_again_once(rig):
    publisher = rig.publisher()
    publish(publisher, region("a"))
    rig.now += CONFIRM_SECONDS
    publisher.sync()

    def shown_after_a_loss():
        rig.grafana.annotations.clear()
        restarted = rig.publisher()
        restarted.dashboard()
        for _ in range(2):
            restarted.sync()
            rig.now += CONFIRM_SECONDS
        return rig.shown()

    assert shown_after_a_loss() == []
    rig.grafana.created = format_time(rig.now)
    assert shown_after_a_loss() == ["a"]
    assert shown_after_a_loss() == []
