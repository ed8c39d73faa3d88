"""What the Incidents dashboard shows of the past, on a real Prometheus."""

import re
from collections import defaultdict

import pytest

from grafana_dashboards.files import INCIDENTS_UID
from plugin.demo.harness.servers import BackfillSeries
from plugin.publish.grafana.incident_view import IncidentView
from plugin.publish.grafana.series import IncidentSeries
from plugin.system.model import Change
from plugin.workflows.analyze.report import Diagnosis
from tests.support.grafana import Viewer, spreading
from tests.support.incidents import T0

ODD = 'db",query="up\\ $x'
OLD, NEW = "20231114-221320-aaaaaa", "20231114-231320-bbbbbb"
GUESSED = {
    "diagnosis": Diagnosis(kind="cpu", text="CPU rose"),
    "changes": [Change("web", "scaling", T0 - 500, "2", "3")] * 3,
}
FOUND = {
    "diagnosis": Diagnosis(kind="deploy", text="errors rose after its deploy", next_step="Roll back"),
    "path": [ODD, "orders", "web"],
    "changes": [
        Change("ads", "flag", T0 - 2, summary="new banner"),
        Change(ODD, "deploy", T0 - 5, "1.4", "1.5"),
    ],
}


def scrapes():
    """An incident whose suspect changes and which ends after a restart, and an hour later a second one."""
    url = "https://f.example/incidents/old"
    first = IncidentView(
        OLD, "Slow", T0, None, spreading("web", "cache", "eu/shop/queue", **GUESSED), T0 + 10, url
    )
    revised = IncidentView(OLD, 'Slow, "Down"', T0, None, spreading(ODD, "web", **FOUND), T0 + 100, url)
    ended = IncidentView(OLD, revised.title, T0, T0 + 300, revised.report, T0 + 100, url)
    unanalysed = IncidentView(NEW, "Full", T0 + 3600)
    points = defaultdict(dict)
    for story, pod, start, end in (
        (first, "a", 15, 100),
        (revised, "a", 105, 200),
        (ended, "b", 400, 900),
        (unanalysed, "b", 3615, 3720),
    ):
        target = {"namespace": "monitoring", "service": "foreshock", "component": "server", "pod": pod}
        for sample in (s for family in IncidentSeries(lambda s=story: [s]).collect() for s in family.samples):
            assert not sample.labels.keys() & {*target, "job", "instance", "container", "endpoint", "node"}
            labels = tuple((name, value) for name, value in (sample.labels | target).items() if value)
            points[sample.name, labels] |= dict.fromkeys(range(start, end, 15), sample.value)
    points["cpu", (("service", ODD),)] = dict.fromkeys(range(-600, 900, 15), 0.2)
    warning = (("component", "server"), ("exported_component", "disk"), ("signal", "free"))
    points["foreshock_prediction_warning", warning] = {3700: 1}
    for name, value in (
        ("prediction_score", 1.5),
        ("predictor_false_warnings_per_day", 0.1),
        ("predictor_trained_timestamp_seconds", T0),
    ):
        points[f"foreshock_{name}", (("pod", "b"),)] = {3700: value}
    for (name, labels), values in sorted(points.items()):
        yield BackfillSeries(name, dict(labels), [T0 + at for at in values], values.values())


@pytest.fixture(scope="module")
def view(make_prometheus, tmp_path_factory):
    with make_prometheus(tmp_path_factory.mktemp("prometheus")).backfill(scrapes()) as prometheus:
        yield lambda end, **chosen: Viewer(INCIDENTS_UID, prometheus.url, T0 - 900, T0 + end, 15, **chosen)


def test_each_incident_is_one_row_as_last_seen(view, grafana_data):
    viewer = view(3720)
    assert viewer.options["incident"] == [(f"{NEW} Full", NEW), (f'{OLD} Slow, "Down"', OLD)]
    old, new = sorted(viewer.table("Incidents", grafana_data), key=lambda row: row["Began"])
    assert old == {
        "Incident": OLD,
        "Began": T0 * 1000,
        "State": "ended",
        "Minutes": 5,
        "Alerts": 'Slow, "Down"',
        "First suspect": ODD,
        "Verdict": "clear",
    }
    assert (new["State"], new["Minutes"], new["Verdict"]) == ("open", 2, "pending")


def test_an_ended_incident_shows_its_last_analysis_alone(view, grafana_data):
    viewer = view(3720, incident=OLD)
    assert sorted(viewer.table("Suspects", grafana_data), key=lambda row: row["Rank"]) == [
        {"Rank": "1", "Suspect": ODD, "Evidence": "CPU rose", "Onset": T0 * 1000, "Probability": 1},
        {
            "Rank": "2",
            "Suspect": "web",
            "Evidence": "CPU rose",
            "Onset": (T0 + 15) * 1000,
            "Probability": 0.5,
        },
    ]
    (edge,), nodes = viewer.answers("Causal graph")
    assert {node["metric"]["id"] for node in nodes} == {edge["metric"]["source"], edge["metric"]["target"]}
    assert (
        edge["metric"].items() >= {"source": f"{ODD} CPU", "target": "web CPU", "mainstat": "causal"}.items()
    )
    ((page,),) = viewer.answers("Incident page")
    assert page["metric"] == {"url": "https://f.example/incidents/old"}


def test_the_diagnosis_the_path_and_the_changes_are_those_of_the_last_analysis(view, grafana_data):
    viewer = view(3720, incident=OLD)
    assert viewer.table("Diagnosis", grafana_data) == [
        {"First suspect": ODD, "What happened": "errors rose after its deploy", "Next step": "Roll back"}
    ]
    assert viewer.table("Path", grafana_data) == [{"From the cause to the alert": f"{ODD} → orders → web"}]
    assert sorted(viewer.table("Changes", grafana_data), key=lambda row: row["When"]) == [
        {"When": (T0 - 5) * 1000, "Component": ODD, "Change": "deploy", "Detail": "1.4 → 1.5"},
        {"When": (T0 - 2) * 1000, "Component": "ads", "Change": "flag", "Detail": "new banner"},
    ]


def test_every_table_keeps_all_its_columns_in_order_and_shows_times_as_times(view, grafana_data):
    viewer = view(3720, incident=OLD)
    tables = {title: panel for title, panel in viewer.panels.items() if panel.get("transformations")}
    times = set()
    for title, panel in tables.items():
        columns = viewer.columns(title, grafana_data)
        (layout,) = (step["options"] for step in panel["transformations"] if step["id"] == "organize")
        in_order = sorted(layout["indexByName"], key=layout["indexByName"].get)
        assert [column["heading"] for column in columns] == [layout["renameByName"][one] for one in in_order]
        times |= {column["heading"] for column in columns if column["type"] == "time"}
    assert (len(tables), times) == (6, {"Began", "Onset", "When"})


def test_an_earlier_time_range_shows_what_was_known_then(view, grafana_data):
    viewer = view(95)
    assert {row["Suspect"] for row in viewer.table("Suspects", grafana_data)} == {
        "web",
        "cache",
        "eu/shop/queue",
    }
    edges, nodes = viewer.answers("Causal graph")
    assert {edge["metric"]["target"]: edge["metric"].get("strokedasharray") for edge in edges} == {
        "cache CPU": None,
        "eu/shop/queue CPU": "6 4",
    }
    # An arrowhead is drawn through `url(#…)` with the edge's id in it, unquoted.
    assert len({re.fullmatch(r"\w+", edge["metric"]["id"], re.ASCII)[0] for edge in edges}) == 2
    assert {
        node["metric"]["id"]: (node["metric"]["title"], node["metric"]["subtitle"]) for node in nodes
    } == {
        "web CPU": ("web", "CPU"),
        "cache CPU": ("cache", "CPU"),
        "eu/shop/queue CPU": ("queue", "CPU"),
    }


def test_signals_reach_back_before_the_incident_whatever_their_labels_hold(view):
    viewer = view(3720, incident=OLD)
    captions = [caption for caption, _ in viewer.options["signal"]]
    assert captions == ["1. db',query='up\\ $x CPU (cores)", "2. web CPU (cores)"]
    (series,) = viewer.answers("${signal:text}")[0]
    assert series["values"][0][0] == T0 - 600


def test_without_an_analysis_or_an_address_panels_are_empty_not_broken(view):
    for viewer in (view(3720), view(-60)):
        assert viewer.options["signal"] == [("No signal to show", "vector(0) > 1")]
        for title in (
            "Incident page",
            "Diagnosis",
            "Path",
            "Changes",
            "Suspects",
            "Causal graph",
            "${signal:text}",
        ):
            assert not any(viewer.answers(title))


def test_early_warnings_are_shown_even_when_the_scrape_renames_their_label(view, grafana_data):
    viewer = view(3720)
    assert viewer.table("Warnings", grafana_data) == [{"Component": "disk", "Signal": "free"}]
    assert viewer.answers("Prediction score")[0][0]["values"][-1][1] == "1.5"
    assert viewer.answers("False warnings a day")[0][0]["value"][1] == "0.1"
    assert viewer.answers("Model age")[0][0]["value"][1] == "3720"
