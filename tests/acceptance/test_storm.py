"""Thousands of alerts at once, and many incidents one after another."""

import statistics
import time
from collections import Counter

import psutil
import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from plugin.config import Settings
from plugin.demo.harness.loopback import TextServer, wait_for
from plugin.incidents.grouping import STORM_INCIDENTS
from tests.acceptance.harness import Service, has_cause, held, running_shop, send_alert

pytestmark = [pytest.mark.soak, pytest.mark.timeout(900)]

ALERTS = 5000


def test_a_storm_becomes_a_few_incidents_within_the_budget(tmp_path, make_prometheus, make_alertmanager):
    broken = 0
    rules = [
        {"alert": "Storm", "expr": "queue_stuck > 0", "for": "5s"},
        {
            "alert": "Ours",
            "expr": "max(queue_stuck) > 0",
            "labels": {"foreshock": "self", "severity": "warning"},
        },
    ]

    def expose(_path, _body):
        return "".join(f'queue_stuck{{service="s{n // 5}",queue="{n}"}} {broken}\n' for n in range(ALERTS))

    with TextServer(expose) as queues:
        scrape = {
            "job_name": "queues",
            "scrape_interval": "5s",
            "static_configs": [{"targets": [queues.address]}],
        }
        options = {"rules": rules, "scrape_configs": [scrape], "group_wait": "30s"}
        with (
            running_shop(tmp_path, make_prometheus, make_alertmanager, **options) as stage,
            Service(tmp_path / "foreshock", *stage.urls) as service,
        ):
            service.wait_until_watching()
            time.sleep(30)
            before, began, broken = service.metric("foreshock_prometheus_samples_total"), time.monotonic(), 1
            page = wait_for(lambda: stage.pager.alerts("Storm"), "the page", 180)
            wait_for(lambda: has_cause(stage.alertmanager, "Storm"), "every alert's cause", 300, every=3)
            seconds = time.monotonic() - began
            samples = service.metric("foreshock_prometheus_samples_total") - before
            incidents = service.incidents()
            memory = psutil.Process(service.process.pid).memory_info().rss
            assert not held(stage.alertmanager, "Ours")[0]["annotations"]

    enriched = sum("foreshock_cause" in alert["annotations"] for alert in page)
    print(
        f"\n{ALERTS} alerts: {len(incidents)} incidents, {enriched} of {len(page)} enriched at first, "
        f"{samples:,.0f} samples in {seconds:.0f} s, {memory / 1e6:.0f} MB"
    )
    assert len(incidents) <= STORM_INCIDENTS + 1
    assert sum(incident["alert_count"] for incident in incidents) == ALERTS
    assert samples <= Settings().budget.analysis_samples
    assert "Traceback" not in service.log


def test_memory_files_and_series_stay_flat_over_many_incidents(tmp_path, make_prometheus, make_alertmanager):
    config = {
        "incidents": {"close_after": "1s", "group_window": "1s", "retention": "10s"},
        "signals": {"history": "10m"},
    }
    readings, rounds = [], 120
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, history=900) as stage,
        Service(tmp_path / "foreshock", *stage.urls, config=config) as service,
    ):
        process = psutil.Process(service.wait_until_watching().process.pid)
        for n in range(rounds):
            send_alert(stage.alertmanager, f"Alert{n}", lasts=5, service=f"service{n}")
            time.sleep(2)
            exported = text_string_to_metric_families(requests.get(f"{service.url}/metrics", timeout=30).text)
            series = Counter(
                sample.labels.get("incident") for family in exported for sample in family.samples
            )
            files = [file for file in service.data.rglob("*") if file.is_file()]
            readings.append(
                {
                    "MB of memory": process.memory_info().rss / 1e6,
                    "descriptors": process.num_fds(),
                    "threads": process.num_threads(),
                    "files": len(files),
                    "MB on disk": sum(file.stat().st_size for file in files if file.exists()) / 1e6,
                    # An incident's own series are capped, but how many it has varies with the noise.
                    "series of no incident": series.pop(None),
                    "incidents with series": len(series),
                    "incidents": len(service.incidents()),
                }
            )
        analyses = service.metric("foreshock_analyses_total")

    print(f"\n{rounds} incidents, {analyses:.0f} analyses; the third quarter, then the last:")
    assert analyses >= rounds
    for name in readings[0]:
        earlier, later = (
            statistics.median(r[name] for r in part) for part in (readings[60:90], readings[90:])
        )
        print(f"  {name}: {earlier:.1f}, {later:.1f}")
        assert later <= 1.05 * earlier + 2, name
