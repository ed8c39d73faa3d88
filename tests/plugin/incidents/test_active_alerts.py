from dataclasses import replace

import pytest

from connectors.external_labels import REPLICA_LABELS
from plugin.config.incidents import AlertSettings
from plugin.incidents.active_alerts import MAX_PUSHED, MAX_PUSHED_CHARACTERS, ActiveAlerts
from tests.support.incidents import T0, alert

EXTERNAL = {"cluster": "eu", "prometheus_replica": "p-0"}


@pytest.fixture
def active():
    return ActiveAlerts(AlertSettings().matchers)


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
def test_the_default_matchers(active, labels, counts):
    active.from_prometheus([alert(**labels)], {}, T0)
    active.from_replica("a", [sent(**labels)])
    assert bool(active.current(T0 + 30)) == counts


def test_an_ha_pair_and_two_replicas_give_one_alert_that_began_when_it_was_pending(active):
    local = alert(service="web")
    active.from_prometheus([local], EXTERNAL, T0 + 30)
    for url, server in (("a", "p-0"), ("b", "p-1")):
        active.from_replica(url, [sent(service="web", cluster="eu", prometheus_replica=server)])
    (seen,) = active.current(T0 + 31).values()
    assert (seen.labels, seen.starts_at, seen.fired_at) == (local.labels, T0, T0 + 30)


def test_another_clusters_alert_in_a_shared_alertmanager_is_left_alone(active):
    active.from_prometheus([alert(service="web")], EXTERNAL, T0 + 30)
    assert active.still_firing(sent(service="web", cluster="us"), T0 + 30) is None
    assert active.still_firing(sent(service="web", cluster="eu"), T0 + 30) == alert(service="web").key


def test_a_series_own_cluster_label_is_not_taken_for_another_clusters(active):
    active.from_prometheus([], EXTERNAL, T0)
    assert active.still_firing(sent(cluster="rabbit"), T0) is None
    active.from_prometheus([alert(cluster="rabbit")], EXTERNAL, T0 + 1)
    assert active.still_firing(sent(cluster="rabbit"), T0 + 1) == alert(cluster="rabbit").key


def test_an_alert_whose_resolution_is_on_its_way_is_not_posted_again(active):
    active.from_prometheus([alert()], {}, T0 + 30)
    active.from_replica("a", [sent()])
    active.from_prometheus([], {}, T0 + 40)
    active.current(T0 + 40)
    assert active.still_firing(sent(), T0 + 40) is None
    # If Alertmanager still holds it later, a server Prometheus has sent it again.
    assert active.still_firing(sent(), T0 + 60)


def test_a_silent_replica_resolves_nothing_until_its_alerts_expire(active):
    active.from_replica("a", [sent()])
    assert active.current(T0 + 200)
    assert not active.current(T0 + 300)


def test_a_pushed_alert_lasts_until_its_own_resolution(active):
    pushed = alert(at=T0 + 30)
    active.from_webhook([pushed, pushed], T0 + 30)
    active.from_webhook([alert(at=T0, state="resolved")], T0 + 31)
    assert len(active.current(T0 + 3000)) == 1
    active.from_webhook([replace(pushed, state="resolved")], T0 + 3001)
    assert not active.current(T0 + 3001)


def test_polling_ends_a_pushed_alert_whose_resolution_is_never_sent(active):
    active.from_webhook([alert(at=T0 + 30)], T0 + 30)
    active.from_replica("a", [sent()])
    active.current(T0 + 31)
    active.from_replica("a", [])
    assert not active.current(T0 + 32)


def test_a_full_queue_refuses_new_alerts_but_takes_resolutions(active):
    assert active.from_webhook([alert(n=str(n)) for n in range(MAX_PUSHED)], T0)
    assert not active.from_webhook([alert(n="one more")], T0)
    assert active.from_webhook([alert(n="0", state="resolved")], T0)


def test_few_huge_alerts_fill_the_queue_too_until_one_resolves(active):
    huge = [replace(alert(n=n), annotations={"text": "x" * (MAX_PUSHED_CHARACTERS // 3)}) for n in "abc"]
    assert [active.from_webhook([one], T0) for one in (*huge, huge[0])] == [True, True, False, True]
    assert active.from_webhook([replace(huge[0], state="resolved")], T0)
    assert active.from_webhook([huge[2]], T0)


def test_an_alert_listed_before_prometheus_was_heard_is_not_counted_twice(active):
    ours, theirs = sent(service="web", cluster="eu"), sent(service="web", cluster="us")
    active.from_replica("a", [ours, theirs])
    for early in (ours, theirs):
        active.still_firing(early, T0 + 30)
    active.from_prometheus([alert(service="web")], EXTERNAL, T0 + 31)
    assert list(active.current(T0 + 40)) == [alert(service="web").key]
    assert active.still_firing(theirs, T0 + 40) is None


def test_a_relabelled_alert_that_alertmanager_shows_first_is_not_counted_twice(active):
    active.from_prometheus([], EXTERNAL, T0)
    active.from_replica("a", [sent(cluster="eu", team="added on the way")])
    active.current(T0 + 30)
    active.from_prometheus([alert()], EXTERNAL, T0 + 31)
    assert list(active.current(T0 + 40)) == [alert().key]
    # While Prometheus restarts, it stays the same alert.
    active.from_prometheus([alert("Other", state="pending")], EXTERNAL, T0 + 50)
    assert alert().key in active.current(T0 + 60)


def test_one_refused_read_of_the_external_labels_lets_no_other_cluster_in(active):
    active.from_prometheus([], EXTERNAL, T0)
    active.from_prometheus([], {}, T0 + 30)
    assert active.still_firing(sent(cluster="us"), T0 + 30) is None


def test_an_old_alert_stays_old_while_no_alertmanager_holds_it(active):
    later = T0 + 3 * 86_400
    active.from_prometheus([alert()], {}, later)
    assert active.current(later)[alert().key].fired_at == T0


def test_an_alert_that_was_seen_pending_fired_when_it_was_first_seen_firing(active):
    active.from_prometheus([alert(state="pending")], {}, T0 + 899)
    for now in (T0 + 900, T0 + 5000):
        active.from_prometheus([alert()], {}, now)
        assert active.current(now)[alert().key].fired_at == T0 + 900


def test_alertmanager_gets_a_moment_to_say_that_a_new_alert_is_silenced(active):
    active.from_replica("a", [])
    active.from_prometheus([alert()], {}, T0)
    assert active.current(T0 + 0.5)[alert().key].fired_at is None
    assert active.current(T0 + 5)[alert().key].fired_at == T0


@pytest.mark.parametrize("known_to_prometheus", [True, False])
@pytest.mark.parametrize("label", [*REPLICA_LABELS, "replica", "prometheus_replica_id"])
def test_an_ha_pair_is_recognised_under_every_usual_label(active, label, known_to_prometheus):
    local = alert(service="web")
    active.from_prometheus([local] * known_to_prometheus, {"cluster": "eu", label: "0"}, T0)
    assert active.still_firing(sent(service="web", cluster="eu", **{label: "1"}), T0) == local.key
    assert active.still_firing(sent(service="web", cluster="us", **{label: "0"}), T0) is None


def test_only_what_prometheus_has_just_confirmed_counts_as_firing_there(active):
    assert active.from_prometheus([alert(), alert("Waiting", state="pending")], {}, T0)
    assert not active.from_prometheus([alert(), alert("Waiting", state="pending")], {}, T0 + 1)
    asked = [(sent(), 2), (sent("Waiting"), 2), (sent("Other"), 2), (sent(), 60)]
    assert [active.fires_in_prometheus(one, T0 + at) for one, at in asked] == [True, False, False, False]


def test_a_silence_is_remembered_for_as_long_as_its_alert_lasts(active):
    remembered = []
    for held in ([replace(sent(), suppressed=True)], [sent()], [], [sent()]):
        active.from_replica("a", held)
        active.current(T0 + 31)
        remembered.append(active.was_suppressed(alert().key))
    assert remembered == [True, True, False, False]


def test_the_list_is_built_again_only_after_news_or_an_expiry(active):
    active.from_prometheus([], {}, T0 + 100)
    active.from_replica("a", [sent(service="web")])
    listed = active.current(T0 + 100)
    active.from_prometheus([], {}, T0 + 101)
    active.from_replica("a", [sent(service="web")])
    assert active.current(T0 + 101) is listed
    active.from_replica("a", [sent(service="web"), sent(at=T0 + 90, service="db")])
    assert len(active.current(T0 + 102)) == 2
    assert [one.labels["service"] for one in active.current(T0 + 271).values()] == ["db"]
