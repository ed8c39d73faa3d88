"""One fault with several alerts, through a restart of Alertmanager, on real servers."""

import time

import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault, latency_rule
from tests.acceptance.harness import Service, running_shop

NAMES = ("SiteSlow", "CheckoutSlo", "CustomersWaiting")


@pytest.mark.prometheus_only("vmalert resends at once, so a restarted Alertmanager has nothing to be given")
def test_alerts_that_share_only_their_cause_are_one_incident_whose_repeated_page_has_the_cause(
    tmp_path, make_prometheus, make_alertmanager
):
    slow = latency_rule("", "checkout", "3s")
    # Without labels, nothing but the analysis can relate them.
    rules = [{**slow, "alert": name, "expr": f"max({slow['expr']})"} for name in NAMES]
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, rules=rules, group_wait="12s") as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        service.wait_until_watching()
        stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        pages = [wait_for(lambda name=name: stage.pager.alerts(name), "the pages")[0] for name in NAMES]
        (listed,) = service.incidents()
        assert listed["alert_count"] == len(NAMES)
        incident = service.get(f"/api/v1/incidents/{listed['id']}")
        assert (len(incident["merged_ids"]), incident["first_notification"]["reason"]) == (2, None)
        for name in (
            *incident["merged_ids"],
            *(p["annotations"]["foreshock_url"].rpartition("/")[2] for p in pages),
        ):
            assert service.get(f"/api/v1/incidents/{name}")["id"] == listed["id"]

        # A kill also loses Alertmanager's record of what it has notified.
        stage.alertmanager.kill()
        stage.alertmanager.start()
        for name in NAMES:
            (repeated,) = wait_for(lambda name=name: stage.pager.alerts(name)[1:], "the repeated page")
            assert "orders-db" in repeated["annotations"]["foreshock_cause"]
        assert service.metric("foreshock_enrichments_total", outcome="restored") == len(NAMES)
        assert "Traceback" not in service.log
