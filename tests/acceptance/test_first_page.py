"""From a fault to the pager, on real servers, with only their URLs set."""

import time

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import SERVICES, Fault, latency_rule
from plugin.demo.stage import ALERT
from tests.acceptance.harness import Service, has_cause, held, running_shop, send_alert


def test_the_first_page_names_a_fault_two_hops_away_and_pages_outlive_the_service(
    tmp_path, make_prometheus, make_alertmanager
):
    rules = [
        latency_rule(ALERT, "checkout", "5s"),
        {"alert": "CatalogDown", "expr": 'up{service="catalog"} == 0'},
        # A new Prometheus drops the alerts of its first five seconds, before it has found Alertmanager.
        {"alert": "Watchdog", "expr": "vector(1)", "for": "8s", "labels": {"severity": "none"}},
    ]
    options = {"rules": rules, "group_wait": "10s", "external_labels": {"region": "eu"}}
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, **options) as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        service.wait_until_watching()
        stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        first = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]

        assert first["annotations"]["foreshock_cause"].startswith("orders-db: ")
        assert "orders-db" in first["annotations"]["foreshock_evidence"]
        assert first["annotations"]["summary"] == rules[0]["annotations"]["summary"]
        assert first["labels"] == {
            "alertname": ALERT,
            "service": "checkout",
            "region": "eu",
            **rules[0]["labels"],
        }
        assert not held(stage.alertmanager, "Watchdog")[0]["annotations"]
        (incident,) = service.incidents()
        assert first["annotations"]["foreshock_url"] == f"{service.url}/incidents/{incident['id']}"
        assert f"Incident {incident['id']} ({ALERT}): orders-db" in service.log

        service.kill()
        stage.shop.inject(Fault("catalog", "crash", time.time()))
        assert not wait_for(lambda: stage.pager.alerts("CatalogDown"), "the next page")[0]["annotations"]
        assert len(stage.pager.alerts(ALERT)) == 1

        service.start()
        wait_for(
            lambda: "foreshock_cause" in held(stage.alertmanager, "CatalogDown")[0]["annotations"],
            "catching up",
        )
        assert [one["id"] for one in service.incidents() if ALERT in one["title"]] == [incident["id"]]
        service.stop()
        assert service.process.returncode == 0


def first_cause(stage, name):
    wait_for(lambda: has_cause(stage.alertmanager, name), "a cause")
    return held(stage.alertmanager, name)[0]["annotations"]["foreshock_cause"]


def test_a_second_fault_right_after_the_first_gets_its_own_cause(
    tmp_path, make_prometheus, make_alertmanager
):
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager) as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        service.wait_until_watching()
        stage.shop.inject(Fault("orders-db", "cpu", time.time(), time.time() + 12))
        assert "orders-db" in first_cause(stage, ALERT)
        (first,) = wait_for(service.incidents, "the incident")
        path = f"/api/v1/incidents/{first['id']}"
        wait_for(lambda: service.get(path)["alerts"][0]["resolved_at"], "the recovery")
        # The quiet between the two faults.
        time.sleep(5)
        stage.shop.inject(Fault("payments", "cpu", time.time()))
        assert first_cause(stage, ALERT).removeprefix("No clear cause. Look first at ").startswith("payments")
        assert service.get(path)["report"]["suspects"][0]["component"] == "orders-db"
        assert service.get(path)["ended_at"]


def test_a_blind_page_says_so(tmp_path, make_prometheus, make_alertmanager):
    # The shop is calm, since a fault seen just before Prometheus died would explain the alert.
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager) as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        service.wait_until_watching()
        stage.prometheus.kill()
        wait_for(lambda: service.metric("foreshock_task_healthy", task="history") == 0, "a failed fetch")
        send_alert(stage.alertmanager, "Unseen", service="elsewhere")
        wait_for(lambda: service.metric("foreshock_task_healthy", task="analysis") == 0, "a failed refresh")
        assert "Nothing changed" not in first_cause(stage, "Unseen")
        failed = service.metric("foreshock_analyses_total", outcome="failed")
        wait_for(
            lambda: service.metric("foreshock_analyses_total", outcome="failed") > failed, "the next try"
        )
        assert "analysis: works again" not in service.log.partition("Cannot reach Prometheus")[2]


def test_a_dry_run_on_a_brand_new_server_analyses_and_writes_nothing(
    tmp_path, make_prometheus, make_alertmanager
):
    rules = [
        latency_rule(ALERT, "checkout", "3s"),
        {"alert": "NeverFires", "expr": 'up{service="cache"} == 1', "for": "1h"},
    ]
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, history=0, rules=rules) as stage,
        Service(tmp_path / "foreshock", *stage.urls, "--dry-run") as service,
    ):
        service.wait_until_watching()
        wait_for(lambda: stage.shop.scrapes >= 40 * len(SERVICES), "a baseline")
        wait_for(lambda: service.metric("foreshock_analyses_total"), "the pending alert's analysis")
        assert service.incidents() == []

        stage.shop.inject(Fault("payments", "cpu", time.time()))
        first = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]
        wait_for(lambda: service.metric("foreshock_enrichments_total", outcome="dry_run"), "the dry run")

        assert (
            first["annotations"].keys()
            == held(stage.alertmanager, ALERT)[0]["annotations"].keys()
            == {"summary"}
        )
        (incident,) = service.incidents()
        assert (
            service.get(f"/api/v1/incidents/{incident['id']}")["report"]["suspects"][0]["component"]
            == "payments"
        )
        assert f"Dry run: {ALERT} would say" in service.log
