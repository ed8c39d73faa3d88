from dataclasses import replace

import pytest

from connectors.errors import InputError, UnavailableError
from plugin.config import Settings
from plugin.incidents import review as module
from plugin.workflows.review.past_alerts import PastAlerts
from tests.support.incidents import fired, report
from tests.support.observations import EPOCH, Shop

START, END = EPOCH + 600, EPOCH + 20_000


class Past:
    """Each alert's label `cause` says what its analysis finds."""

    now = END

    def __init__(self, monkeypatch, *alerts):
        self.given, self.asked, self.observation = alerts, [], Shop(history=1400).observation()
        monkeypatch.setattr(module, "analyze", lambda *_, **__: report(self.asked[-1].labels["cause"]))

    def alerts(self, start, _end, _matchers):
        return PastAlerts([replace(one, starts_at=max(one.starts_at, start)) for one in self.given], start)

    def observe(self, alert, _start, _end):
        self.asked.append(alert)
        if error := {"gone": InputError("No samples."), "down": UnavailableError("Down.")}.get(
            alert.labels["cause"]
        ):
            raise error
        return self.observation

    def review(self, limit=100):
        return module.review(self, START, END, Settings(), limit=limit)


def on(service, cause, at, lasts=60):
    return fired(service.title(), START + at, lasts and START + at + lasts, service=service, cause=cause)


def test_one_fault_is_one_incident_two_are_two_and_a_repeat_is_seen_before(monkeypatch):
    alerts = [on("web", "db", 0), on("api", "db", 1), on("mail", "smtp", 2), on("web", "db", 9000, None)]
    first, other, again = Past(monkeypatch, *alerts).review().incidents
    assert [one.alerts for one in (first, other, again)] == [["Web", "Api"], ["Mail"], ["Web"]]
    assert (first.start, first.end, first.ongoing) == (START, START + 61, False)
    assert (again.seen_before, again.end, again.ongoing, other.seen_before) == ([first.id], END, True, [])


def test_the_same_alert_right_after_with_another_cause_is_another_incident(monkeypatch):
    found = Past(monkeypatch, on("web", "db", 0), on("web", "db", 90)).review().incidents
    assert len(found) == 1
    found = Past(monkeypatch, on("web", "db", 0), replace(on("web", "cache", 90))).review().incidents
    assert [one.suspects[0].component for one in found] == ["db", "cache"]


def test_a_flapping_alert_is_analysed_only_a_few_times(monkeypatch):
    past = Past(monkeypatch, *(on("web", "db", 60 * n, 30) for n in range(100)))
    assert (len(past.review().incidents), len(past.asked)) == (1, 4)


def test_what_is_left_out_is_said(monkeypatch):
    alerts = [on("old", "db", -90_000, None), *(on("web", "db", 1000 * n) for n in range(5))]
    found = Past(monkeypatch, *alerts).review(limit=2)
    assert [one.start for one in found.incidents] == [START + 3000, START + 4000]
    assert found.notes[0].endswith("long before the start: Old.")
    assert "about 3 earlier incidents" in found.notes[1]


def test_an_incident_that_cannot_be_analysed_is_listed_with_the_reason(monkeypatch):
    found = Past(monkeypatch, on("web", "gone", 0), on("web", "db", 1000)).review()
    assert found.incidents[0].cause == "Not analysed. No samples."
    assert found.incidents[1].verdict == "clear"


def test_a_server_that_stays_down_is_left_alone_and_named(monkeypatch):
    past = Past(monkeypatch, *(on("web", "down", 1000 * n) for n in range(9)))
    with pytest.raises(UnavailableError, match="Down"):
        past.review()
    assert len(past.asked) == 3
