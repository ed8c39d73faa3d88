from dataclasses import replace

import pytest

from plugin.incidents.analysis_queue import AnalysisQueue
from plugin.incidents.late_alerts import early_part
from plugin.incidents.revision import Analysis, after_analysis
from tests.support.incidents import T0, alert, report, step

SLOW = alert(service="web")
AGAIN = replace(SLOW, starts_at=T0 + 50)


def quiet():
    """An incident that db caused, and whose alert resolved after 20 s."""
    (incident,) = step([], T0, SLOW)
    return step([incident.analysed(report("db"), T0)], T0 + 20)


def settled(incident, found, persists=True):
    return after_analysis([incident], Analysis(incident, found, T0 + 52, cause_persists=persists))


def with_evidence(name):
    (suspect,) = (found := report("db")).suspects
    series = [suspect.series[0].model_copy(update={"id": name})]
    return found.model_copy(update={"suspects": [suspect.model_copy(update={"series": series})]})


@pytest.mark.parametrize("second", [AGAIN, alert("Failing", T0 + 50, service="web")], ids=["same", "other"])
def test_an_alert_after_the_quiet_does_not_carry_the_old_cause_and_is_analysed_first(second):
    queue, (before,) = AnalysisQueue(), quiet()
    queue.record(before, T0 + 49, T0 + 50, failed=False)
    (incident,) = step([before], T0 + 51, second)
    assert (incident.id, incident.lacks_cause, before.lacks_cause) == (before.id, True, False)
    assert queue.next([incident], T0 + 51, step=15) is incident
    assert "late" not in incident.model_dump()


@pytest.mark.parametrize("found", [report("cache", "db"), with_evidence("disk")], ids=["component", "signal"])
def test_another_cause_makes_another_incident_and_the_first_keeps_its_story(found):
    (relapsed,) = step(quiet(), T0 + 51, AGAIN)
    old, new = settled(relapsed, found)
    assert old == quiet()[0].ended(T0 + 20)
    assert (new.id != old.id, new.started_at, new.report, new.lacks_cause) == (True, T0 + 50, found, False)
    assert [(one.starts_at, one.fired_at, one.firing) for one in new.alerts] == [(T0 + 50, T0 + 50, True)]
    assert step([new], T0 + 53, AGAIN) == [new]


@pytest.mark.parametrize("found", [report("db", "web"), report("web", verdict="none")], ids=["same", "none"])
def test_a_flapping_alert_stays_one_incident(found):
    (relapsed,) = step(quiet(), T0 + 51, AGAIN)
    (incident,) = settled(relapsed, found)
    assert (incident.id, incident.started_at, incident.lacks_cause) == (relapsed.id, T0, False)
    assert incident.report == report("db")


def test_an_alert_that_was_only_out_of_sight_is_no_relapse():
    (incident,) = step(quiet(), T0 + 51, SLOW)
    assert (incident.alerts[0].firing, incident.lacks_cause) == (True, False)


def test_a_relapse_that_cannot_be_analysed_backs_off():
    queue, (incident,) = AnalysisQueue(), step(quiet(), T0 + 51, AGAIN)
    queue.record(incident, T0 + 51, T0 + 51, failed=True)
    assert [queue.next([incident], T0 + at, 1) for at in (51.5, 52)] == [None, incident]


def test_failures_from_before_the_quiet_keep_no_relapse_waiting():
    queue, (before,) = AnalysisQueue(), quiet()
    for _ in range(6):
        queue.record(before, T0 + 45, T0 + 45, failed=True)
    (incident,) = step([before], T0 + 51, AGAIN)
    assert queue.next([incident], T0 + 51, 15) is incident


def test_a_silenced_return_is_no_relapse():
    assert step(quiet(), T0 + 51, replace(AGAIN, suppressed=True)) == quiet()


def joined_after(seconds, verdict="clear"):
    """An incident that db caused, whose alert still fires when another alert on the same service joins it."""
    (incident,) = step([], T0, SLOW)
    late = alert("Failing", T0 + seconds, service="web")
    return step([incident.analysed(report("db", verdict=verdict), T0)], T0 + seconds + 1, SLOW, late)[0]


def test_only_an_alert_that_joins_late_waits_for_an_analysis_of_its_own():
    assert (joined_after(30).lacks_cause, joined_after(300).lacks_cause) == (False, True)
    assert early_part(joined_after(300)).title == "Slow"


@pytest.mark.parametrize(
    ("found", "persists", "titles"),
    [
        (report("db"), True, ["Slow, Failing"]),
        (report("cache", verdict="none"), False, ["Slow, Failing"]),
        (report("cache", "db", verdict="ambiguous"), True, ["Slow, Failing"]),
        (report("cache", verdict="ambiguous"), False, ["Slow", "Failing"]),
        (report("cache"), True, ["Slow", "Failing"]),
    ],
)
def test_a_second_fault_during_the_first_gets_its_own_incident(found, persists, titles):
    after = settled(joined_after(300), found, persists)
    assert [one.title for one in after] == titles
    assert all(one.firing and not one.lacks_cause for one in after)
    assert after[0].report == report("db")


@pytest.mark.parametrize("verdict", ["ambiguous", "clear"])
def test_an_alert_without_a_cause_does_not_hide_the_suspect_of_a_later_one(verdict):
    found = report("cache", verdict=verdict)
    noisy, later = settled(joined_after(300, verdict="none"), found, persists=False)
    assert (noisy.title, noisy.report.verdict) == ("Slow", "none")
    assert (later.title, later.report) == ("Failing", found)


def test_the_two_merge_again_when_the_first_alert_proves_to_have_that_cause():
    found = report("cache", verdict="ambiguous")
    noisy, later = settled(joined_after(300, verdict="none"), found, persists=False)
    kept, merged = after_analysis([noisy, later], Analysis(noisy, found, T0 + 310))
    assert (kept.title, merged.merged_into) == ("Slow, Failing", noisy.id)
