"""Two instances on a real PostgreSQL, and on a clock of the test's own."""

import pytest

from plugin.service.leadership import LEASE_SECONDS
from plugin.store.database import StoreError
from plugin.store.shared import NotLeaderError
from plugin.store.tables import documents


def runs(instance, task):
    return bool(instance.role.gate(task, lambda: 1.0)())


def test_one_leads_for_as_long_as_it_renews_and_hands_over_at_once_when_it_stops(pair):
    a, b = pair.a, pair.b
    pair.run(2 * LEASE_SECONDS, b, a)
    assert [runs(a, task) for task in ("history", "grouping", "grafana")] == [True, True, True]
    assert [runs(b, task) for task in ("history", "grouping", "grafana")] == [True, False, False]
    with pytest.raises(NotLeaderError):
        b.store.for_leader.put("graph", "current", "{}")
    a.role.stop()
    b.role.is_warm = lambda: False
    pair.run(1, a, b)
    assert not a.role.acts()
    assert not b.role.acts()
    b.role.is_warm = lambda: True
    pair.run(1, b)
    assert b.role.leads()


def test_a_frozen_leader_is_replaced_and_does_nothing_when_it_returns(pair):
    a, b = pair.a, pair.b
    for _ in range(int(LEASE_SECONDS)):
        assert not b.role.acts()
        pair.run(1, b)
        assert not (a.role.acts() and b.role.acts())
    assert b.role.leads()
    a.role.pulse()
    assert not runs(a, "grouping")
    with pytest.raises(NotLeaderError):
        a.role.require_lead()
    with pytest.raises(NotLeaderError):
        a.store.for_leader.put("graph", "current", "{}")
    pair.run(LEASE_SECONDS + 2, a, b)
    assert (a.role.acts(), b.role.leads(), b.store.all("graph")) == (False, True, {})


def test_a_write_that_is_under_way_holds_up_a_takeover_but_no_renewal(pair, monkeypatch):
    monkeypatch.setattr("plugin.store.lease._TRANSACTION_SECONDS", 0.5)
    with pair.a.store.for_leader._writing() as connection:
        connection.execute(documents.insert().values(kind="graph", key="current", body="{}"))
        state = pair.a.lease.renew()
        with pytest.raises(StoreError, match="timeout"):
            pair.b.lease.take(state)
    monkeypatch.undo()
    assert pair.b.lease.take(state).holder == "b"
    assert pair.a.lease.take(state).holder == "b"


def test_without_the_database_the_leader_goes_on_enriching_and_keeps_the_lead(pair, postgres):
    a, b = pair.a, pair.b
    pair.run(1, a, b)
    with postgres.down():
        pair.run(2 * LEASE_SECONDS, a, b)
        assert [runs(a, task) for task in ("grouping", "analysis", "grafana")] == [True, True, False]
        assert not b.role.acts()
        with pytest.raises(StoreError, match="Connection refused"):
            a.role.settle()
    pair.run(2, b, a)
    assert (a.role.leads(), b.role.acts()) == (True, False)
