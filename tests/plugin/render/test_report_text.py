import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from connectors.frame import Frame
from plugin.render.incident.headline import cause_line, evidence_text, has_changed
from plugin.render.incident.text import render_text
from plugin.render.json_output import render_json
from plugin.wording.values import format_pair, format_span, format_value
from tests.support.golden import assert_golden
from tests.support.observations import CPU, LATENCY, Shop

GOLDEN = Path(__file__).with_name("golden")


def clear():
    return Shop().slow(lag=2).shift("db", CPU, 0.75)


@pytest.mark.parametrize(
    ("name", "report"),
    [
        ("clear", lambda: clear().analyze()),
        ("ambiguous", lambda: Shop().add("db", LATENCY, 0.19).slow().analyze()),
        ("none", lambda: Shop().shift("frontend", LATENCY, 1).analyze()),
        ("fixed", lambda: clear().analyze(fixed=["db"])),
    ],
)
def test_the_report_and_the_page_read_as_pinned(name, report):
    report = report()
    text = f"{render_text(report)}\n--- cause\n{cause_line(report)}\n--- evidence\n{evidence_text(report)}\n"
    assert_golden(text, GOLDEN / f"analysis-{name}.txt")


def test_a_page_that_saw_no_signal_does_not_claim_that_nothing_changed():
    blind = {"verdict": "none", "signal_count": 0, "suspects": [], "notes": ["Prometheus is down."]}
    report = clear().analyze().model_copy(update=blind)
    assert cause_line(report) == "No clear cause. No signal could be seen since the alert began"
    assert evidence_text(report) == "Note: Prometheus is down."


def test_two_metrics_that_say_the_same_are_printed_once():
    report = clear().analyze()
    first = report.suspects[0]
    doubled = first.model_copy(update={"series": [first.series[0], *first.series]})
    assert render_text(
        report.model_copy(update={"suspects": [doubled, *report.suspects[1:]]})
    ) == render_text(report)


def test_the_list_starts_at_one_when_an_unchanged_suspect_is_left_out():
    report = clear().analyze()
    unchanged = report.suspects[0].model_copy(update={"series": []})
    report = report.model_copy(update={"verdict": "none", "suspects": [unchanged, *report.suspects[1:]]})
    assert "\n1. orders " in render_text(report)


def test_the_page_says_which_of_several_like_signals_it_is():
    shop, disk = Shop().slow(lag=2), "filesystem_used_bytes"
    observation = shop.add("db", disk, 1e9, noise=0.001).shift("db", disk, 9e9).observation()
    frame = observation.frame
    twins = [
        replace(frame.signals[-1], id=f"disk {path}", labels={"fstype": "ext4", "mountpoint": path})
        for path in ("/var", "/")
    ]
    values = np.vstack([frame.values, frame.values[-1].clip(max=1e9)])
    frame = Frame.of(frame.times, [*frame.signals[:-1], *twins], values)
    report = shop.analyze(observation=replace(observation, frame=frame))
    assert " UTC (mountpoint=/var), 60 s before" in cause_line(report)
    assert report.suspects[0].series[1].which == {}


def test_a_slight_change_elsewhere_stays_out_of_the_page():
    report = (
        Shop().shift("db", CPU, 0.75).add("cache", "shards", 100, 0.005).shift("cache", "shards", 7).analyze()
    )
    assert [has_changed(suspect) for suspect in report.suspects if suspect.component == "cache"] == [True]
    assert "cache" not in evidence_text(report)


def test_a_lead_within_the_symptoms_rate_window_is_not_claimed():
    shop = clear()
    assert cause_line(shop.analyze()).endswith("60 s before frontend slowed")
    shop.windows["frontend", LATENCY] = 60.0
    assert cause_line(shop.analyze()).endswith("UTC")


def test_the_cause_stays_one_short_line_whatever_the_component_is_called():
    line = cause_line(Shop().add("a\nb" * 500, CPU, 0.2).shift("a\nb" * 500, CPU, 3).analyze())
    assert line.startswith("a ba b")
    assert "\n" not in line
    assert len(line) < 200


def test_json_has_the_promised_keys_and_no_traces():
    document = json.loads(render_json(clear().analyze()))
    assert {"schema", "start", "end", "verdict", "suspects", "trca", "clusters", "notes"} <= set(document)
    assert {"id", "onset", "before", "during"} <= set(document["suspects"][0]["series"][0])
    assert document["schema"] == 1
    assert "traces" not in document


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.95, "cores", "0.95 cores"),
        (9e8, "bytes", "858 MiB"),
        (2048, "bytes per second", "2 KiB/s"),
        (0.12, "seconds", "120 ms"),
        (1500, "milliseconds", "1.5 s"),
        (0, "seconds", "0 s"),
        (1500, "MB", "1.5 GB"),
        (1536, "MiB per second", "1.5 GiB/s"),
        (30, "days", "30 days"),
        (0.123, "ratio", "12.3%"),
        (12345.6, "per second", "12,346/s"),
        (-2.5e6, "", "-2.5M"),
        (1e-9, "", "1e-09"),
        (None, "bytes", "no data"),
    ],
)
def test_values_are_written_in_their_unit(value, unit, text):
    assert format_value(value, unit) == text


def test_a_pair_shares_its_unit_and_has_digits_enough_to_differ():
    assert format_pair(0.2, 0.95, "cores") == ("0.2", "0.95 cores")
    assert format_pair(0.2, 1.5, "seconds") == ("200 ms", "1.5 s")
    assert format_pair(100, 99.98, "percent") == ("100%", "99.98%")
    assert [format_span(seconds) for seconds in (40, 180, 9000)] == ["40 s", "3 min", "2.5 h"]


def test_a_value_that_rounds_up_to_the_next_unit_is_written_in_it():
    assert format_pair(0.103, 0.9997, "seconds") == ("103 ms", "1 s")
