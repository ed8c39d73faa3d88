from dataclasses import replace

import pytest

from plugin.config.incidents import AlertSettings
from plugin.incidents.active_alerts import MAX_PUSHED, Sightings
from tests.support.incidents import T0, alert

EXTERNAL = {"cluster": "eu", "prometheus_replica": "p-0"}


@pytest.fixture
def sightings():
    return Sightings(AlertSettings().matchers)


def sent(name="Slow", at=T0 + 30, **labels):
    return alert(name, at, ends_at=at + 240, **labels)


@pytest.mark.parametrize(
    ("labels", "counts"),
    [
        ({}, True),
        ({"severity": "warning"}, True),
        ({"severity": "none"}, False),
        ({"severity": "Info"}, False),
        ({"severity": "critical", "foreshock": "self"}, False),
    ],
)
def test_the_default_matchers(sightings, labels, counts):
    sightings.from_prometheus([alert(**labels)], {}, T0)
    sightings.from_replica("a", [sent(**labels)])
    assert bool(sightings.current(T0 + 30)) == counts


def test_twin_servers_and_replicas_give_one_alert_that_began_when_it_was_pending(sightings):
    local = alert(service="web")
    sightings.from_prometheus([local], EXTERNAL, T0 + 30)
    for url, twin in (("a", "p-0"), ("b", "p-1")):
        sightings.from_replica(url, [sent(service="web", cluster="eu", prometheus_replica=twin)])
    (sighting,) = sightings.current(T0 + 31).values()
    assert (sighting.alert.labels, sighting.alert.starts_at, sighting.fired_at) == (local.labels, T0, T0 + 30)


def test_another_clusters_alert_in_a_shared_alertmanager_is_left_alone(sightings):
    sightings.from_prometheus([alert(service="web")], EXTERNAL, T0 + 30)
    assert sightings.still_firing(sent(service="web", cluster="us"), T0 + 30) is None
    assert sightings.still_firing(sent(service="web", cluster="eu"), T0 + 30) == alert(service="web").key


def test_a_series_own_cluster_label_is_not_taken_for_another_clusters(sightings):
    sightings.from_prometheus([], EXTERNAL, T0)
    assert sightings.still_firing(sent(cluster="rabbit"), T0) is None
    sightings.from_prometheus([alert(cluster="rabbit")], EXTERNAL, T0 + 1)
    assert sightings.still_firing(sent(cluster="rabbit"), T0 + 1) == alert(cluster="rabbit").key


def test_an_alert_whose_resolution_is_on_its_way_is_not_posted_again(sightings):
    sightings.from_prometheus([alert()], {}, T0 + 30)
    sightings.from_replica("a", [sent()])
    sightings.from_prometheus([], {}, T0 + 40)
    sightings.current(T0 + 40)
    assert sightings.still_firing(sent(), T0 + 40) is None
    # If Alertmanager still holds it later, a twin Prometheus has sent it again.
    assert sightings.still_firing(sent(), T0 + 60)


def test_a_silent_replica_resolves_nothing_until_its_alerts_expire(sightings):
    sightings.from_replica("a", [sent()])
    assert sightings.current(T0 + 200)
    assert not sightings.current(T0 + 300)


def test_a_pushed_alert_lasts_until_its_own_resolution(sightings):
    pushed = alert(at=T0 + 30)
    sightings.from_webhook([pushed, pushed], T0 + 30)
    sightings.from_webhook([alert(at=T0, state="resolved")], T0 + 31)
    assert len(sightings.current(T0 + 3000)) == 1
    sightings.from_webhook([replace(pushed, state="resolved")], T0 + 3001)
    assert not sightings.current(T0 + 3001)


def test_polling_ends_a_pushed_alert_whose_resolution_is_never_sent(sightings):
    sightings.from_webhook([alert(at=T0 + 30)], T0 + 30)
    sightings.from_replica("a", [sent()])
    sightings.current(T0 + 31)
    sightings.from_replica("a", [])
    assert not sightings.current(T0 + 32)


def test_a_full_queue_refuses_new_alerts_but_takes_resolutions(sightings):
    assert sightings.from_webhook([alert(n=str(n)) for n in range(MAX_PUSHED)], T0)
    assert not sightings.from_webhook([alert(n="one more")], T0)
    assert sightings.from_webhook([alert(n="0", state="resolved")], T0)


def test_an_alert_listed_before_prometheus_was_heard_is_not_counted_twice(sightings):
    ours, theirs = sent(service="web", cluster="eu"), sent(service="web", cluster="us")
    sightings.from_replica("a", [ours, theirs])
    for early in (ours, theirs):
        sightings.still_firing(early, T0 + 30)
    sightings.from_prometheus([alert(service="web")], EXTERNAL, T0 + 31)
    assert list(sightings.current(T0 + 40)) == [alert(service="web").key]
    assert sightings.still_firing(theirs, T0 + 40) is None


def test_a_relabelled_alert_that_alertmanager_shows_first_is_not_counted_twice(sightings):
    sightings.from_prometheus([], EXTERNAL, T0)
    sightings.from_replica("a", [sent(cluster="eu", team="added on the way")])
    sightings.current(T0 + 30)
    sightings.from_prometheus([alert()], EXTERNAL, T0 + 31)
    assert list(sightings.current(T0 + 40)) == [alert().key]
    # While Prometheus restarts, it stays the same alert.
    sightings.from_prometheus([alert("Other", state="pending")], EXTERNAL, T0 + 50)
    assert alert().key in sightings.current(T0 + 60)


def test_one_refused_read_of_the_external_labels_lets_no_other_cluster_in(sightings):
    sightings.from_prometheus([], EXTERNAL, T0)
    sightings.from_prometheus([], {}, T0 + 30)
    assert sightings.still_firing(sent(cluster="us"), T0 + 30) is None


def test_an_old_alert_stays_old_while_no_alertmanager_holds_it(sightings):
    later = T0 + 3 * 86_400
    sightings.from_prometheus([alert()], {}, later)
    assert sightings.current(later)[alert().key].fired_at == T0


def test_an_alert_that_was_seen_pending_fired_when_it_was_first_seen_firing(sightings):
    sightings.from_prometheus([alert(state="pending")], {}, T0 + 899)
    for now in (T0 + 900, T0 + 5000):
        sightings.from_prometheus([alert()], {}, now)
        assert sightings.current(now)[alert().key].fired_at == T0 + 900


def test_alertmanager_gets_a_moment_to_say_that_a_new_alert_is_silenced(sightings):
    sightings.from_replica("a", [])
    sightings.from_prometheus([alert()], {}, T0)
    assert sightings.current(T0 + 0.5)[alert().key].fired_at is None
    assert sightings.current(T0 + 5)[alert().key].fired_at == T0
