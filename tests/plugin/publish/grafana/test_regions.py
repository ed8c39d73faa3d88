from plugin.publish.grafana.incident_view import IncidentView
from plugin.publish.grafana.regions import MOST_REGIONS, incident_regions
from plugin.system.model import Change
from plugin.workflows.analyze.report import Cluster, Diagnosis
from tests.support.grafana import spreading
from tests.support.incidents import T0

# On the grid by which regions grow.
NOW = T0 + 190


def regions(report, now=NOW, **fields):
    return incident_regions(IncidentView("id", "CheckoutSlow", T0 + 40, report=report, **fields), now)


def cluster(*series, **fields):
    return Cluster(series=list(series), leader=series[0], causality_index=1.0, **fields)


def test_a_region_names_the_leader_the_followers_with_their_lags_and_the_index():
    (region,) = regions(spreading("orders-db", "orders", "checkout"), url="https://f.example/incidents/id")
    assert region.lines == (
        "orders-db CPU moved first, among 3 signals",
        "• orders CPU: 15 s later",
        "• checkout CPU: 30 s later",
        "Causality index 0.31 (0 is a delayed copy, 1 shows no order)",
        "CheckoutSlow (open). orders-db: CPU rose from 0.2 to 0.9 cores at 22:13:20 UTC, "
        "30 s before checkout's CPU rose",
    )
    assert (region.start, region.end, region.link) == (T0, NOW, "https://f.example/incidents/id")


def test_the_first_region_gives_the_diagnosis_the_path_the_changes_and_the_next_step():
    found = {
        "diagnosis": Diagnosis(kind="deploy", text="errors rose after its deploy", next_step="Roll back"),
        "path": ["db", "web"],
        "changes": [Change("db", "deploy", T0 - 5, "1.4", "1.5")],
    }
    first, second = regions(spreading("db", "web", clusters=[cluster("cpu1"), cluster("cpu0")], **found))
    (alone,) = regions(spreading("db", "web", clusters=[], **found))
    cause, path, changes, next_step = alone.lines
    assert cause == "CheckoutSlow (open). db: errors rose after its deploy"
    assert (path, next_step) == ("Path: db → web", "Next: Roll back")
    assert all(word in changes for word in ("db", "deploy", "1.5"))
    assert (first.lines[1:], second.lines[1:]) == (alone.lines, (cause,))


def test_no_order_is_claimed_that_the_sampling_does_not_show():
    (region,) = regions(spreading("a", "b", clusters=[cluster("cpu0", "cpu1")]))
    assert region.lines[:3] == (
        "a CPU moved together with 1 other signal",
        "• b CPU",
        "Causality index 1.00 (the sampling shows no order)",
    )


def test_the_followers_that_are_named_are_those_of_the_first_suspects():
    crowd = cluster("cpu0", *(f"unknown{number}" for number in range(20)), "cpu2", "cpu1")
    assert regions(spreading("a", "b", "c", clusters=[crowd]))[0].lines[1:3] == ("• b CPU", "• c CPU")


def test_a_region_grows_in_steps_and_ends_with_its_incident():
    report = spreading("a", "b")
    assert regions(report, NOW + 1) == regions(report, NOW + 29) != regions(report, NOW + 31)
    (closed,) = regions(report, NOW + 999, ended_at=T0 + 150)
    assert closed.end == T0 + 150
    assert "(ended)" in closed.lines[-1]


def test_a_cluster_that_calmed_down_stops_growing():
    assert regions(spreading("a", clusters=[cluster("cpu0", start=T0, end=T0 + 50)]))[0].end == T0 + 50


def test_a_storm_of_clusters_is_a_handful_with_the_first_suspects_in_front():
    crowds = [cluster(*(f"s{group}-{member}" for member in range(400))) for group in range(30)]
    found = regions(spreading("a", clusters=[*crowds, cluster("cpu0")]))
    assert len(found) == MOST_REGIONS
    assert found[0].lines[0] == "a CPU moved alone"
    assert found[1].lines[-3] == "• and 391 more"


def test_without_clusters_one_region_gives_the_verdict_and_without_a_report_none():
    (region,) = regions(spreading("a", clusters=[], verdict="none", signal_count=412))
    assert region.lines == ("CheckoutSlow (open). No clear cause. Nothing else changed among 412 signals",)
    assert regions(None) == []
