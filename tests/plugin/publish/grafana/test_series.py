import subprocess

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from plugin.publish.grafana.incident_view import IncidentView
from plugin.publish.grafana.series import MOST_INCIDENTS, IncidentSeries
from tests.support.grafana import spreading
from tests.support.incidents import T0


def exposed(*stories):
    registry = CollectorRegistry()
    registry.register(IncidentSeries(lambda: stories))
    return generate_latest(registry).decode()


def series(*stories):
    families = text_string_to_metric_families(exposed(*stories))
    return [(s.name, tuple(s.labels.items())) for family in families for s in family.samples]


def test_the_series_are_bounded_and_open_incidents_come_first():
    report = spreading(*(f"service-{number}" for number in range(200)))
    stories = [IncidentView(f"ended{n}", "Slow", T0 + n, T0 + 99, report) for n in range(100)]
    found = series(*stories, IncidentView("open", "Slow", T0 - 1, report=report))
    incidents = {dict(labels)["incident"] for _, labels in found}
    assert len(incidents) == MOST_INCIDENTS
    assert {"open", "ended99"} <= incidents
    assert len(found) <= 1260


def test_an_analysis_that_only_refines_the_numbers_makes_no_new_series():
    first = IncidentView("id", "Slow", T0, report=spreading("a", "b"), analysed_at=T0)
    later = IncidentView("id", "Slow", T0, report=spreading("a", "b", at=T0 + 5), analysed_at=T0 + 9)
    assert series(first) == series(later)
    assert exposed(first) != exposed(later)


def test_nobody_is_blamed_without_a_verdict():
    assert 'suspect="",title="Slow",url="",verdict="none"' in exposed(
        IncidentView("id", "Slow", T0, report=spreading("a", verdict="none"))
    )
    assert 'verdict="pending"' in exposed(IncidentView("id", "Slow", T0))


def test_no_name_breaks_a_scrape(promtool):
    long = "x" * 3000
    report = spreading('a"\\\n\0\ud800', f"{long}1{long}", f"{long}2{long}")
    story = IncidentView("id", f"\ud800\n{long}", T0, report=report)
    found = series(story)
    assert len(found) == len(set(found))
    assert max(len(value.encode()) for _, labels in found for _, value in labels) <= 1024
    done = subprocess.run([promtool, "check", "metrics"], input=exposed(story).encode(), capture_output=True)
    assert done.returncode == 0, done.stderr
