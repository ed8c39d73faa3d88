"""A server fifty times larger than the cap, shaped as kube-prometheus-stack, through the real service."""

import time

from plugin.demo.harness.loopback import Pager, TextServer, wait_for
from plugin.demo.harness.servers import paging
from tests.acceptance.harness import Service
from tests.support.kubernetes import CRASH_LOOPING, WATCHDOG, Cluster, slow_rule

CAP = 60
SCRAPE = 2
BUDGET = {"signals": CAP, "analysis_samples": 600_000, "background_samples": 600_000}


def test_a_fault_seen_only_by_cadvisor_in_another_namespace_is_named_within_the_budget(
    tmp_path, make_prometheus, make_alertmanager
):
    cluster = Cluster(50 * CAP, time.time() - 300, culprit="billing/ledger", fault="throttling", lag=4)
    # An alert that fires before Prometheus has found Alertmanager is sent only a minute later.
    rules = [slow_rule("8s") | {"for": "4s"}, WATCHDOG | {"for": "8s"}, CRASH_LOOPING]
    with (
        TextServer(lambda path, _: cluster.expose(path, time.time())) as exporter,
        Pager() as pager,
        make_alertmanager(tmp_path / "am", paging(pager.url, "8s")) as alertmanager,
    ):
        prometheus = make_prometheus(
            tmp_path / "prometheus",
            scrape_configs=[cluster.scrape_config(exporter.address)],
            rules=rules,
            alertmanagers=[alertmanager.address],
            interval=f"{SCRAPE}s",
            external_labels={"cluster": "prod", "prometheus_replica": "prometheus-kps-0"},
        )
        prometheus.backfill(cluster.history(time.time() - 180, time.time(), SCRAPE))
        urls = ("--prometheus", prometheus.url, "--alertmanager", alertmanager.url)
        with prometheus, Service(tmp_path / "foreshock", *urls, config={"budget": BUDGET}) as service:
            began = time.monotonic()
            service.wait_until_watching()
            wait_for(lambda: pager.alerts("Watchdog"), "Watchdog")
            cluster.rollout_at = time.time()
            cluster.fault_at = time.time() + 4
            first = wait_for(lambda: pager.alerts("CheckoutSlow"), "the page")[0]

            assert first["annotations"]["foreshock_cause"].startswith("billing/ledger: ")
            assert not pager.alerts("Watchdog")[0]["annotations"]
            (incident,) = service.incidents()
            report = service.get(f"/api/v1/incidents/{incident['id']}")["report"]
            assert any("aggregated for each component" in note for note in report["notes"])
            assert 0 < service.metric("foreshock_signals") <= CAP <= cluster.size / 50
            minutes = (time.monotonic() - began) // 60 + 1
            spent = service.metric("foreshock_prometheus_samples_total")
            assert 0 < spent <= minutes * (BUDGET["analysis_samples"] + BUDGET["background_samples"])
