import random
from dataclasses import replace

import pytest

from plugin.config.incidents import IncidentSettings
from plugin.incidents.grouping import MAX_PENDING_INCIDENTS, STORM_INCIDENTS
from tests.support.incidents import T0, alert, report, step

DAY = 86_400


def names(incidents):
    return sorted(sorted(member.name for member in incident.alerts) for incident in incidents)


def test_alerts_that_share_a_component_a_node_or_an_edge_form_one_incident():
    alerts = [
        alert("A", service="web", node="n1"),
        alert("B", T0 + 10, service="web"),
        alert("C", T0 + 20, node="n1"),
        alert("D", T0 + 30, service="db"),
        alert("E", T0 + 40, service="mail"),
    ]
    assert names(step([], T0 + 60, *alerts, neighbours={"db": {"web"}})) == [["A", "B", "C", "D"], ["E"]]


def test_an_alert_on_the_clear_cause_joins_its_incident():
    first = alert("A", service="web")
    (incident,) = step([], T0, first)
    blamed = incident.analysed(report("db"), T0)
    assert names(step([blamed], T0 + 30, first, alert("B", T0 + 30, service="db"))) == [["A", "B"]]


def test_an_old_alert_absorbs_no_new_one():
    old = alert("Old", service="web")
    incidents = step(step([], T0, old), T0 + 3600, old, alert("New", T0 + 3600, service="web"))
    assert names(incidents) == [["New"], ["Old"]]


def test_an_alert_that_has_stood_for_days_opens_nothing_and_holds_nothing_open():
    old = alert("Old", service="web")
    assert step([], T0 + 3 * DAY, old) == []
    (ended,) = step(step(step([], T0, old), T0 + DAY, old), T0 + DAY + 61, old)
    assert ended.ended_at == T0 + DAY
    assert ended.alerts[0].state == "background"


def test_a_pending_alert_keeps_its_incident_when_it_fires_and_leaves_nothing_when_it_does_not():
    pending = alert(state="pending", service="web")
    (waiting,) = step([], T0, pending)
    assert not waiting.fired
    assert step([waiting], T0 + 5) == []
    (fired,) = step([waiting], T0 + 5, replace(pending, state="firing"))
    assert (fired.id, fired.fired) == (waiting.id, True)


def test_a_pending_alert_does_not_move_the_start_of_an_incident_or_stay_in_it():
    alerts = [alert("Pending", state="pending", service="web"), alert("Fired", T0 + 100, service="web")]
    (incident,) = step([], T0 + 100, *alerts)
    assert incident.started_at == T0 + 100
    (ended,) = step(step([incident], T0 + 110, alerts[0]), T0 + 200, alerts[0])
    assert names([ended]) == [["Fired"]]


def test_a_short_gap_does_not_end_an_incident_and_a_long_one_does():
    firing = alert(service="web")
    quiet = step(step([], T0, firing), T0 + 10)
    (again,) = step(quiet, T0 + 30, replace(firing, starts_at=T0 + 30))
    assert again.alerts[0].firing
    assert step(quiet, T0 + 71)[0].ended_at == T0 + 10


def test_nothing_resolves_before_the_sources_are_heard():
    incidents = step([], T0, alert(service="web"))
    assert step(incidents, T0 + 600, may_resolve=False)[0] is incidents[0]


def test_a_silenced_alert_opens_no_incident():
    pending = alert(state="pending", service="web")
    assert step(step([], T0, pending), T0 + 5, replace(pending, state="firing", suppressed=True)) == []


def test_a_storm_of_unrelated_alerts_becomes_a_few_incidents_and_loses_none():
    alerts = [alert(f"A{n % 7}", T0 + n / 100, "pending", service=f"s{n}") for n in range(5000)]
    waiting = step([], T0 + 60, *alerts)
    assert len(waiting) == MAX_PENDING_INCIDENTS
    incidents = step(waiting, T0 + 90, *(replace(one, state="firing") for one in alerts))
    assert len(incidents) == len({incident.id for incident in incidents}) == STORM_INCIDENTS + 1
    assert sum(incident.storm for incident in incidents) == 1
    assert sum(len(incident.alerts) for incident in incidents) == 5000


def test_the_order_of_arrival_within_a_step_changes_nothing():
    alerts = [alert(f"A{n}", T0 + n % 3, service=f"s{n % 4}") for n in range(12)]
    assert step([], T0 + 9, *alerts) == step([], T0 + 9, *reversed(alerts))


def test_an_alert_that_returns_hours_later_does_not_get_its_old_incidents_cause():
    lasting, brief = alert("Lasting", service="web"), alert("Brief", service="web")
    incidents = step(step([], T0, lasting, brief), T0 + 300, lasting)
    again = replace(brief, starts_at=T0 + 7200)
    for now in (T0 + 7200, T0 + 7201):
        incidents = step(incidents, now, lasting, again)
        firing = [[member.name for member in one.alerts if member.firing] for one in incidents]
        assert firing == [["Lasting"], ["Brief"]]


def test_an_endless_chain_of_alerts_does_not_make_an_endless_incident():
    incidents, ended = [], []
    for n in range(150):
        after = step(incidents, T0 + 300 * n, alert(at=T0 + 300 * n, service="web", pod=f"p{n}"))
        ended += [one for one in after if one.ended_at]
        incidents = [one for one in after if not one.ended_at]
    assert ended
    assert max(len(one.alerts) for one in ended + incidents) <= IncidentSettings().standing_after / 300 + 1


def test_an_alert_that_leaves_the_incident_it_opened_does_not_take_its_id_along():
    first = alert("A", state="pending", service="web", node="n1")
    second = alert("B", T0 + 1, "pending", service="web")
    others = [alert(f"C{n}", service=f"s{n}") for n in range(STORM_INCIDENTS)]
    waiting = step([], T0 + 5, first, second, *others)
    incidents = step(waiting, T0 + 9, replace(first, state="firing"), second, *others)
    assert len({one.id for one in incidents}) == len(incidents) == STORM_INCIDENTS + 2


@pytest.mark.parametrize("seed", range(5))
def test_whatever_alerts_do_each_firing_one_has_one_incident_and_all_end(seed):
    chance, incidents, active, now = random.Random(seed), [], {}, T0
    for _ in range(300):
        now += chance.choice([1, 30, 200, 900])
        for n in chance.sample(range(30), 4):
            if n not in active:
                active[n] = alert(f"A{n}", now, chance.choice(["pending", "firing"]), service=f"s{n % 12}")
            elif active[n].state == "pending" and chance.random() < 0.7:
                active[n] = replace(active[n], state="firing")
            else:
                del active[n]
        incidents = [one for one in step(incidents, now, *active.values()) if not one.ended_at]
        recent = [one for one in active.values() if now - one.starts_at <= IncidentSettings().standing_after]
        firing = [member.key for one in incidents for member in one.alerts if member.firing]
        assert sorted(firing) == sorted(one.key for one in recent if one.state == "firing")
        assert len({one.id for one in incidents}) == len(incidents)
    assert all(one.ended_at for one in step(step(incidents, now + 1), now + 100))


def test_alerts_that_go_while_prometheus_is_down_are_no_longer_seen_until_they_return():
    firing = alert(service="web")
    (lost,) = step(step([], T0, firing), T0 + 240, is_unseen=lambda _: True)
    (ended,) = step([lost], T0 + 400)
    assert (ended.ended_at, ended.summary().no_longer_seen) == (T0 + 240, True)
    (resolved,) = step(step([lost], T0 + 250, firing), T0 + 260)
    assert (resolved.alerts[0].state, resolved.no_longer_seen) == ("resolved", False)
