from plugin.incidents.analysis_queue import MAX_SYMPTOMS, AnalysisQueue, symptoms
from tests.support.incidents import T0, fired, incident, report


def runs(one, seconds, *, failed=False):
    queue, times = AnalysisQueue(), []
    for second in range(seconds):
        if queue.next([one], T0 + 1 + second, step=1):
            queue.record(one, T0 + 1 + second, T0 + 1 + second, failed=failed)
            times.append(second)
    return times


def test_a_firing_incident_comes_before_an_older_pending_one():
    assert AnalysisQueue().next([incident("a", fired=False), incident("b", at=T0 + 5)], T0 + 9, 1).id == "b"


def test_refreshes_thin_out_as_an_incident_ages():
    times = runs(incident(), 3600)
    assert times[:3] == [0, 2, 4]
    assert times[-1] - times[-2] == 300
    assert len(runs(incident(fired=False), 3600)) < len(times) < 40


def test_failures_back_off():
    assert runs(incident(), 100, failed=True) == [0, 1, 3, 7, 15, 31, 61, 91]


def test_firing_a_first_report_and_a_fix_are_answered_at_once():
    queue = AnalysisQueue()
    for one in (incident(fired=False), incident(), incident(report=report("db")), incident(fixed=["db"])):
        assert queue.next([one], T0 + 1000, 1) is one
        queue.record(one, T0 + 999, T0 + 1000, failed=False)
        assert queue.next([one], T0 + 1000, 1) is None


def test_the_recovery_is_not_analysed():
    resolved = fired(until=T0 + 5)
    assert runs(incident(alerts=[resolved], report=report("db")), 100) == []


def test_symptoms_cover_each_alert_name_before_repeating_one():
    names = ["Pod"] * 50 + ["Latency"]
    alerts = [fired(name, T0 + n, n=str(n)) for n, name in enumerate(names)]
    chosen = symptoms(incident(alerts=alerts))
    assert [one.labels["n"] for one in chosen[:3]] == ["0", "50", "1"]
    assert len(chosen) == MAX_SYMPTOMS


def test_after_a_restart_a_page_without_a_cause_comes_before_incidents_that_have_one():
    waiting = incident("b", at=T0 + 5)
    assert AnalysisQueue().next([incident("a", report=report("db")), waiting], T0 + 9, 1) is waiting


def test_failures_while_it_was_pending_do_not_hold_up_a_page():
    queue = AnalysisQueue()
    for _ in range(10):
        queue.record(incident(fired=False), T0 + 99, T0 + 100, failed=True)
    assert queue.next([incident()], T0 + 101, 1)
