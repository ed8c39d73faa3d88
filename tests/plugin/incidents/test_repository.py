from contextlib import closing

from plugin.config.incidents import IncidentSettings
from plugin.incidents.active_alerts import Sighting
from plugin.incidents.grouping import Grouping
from plugin.incidents.model import Feedback
from plugin.incidents.repository import Ledger
from plugin.store.database import Store
from tests.support.incidents import T0, alert, report


def step(ledger, now, *alerts):
    active = {one.key: Sighting(one, one.starts_at if one.state == "firing" else None) for one in alerts}
    grouping = Grouping(IncidentSettings(), lambda _: ["web"], {}, now)
    ledger.advance(lambda incidents: grouping.advance(incidents, active))
    ledger.flush()


def test_an_incident_that_only_seemed_over_goes_on_with_all_that_it_had(tmp_path):
    first, second = alert("A"), alert("B", T0 + 1)
    with closing(Store(tmp_path)) as store:
        ledger = Ledger(store)
        step(ledger, T0 + 5, first, second)
        (incident,) = ledger.open()
        kept = {"report": report("db"), "fixed": ["db"], "feedback": Feedback(right=True, at=T0 + 9)}
        ledger.change(incident.id, lambda _: kept)
        step(ledger, T0 + 300)
        step(ledger, T0 + 400)
        assert ledger.open() == []
        step(ledger, T0 + 500, first)
        (resumed,) = Ledger(store).open()
    assert resumed.id == incident.id
    assert {name: getattr(resumed, name) for name in kept} == kept
    assert [(one.name, one.firing) for one in resumed.alerts] == [("A", True), ("B", False)]


def test_a_pending_alert_that_outlasts_the_incident_it_opened_neither_hides_nor_replaces_it(tmp_path):
    slow = alert("Slow", state="pending")
    with closing(Store(tmp_path)) as store:
        ledger = Ledger(store)
        step(ledger, T0 + 5, slow, alert("Quick", T0 + 1))
        (incident,) = ledger.open()
        for now in (T0 + 300, T0 + 400, T0 + 401):
            step(ledger, now, slow)
        assert ledger.get(incident.id).title == "Quick"
        step(ledger, T0 + 900, alert("Slow"))
        assert [one.title for one in ledger.summaries(10)] == ["Quick", "Slow"]
