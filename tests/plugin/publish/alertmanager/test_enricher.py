"""Against a real Alertmanager, with the test in Prometheus's place."""

import time
from dataclasses import replace

import pytest
import requests

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager
from connectors.endpoint import Endpoint
from connectors.times import format_time
from plugin.publish.alertmanager.enricher import Enricher
from plugin.publish.metrics import Metrics

OURS = {"foreshock_cause": "db: CPU rose"}


@pytest.fixture
def replica(tmp_path, make_alertmanager):
    config = {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
    with make_alertmanager(tmp_path, config) as server:
        yield Alertmanager(Endpoint("Alertmanager", server.url))


def firing(**labels):
    now = time.time()
    link = "http://prometheus.example/graph?g0.expr=up+%3D%3D+0"
    return Alert({"alertname": "A", **labels}, now - 5, "firing", now + 240, {"summary": "theirs"}, link)


def send(replica, *alerts):
    replica.post(alerts)


def resolve(replica, alert):
    send(replica, replace(alert, ends_at=time.time() - 1))


def enricher(replica, metrics=None, max_reposts=100, clock=None):
    # A clock that stands still keeps a busy machine from making a read look stale.
    now = time.time()
    options = {"max_reposts": max_reposts, "dry_run": False, "clock": clock or (lambda: now)}
    return Enricher(replica, lambda _: OURS, metrics or Metrics(), **options)


def count(metrics, outcome):
    return metrics.registry.get_sample_value("foreshock_enrichments_total", {"outcome": outcome})


def test_only_the_annotations_change_whatever_the_labels_hold(replica):
    awkward = ['say "hi"', "a\\b", "x|y,z}", "line\nbreak", "zürich 🎉", "10.0.0.1:9100"]
    send(replica, *(firing(value=value, n=str(n)) for value in awkward for n in range(20)))
    before, metrics = replica.alerts(), Metrics()
    enricher(replica, metrics).enrich(before)
    assert replica.alerts() == [replace(held, annotations={"summary": "theirs", **OURS}) for held in before]
    assert before[0].expression == "up == 0"
    assert count(metrics, "posted") == 120


def test_erased_annotations_return_up_to_the_cap(replica):
    alert, metrics, restored = firing(), Metrics(), []
    subject = enricher(replica, metrics, max_reposts=2)
    for _ in range(3):
        send(replica, alert)
        subject.enrich(replica.alerts())
        subject.enrich(replica.alerts())
        restored.append("foreshock_cause" in replica.alerts()[0].annotations)
    assert restored == [True, True, False]
    assert (count(metrics, "posted"), count(metrics, "capped")) == (2, 1)

    resolve(replica, alert)
    subject.enrich(replica.alerts())
    send(replica, firing())
    subject.enrich(replica.alerts())
    assert "foreshock_cause" in replica.alerts()[0].annotations


def test_an_alert_that_resolved_since_the_listing_is_not_brought_back(replica):
    alert = firing()
    send(replica, alert)
    listed = replica.alerts()
    resolve(replica, alert)
    enricher(replica).enrich(listed)
    assert replica.alerts() == []


def test_a_slow_read_is_not_posted_from(replica):
    send(replica, firing())
    ticks, metrics = iter(range(int(time.time()), 2**40, 2)), Metrics()
    enricher(replica, metrics, clock=lambda: next(ticks)).enrich(replica.alerts())
    assert (count(metrics, "stale"), count(metrics, "posted")) == (1, 0)


def test_a_third_fault_in_half_an_hour_gets_its_cause_but_no_post_when_it_may_be_ending(replica):
    now, enriched = [time.time()], []
    subject = enricher(replica, clock=lambda: now[0])
    for _ in range(3):
        alert = firing()
        for seconds in (0, 10, 30):
            now[0] += seconds
            send(replica, alert)
            subject.enrich(replica.alerts())
            enriched.append("foreshock_cause" in replica.alerts()[0].annotations)
        resolve(replica, alert)
        subject.enrich(replica.alerts())
    assert enriched == [True] * 8 + [False]


def test_a_flapping_alert_is_left_alone_from_its_third_start(replica):
    subject, enriched = enricher(replica), []
    for _ in range(3):
        send(replica, alert := firing())
        subject.enrich(replica.alerts())
        enriched.append("foreshock_cause" in replica.alerts()[0].annotations)
        resolve(replica, alert)
        subject.enrich(replica.alerts())
    assert enriched == [True, True, False]


def test_a_flapping_alert_gets_its_cause_early_in_a_life_and_once_it_lasts(replica):
    now, enriched = time.time() - 600, []
    subject = enricher(replica, clock=lambda: now)
    for _ in range(2):
        send(replica, alert := firing())
        subject.enrich(replica.alerts())
        now += 40
        subject.enrich(replica.alerts())
        resolve(replica, alert)
        subject.enrich(replica.alerts())
    third = now
    for age in (0, 30, 121):
        now = third + age
        send(replica, firing())
        subject.enrich(replica.alerts())
        enriched.append("foreshock_cause" in replica.alerts()[0].annotations)
    assert enriched == [True, False, True]


def test_a_silenced_alert_is_left_alone(replica):
    silence = {
        "matchers": [{"name": "alertname", "value": "A", "isRegex": False}],
        "startsAt": format_time(time.time()),
        "endsAt": format_time(time.time() + 600),
        "createdBy": "test",
        "comment": "test",
    }
    requests.post(f"{replica.endpoint.url}/api/v2/silences", json=silence, timeout=30).raise_for_status()
    send(replica, firing())
    enricher(replica).enrich(replica.alerts())
    assert replica.alerts()[0].annotations == {"summary": "theirs"}


def test_only_lost_alerts_that_are_still_due_a_page_are_restored(replica):
    lost, resent = firing(n="lost"), firing(n="resent")
    silenced, expired = (
        replace(firing(n="silenced"), suppressed=True),
        replace(firing(n="old"), ends_at=time.time()),
    )
    send(replica, resent)
    metrics = Metrics()
    assert enricher(replica, metrics).restore([lost, resent, silenced, expired])
    causes = {alert.labels["n"]: "foreshock_cause" in alert.annotations for alert in replica.alerts()}
    assert (causes, count(metrics, "restored")) == ({"lost": True, "resent": False}, 1)
