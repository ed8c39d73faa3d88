import pytest

from plugin.store.database import StoreError
from tests.support.incidents import T0, incident, report


def opened(instance, *names):
    instance.incidents.advance(lambda _: [incident(name, report=report("db", "web")) for name in names])
    instance.incidents.flush()


@pytest.mark.parametrize("catches_up_first", [False, True])
def test_answers_to_a_standby_reach_the_leader_and_survive_its_next_write(pair, catches_up_first):
    leader, standby = pair.a.incidents, pair.b.incidents
    opened(pair.a, "i1")
    leader.advance(lambda now: [now[0].analysed(report("db", "cache"), T0 + 30)])
    standby.change("i1", lambda now: now.judged(False, T0, "dns", "Flushed it").marked_fixed("db"))
    if catches_up_first:
        leader.catch_up()
    leader.flush()
    for seen in (leader.open()[0], standby.get("i1")):
        assert (seen.confirmed_cause, seen.fixed, seen.analysed_at) == ("dns", ["db"], T0 + 30)
    assert leader.hit_rate().wrong == 1

    # The last answer stands, whatever the instances' clocks say.
    leader.change("i1", lambda now: now.judged(True, T0 - 600))
    assert standby.get("i1").feedback == leader.get("i1").feedback
    assert standby.get("i1").feedback.right


def test_an_answer_for_an_incident_that_is_being_merged_goes_with_it(pair):
    leader = pair.a.incidents
    opened(pair.a, "i1", "i2")
    leader.advance(lambda now: [now[0].absorbing(now[1]), now[1].merged("i1", T0)])
    pair.b.incidents.change("i2", lambda now: now.judged(False, T0, "dns"))
    leader.flush()
    leader.flush()
    merged = pair.b.incidents.get("i2")
    assert (merged.id, merged.confirmed_cause) == ("i1", "dns")


def test_the_leader_remembers_what_a_standby_was_asked_about_the_past(pair):
    pair.b.incidents.add(incident(ended_at=T0, origin="request", report=report("db")))
    pair.b.incidents.change("i1", lambda now: now.judged(False, T0, "dns"))
    pair.a.incidents.catch_up()
    assert [one.feedback.cause for one in pair.a.incidents.precedents()] == ["dns"]
    pair.a.incidents.prune(T0 + 1)
    assert (pair.b.incidents.get("i1"), pair.b.incidents.precedents()) == (None, [])


def test_a_new_leader_goes_on_with_the_incident_and_the_old_one_cannot_write(pair):
    old, new = pair.a.incidents, pair.b.incidents
    opened(pair.a, "i1")
    key = new.get("i1").alerts[0].key
    new.advance(lambda _: [incident("phantom")])
    assert (old.of_alert(key).id, new.of_alert(key), len(new.open())) == ("i1", None, 1)
    pair.fail_over()
    old.advance(lambda now: [now[0].ended(T0), incident("doubled")])
    old.flush()
    assert (old.of_alert(key), new.of_alert(key).id) == (None, "i1")
    pair.run(1, pair.a, pair.b)
    for instance in (old, new):
        instance.flush()
        assert [one.id for one in instance.open()] == [one.id for one in instance.summaries(9)] == ["i1"]


def test_what_happens_while_the_database_is_down_is_stored_later(pair, postgres):
    leader, during = pair.a.incidents, incident(report=report("db"))
    with postgres.down():
        leader.advance(lambda _: [during])
        pair.run(10, pair.a, pair.b)
        with pytest.raises(StoreError):
            leader.flush()
        assert leader.of_alert(during.alerts[0].key) == leader.get("i1") == during
    leader.flush()
    assert pair.b.incidents.get("i1") == during
