import threading
from contextlib import closing

import numpy as np
import pytest

from plugin.config.incidents import IncidentSettings
from plugin.incidents.grouping import Grouping
from plugin.incidents.repository import IncidentRepository
from plugin.store.database import Store
from plugin.workflows.analyze.report import Trace
from tests.support.incidents import T0, active, alert, incident, report


def step(repository, now, *alerts):
    grouping = Grouping(IncidentSettings(), lambda _: ["web"], {}, now)
    repository.advance(lambda incidents: grouping.advance(incidents, active(*alerts)))
    repository.flush()


def test_an_incident_that_only_seemed_over_goes_on_with_all_that_it_had(tmp_path):
    first, second = alert("A"), alert("B", T0 + 1)
    with closing(Store(tmp_path)) as store:
        repository = IncidentRepository(store)
        step(repository, T0 + 5, first, second)
        (opened,) = repository.open()
        kept = repository.change(
            opened.id, lambda now: now.analysed(report("db"), T0).marked_fixed().judged(True, T0 + 9)
        )
        step(repository, T0 + 300)
        step(repository, T0 + 400)
        assert repository.open() == []
        step(repository, T0 + 500, first)
        (resumed,) = IncidentRepository(store).open()
    assert resumed.id == opened.id
    assert (resumed.report, resumed.fixed, resumed.feedback) == (kept.report, ["db"], kept.feedback)
    assert [(one.name, one.firing) for one in resumed.alerts] == [("A", True), ("B", False)]


def test_a_pending_alert_that_outlasts_the_incident_it_opened_neither_hides_nor_replaces_it(tmp_path):
    slow = alert("Slow", state="pending")
    with closing(Store(tmp_path)) as store:
        repository = IncidentRepository(store)
        step(repository, T0 + 5, slow, alert("Quick", T0 + 1))
        (opened,) = repository.open()
        for now in (T0 + 300, T0 + 400, T0 + 401):
            step(repository, now, slow)
        assert repository.get(opened.id).title == "Quick"
        step(repository, T0 + 900, alert("Slow"))
        assert [one.title for one in repository.summaries(10)] == ["Quick", "Slow"]


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def test_grouping_and_enrichment_go_on_while_the_database_hangs(store, monkeypatch):
    repository = IncidentRepository(store)
    for now, alerts in ((T0, [alert()]), (T0 + 300, []), (T0 + 400, [])):
        step(repository, now, *alerts)
    (ended,) = repository.summaries(1)
    hanging, released, read = threading.Event(), threading.Event(), store.incident
    monkeypatch.setattr(store, "incident", lambda name: (hanging.set(), released.wait(60), read(name))[-1])
    judging = threading.Thread(target=repository.change, args=(ended.id, lambda now: now.judged(True, T0)))
    judging.start()
    assert hanging.wait(60)

    grouping = Grouping(IncidentSettings(), lambda _: ["web"], {}, T0 + 500)
    repository.advance(lambda incidents: grouping.advance(incidents, active(alert())))
    repository.change_soon(ended.id, lambda now: now.analysed(report("db"), T0 + 501))
    repository.change_soon("gone", lambda now: now)
    assert repository.of_alert(alert().key).first_suspect == "db"
    assert judging.is_alive()

    released.set()
    judging.join()
    repository.flush()
    (resumed,) = IncidentRepository(store).open()
    assert (resumed.id, resumed.first_suspect) == (ended.id, "db")
    assert resumed.feedback.right


def test_a_merged_incidents_id_leads_on_for_as_long_as_the_other_is_kept(store):
    repository = IncidentRepository(store)
    repository.add(incident("a").merged("b", T0 + 1))
    repository.add(incident("b").merged("c", T0 + 2))
    repository.add(incident("c", ended_at=T0 + 900))
    repository.flush()
    repository.prune(T0 + 500)
    assert [IncidentRepository(store).get(name).id for name in "abc"] == ["c"] * 3
    assert [one.id for one in repository.summaries(10)] == ["c"]
    repository.prune(T0 + 1000)
    assert store.incident_ids() == set()


def test_what_is_remembered_survives_a_restart_and_goes_with_its_incident(store):
    repository = IncidentRepository(store)
    repository.add(incident(ended_at=T0, report=report("db")).judged(False, T0, "dns", "Flushed its cache"))
    repository.flush()
    (remembered,) = IncidentRepository(store).precedents()
    assert (remembered.feedback.confirmed_cause, remembered.feedback.note) == ("dns", "Flushed its cache")
    repository.prune(T0 + 1)
    assert repository.precedents() == []


def test_the_largest_report_is_stored_small_and_draws_the_same(store):
    rng, found = np.random.default_rng(0), report("db")
    times = (T0 + 15 * np.arange(240)).tolist()
    traces = [
        Trace(evidence=found.suspects[0].series[0], times=times, values=rng.normal(10**n, 10**n / 50, 240))
        for n in rng.uniform(-6, 12, 40)
    ]
    repository = IncidentRepository(store)
    repository.add(incident(ended_at=T0, report=found.model_copy(update={"traces": traces})))
    repository.flush()
    with store._transaction() as connection:
        assert connection.exec_driver_sql("SELECT length(compressed) FROM incidents").scalar() < 30_000
    for before, after in zip(traces, repository.get("i1").report.traces, strict=True):
        np.testing.assert_allclose(after.values, before.values, rtol=0, atol=np.ptp(before.values) / 200)
