from dataclasses import replace

import numpy as np
import pytest

from connectors.errors import InputError
from plugin.config import Settings
from plugin.system.model import Change, Edge, System
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.saved_incident import observe_files_or_saved, save_incident
from tests.support.files import T0, observe, plain_csv

START, END = T0 + 60 * 50, T0 + 60 * 59
ALERT = 'latency{service="web"} > 3'


@pytest.fixture
def observation():
    noise, rows = np.random.default_rng(0).normal(1, 0.01, (3, 60)), np.arange(60)
    columns = {
        'memory_bytes{service="zürich-db",zone="x"}': 1e9 * noise[0] * (1 + 2 * (rows >= 50)),
        'latency{service="web"}': noise[1] + 5 * (rows >= 53),
        'requests_total{service="web"}': (60 * noise[2]).cumsum(),
    }
    change = Change("zürich-db", "deploy", START, "1.0", "1.1")
    system = System((Edge("web", "zürich-db"),), {}, (change,), frozenset({"backup"}), {"db": "zürich-db"})
    return replace(observe(plain_csv(columns), alert=ALERT), system=system)


def restore(path, alert=None, **settings):
    return observe_files_or_saved([str(path)], Settings(**settings), start=START, end=END, alert=alert)


@pytest.fixture
def saved(observation, tmp_path):
    save_incident(tmp_path / "incident", observation, START, END, Settings(), ALERT)
    return tmp_path / "incident"


@pytest.mark.parametrize(("name", "alert"), [("incident.json", None), ("incident.json.gz", ALERT)])
def test_a_saved_incident_gives_the_same_answer(observation, tmp_path, name, alert):
    for _ in range(2):
        save_incident(tmp_path / name, observation, START, END, Settings(), ALERT)
    restored = restore(tmp_path / name, alert)
    assert replace(restored, frame=None) == replace(observation, frame=None)
    assert restored.frame.signals == observation.frame.signals
    np.testing.assert_array_equal(restored.frame.unknown, observation.frame.unknown)
    report = analyze(restored, START, END, Settings().analysis)
    assert report == analyze(observation, START, END, Settings().analysis)
    assert report.suspects[0].component == "zürich-db"


def test_it_can_be_asked_another_question(saved):
    restored = restore(saved, "memory_bytes", group_by="zone")
    assert restored.symptoms == ('memory_bytes{service="zürich-db",zone="x"}',)
    assert restored.frame.signals[0].component == "x"
    assert restored.system.map == (Edge("web", "x"),)
    assert [change.component for change in restored.system.changes] == ["x"]


def test_settings_that_would_change_the_answer_or_cannot_are_noted(saved):
    assert "analysis.lag: 1" in restore(saved, analysis={"lag": 2}).frame.notes[-1]
    assert "keeps the signals and thresholds" in restore(saved, rules=["new.yml"]).frame.notes[-1]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('incident":2', 'incident":3'), "version 3.*upgrade"),
        (lambda text: text[:-100], "cut off or damaged"),
        (lambda text: text.replace('"values":"', '"values":"AAAAAAAAAAAA'), "cut off or damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(saved, damage, message):
    saved.write_text(damage(saved.read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match=message):
        restore(saved)


def test_saving_never_replaces_another_kind_of_file(observation, tmp_path):
    (tmp_path / "export.csv").write_text("time,a\n")
    with pytest.raises(InputError, match="choose another name"):
        save_incident(tmp_path / "export.csv", observation, START, END, Settings())
    assert (tmp_path / "export.csv").read_text() == "time,a\n"
