import time

import pytest

from connectors.errors import ServerError
from connectors.grafana import Grafana
from plugin.config.grafana import GrafanaSettings
from plugin.service.jobs.explain_regions import EXPLAIN_TAG, REFERENCE_TAG, MarkedRegions
from plugin.workflows.explain.explain_interval import explain
from tests.support.explanations import END, LATENCY, START, T0, observation, signal
from tests.support.grafana_standin import GrafanaStandIn


@pytest.fixture
def grafana():
    with GrafanaStandIn() as standin:
        standin.asked = []
        standin.meanwhile = lambda: None
        yield standin


def answerer(grafana, **options):
    def explain_interval(start, end, reference):
        grafana.asked.append((start, end, reference))
        grafana.meanwhile()
        return explain(
            observation(signals=(signal("cpu", "<i>db"), LATENCY)), start, end, reference=reference
        )

    client = Grafana(GrafanaSettings(**grafana.settings).endpoint())
    return MarkedRegions(client, explain_interval, "https://foreshock.example", **options)


def answer_all(regions):
    while regions.answer_next() is not None:
        pass


def test_a_marked_region_is_answered_once_and_keeps_its_text_and_tags(grafana):
    region = grafana.draw(START, END, "Why?", [EXPLAIN_TAG, "mine"])
    for _restart in range(2):
        answer_all(answerer(grafana))
    assert grafana.asked == [(START, END, None)]
    assert region["tags"] == [EXPLAIN_TAG, "mine"]
    assert region["text"].startswith("Why?")
    assert "&lt;i&gt;db: CPU above 0.5" in region["text"]
    assert "<i>" not in region["text"]


def test_a_reference_goes_to_the_nearest_region_and_replaces_its_answer(grafana):
    region, regions = grafana.draw(START, END, "Why?", [EXPLAIN_TAG]), answerer(grafana)
    far = grafana.draw(T0 - 90_000, T0 - 86_400, "And this?", [EXPLAIN_TAG])
    answer_all(regions)
    grafana.draw(T0, T0 + 3600, "Normal", [REFERENCE_TAG])
    answer_all(regions)
    assert grafana.asked[2:] == [(START, END, (T0, T0 + 3600))]
    assert region["text"].count("Foreshock:") == 1
    assert "could not explain this. No sample lies" in far["text"]


def test_an_edit_made_while_explaining_is_kept(grafana):
    region = grafana.draw(START, END, "Why?", [EXPLAIN_TAG])
    grafana.meanwhile = lambda: region.update(text="Edited")
    answer_all(answerer(grafana))
    assert region["text"].startswith("Edited<!--")


def test_a_failed_write_is_repeated_without_a_second_analysis(grafana):
    region, regions = grafana.draw(START, END, "Why?", [EXPLAIN_TAG]), answerer(grafana)
    grafana.fail("500", method="PATCH", times=1)
    with pytest.raises(ServerError):
        regions.answer_next()
    answer_all(regions)
    assert (len(grafana.asked), "Foreshock:" in region["text"]) == (1, True)


def test_a_dry_run_writes_nothing_and_a_region_that_has_not_ended_waits(grafana):
    grafana.draw(START, END, "Why?", [EXPLAIN_TAG])
    grafana.draw(time.time() - 60, time.time() + 3600, "Soon", [EXPLAIN_TAG])
    answer_all(answerer(grafana, dry_run=True))
    assert (len(grafana.asked), grafana.writes) == (1, [])


def test_a_region_that_may_not_be_edited_blocks_no_other_and_is_tried_again_later(
    grafana, monkeypatch, caplog
):
    grafana.view_only.add("theirs")
    older = grafana.draw(START, END, "Why?", [EXPLAIN_TAG])
    locked, regions = grafana.draw(START, END + 60, "Why?", [EXPLAIN_TAG], "theirs"), answerer(grafana)
    answer_all(regions)
    assert ("Foreshock:" in older["text"], locked["text"]) == (True, "Why?")
    assert f"The region {locked['id']} cannot be answered" in caplog.text

    grafana.view_only.clear()
    monkeypatch.setattr("plugin.service.jobs.explain_regions.RETRY_SECONDS", 0)
    answer_all(regions)
    assert ("Foreshock:" in locked["text"], len(grafana.asked)) == (True, 2)
