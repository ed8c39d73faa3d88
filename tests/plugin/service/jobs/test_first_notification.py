from contextlib import closing
from types import SimpleNamespace

import pytest

from plugin.config import Settings
from plugin.incidents.repository import IncidentRepository
from plugin.service.jobs.first_notification import FirstNotifications
from plugin.store.database import Store
from tests.support.incidents import T0, incident


@pytest.fixture
def noting(tmp_path):
    """An incident fired `age` seconds ago, under a group_wait of 30 s."""
    with closing(Store(tmp_path)) as store:
        incidents = IncidentRepository(store)

        def make(age, *, uptime=999, held=True, silenced=False, unreachable=False, slow=False, **settings):
            first = FirstNotifications(
                Settings(**{"alertmanager": {"urls": ["http://127.0.0.1:1"]}, **settings}),
                incidents,
                SimpleNamespace(is_in_alertmanager=lambda _: held, was_suppressed=lambda _: silenced),
                lambda _: incidents.get("i1"),
                SimpleNamespace(group_wait=30.0, all_failed_within=lambda _: unreachable),
                SimpleNamespace(now=lambda: T0 + age, failed_within=lambda _: slow),
            )
            first._started -= uptime
            incidents.advance(lambda known: known or [incident()])
            return first, lambda: incidents.get("i1").first_notification

        yield make


@pytest.mark.parametrize(
    ("state", "reason"),
    [
        ({}, "slow_analysis"),
        ({"dry_run": True}, "dry_run"),
        ({"alertmanager": {}}, "no_alertmanager"),
        ({"uptime": 5}, "not_running"),
        ({"unreachable": True}, "alertmanager_unreachable"),
        ({"held": False}, "not_in_alertmanager"),
        ({"silenced": True}, "silenced"),
        ({"slow": True}, "prometheus_unreachable"),
    ],
)
def test_a_plain_first_notification_has_its_reason(noting, state, reason):
    first, noted = noting(20, **state)
    first.note_overdue()
    assert noted() is None
    noting(40, **state)[0].note_overdue()
    assert noted().reason == reason


def test_the_log_says_once_why_a_notification_was_plain(noting, caplog):
    first, _ = noting(40, unreachable=True)
    first.note_overdue()
    first.note_overdue()
    first.enriched(None, 30.0)
    (line,) = caplog.messages
    assert line.endswith("had no cause, because Foreshock could not reach Alertmanager.")


def test_a_late_cause_keeps_the_reason_and_adds_the_delay(noting):
    noting(40, slow=True)[0].note_overdue()
    first, noted = noting(45)
    first.enriched(None, 30.0)
    assert noted().text == (
        "The first notification had no cause, because Prometheus did not answer in time. "
        "The cause was added 45 s after the alert fired, and group_wait is 30 s."
    )


@pytest.mark.parametrize(("wait", "reason"), [(30.0, None), (0.0, "no_wait")])
def test_the_alerts_own_route_decides_whether_the_cause_was_in_time(noting, wait, reason):
    first, noted = noting(2)
    first.enriched(None, wait)
    first.flapping(None, wait)
    assert (noted().reason, noted().delay) == (reason, 2)
