"""What the service costs while nothing new happens, beside thousands of lasting alerts or of rules.

Prometheus and Alertmanager are real, with a scrape and an evaluation every 15 s. The peer is a bare loop
that fetches and parses Prometheus's rules and Alertmanager's alerts once a second, in the same run.
"""

import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil
import requests
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.common import SpeedRow, parser, print_speed
from plugin.demo.harness.loopback import Pager, TextServer, wait_for
from plugin.demo.harness.programs import MissingProgramError
from plugin.demo.harness.servers import AlertmanagerServer, PrometheusServer, paging
from plugin.demo.stage import Foreshock

ALERTS, RULES = 5_000, 2_000
# A whole cycle of discovery, and several of Prometheus's resends, each of which erases the annotations.
SECONDS = 300
# Until then, discovery and graph learning run more often than they do later.
_SETTLE_SECONDS = 330
_PEER_POLLS, _DEADLINE = 5, 600
_RULE_BYTES = 120_000
_ANNOTATIONS = {
    "summary": "Queue {{ $labels.queue }} of {{ $labels.service }} is stuck.",
    "description": "No message has left this queue for a while. Check its consumers, then the broker's log.",
    "runbook_url": "https://runbooks.example/queues/stuck",
}


def _sent_bytes(session: requests.Session, prometheus: PrometheusServer) -> float:
    families = text_string_to_metric_families(session.get(f"{prometheus.url}/metrics", timeout=60).text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == "prometheus_http_response_size_bytes_sum" and "/api/" in sample.labels["handler"]
    )


def _measure(
    work: str, target: float, series: int, rules: Sequence[Mapping[str, Any]], firing: int, **incidents: str
) -> SpeedRow:
    text = "".join(f'queue_stuck{{service="s{n // 50}",queue="{n}"}} 1\n' for n in range(series))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        session = stack.enter_context(requests.Session())
        session.trust_env = False
        exporter, pager = stack.enter_context(TextServer(lambda *_: text)), stack.enter_context(Pager())
        alertmanager = stack.enter_context(AlertmanagerServer(folder / "am", paging(pager.url, "30s")))
        prometheus = PrometheusServer(
            folder / "prometheus",
            scrape_configs=[{"job_name": "queues", "static_configs": [{"targets": [exporter.address]}]}],
            rules=rules,
            alertmanagers=[alertmanager.address],
            interval="15s",
        )
        stack.enter_context(prometheus)
        listings = (f"{alertmanager.url}/api/v2/alerts", f"{prometheus.url}/api/v1/rules?type=alert")
        wait_for(
            lambda: len(session.get(listings[0], timeout=60).json()) >= firing, "the alerts", _DEADLINE, 5
        )
        urls = ("--prometheus", prometheus.url, "--alertmanager", alertmanager.url)
        service = Foreshock(folder / "foreshock", *urls, config={"incidents": incidents})
        stack.enter_context(service).wait_until_watching()
        time.sleep(_SETTLE_SECONDS)

        process, sent = psutil.Process(service.process.pid), _sent_bytes(session, prometheus)
        began, cpu = time.monotonic(), sum(process.cpu_times()[:2])
        time.sleep(SECONDS)
        seconds = time.monotonic() - began
        share = (sum(process.cpu_times()[:2]) - cpu) / seconds
        rate = (_sent_bytes(session, prometheus) - sent) / seconds
        service.stop()

        sent, cpu = _sent_bytes(session, prometheus), time.thread_time()
        for url in listings * _PEER_POLLS:
            session.get(url, timeout=60).json()
        peer_share = (time.thread_time() - cpu) / _PEER_POLLS
        peer_rate = (_sent_bytes(session, prometheus) - sent) / _PEER_POLLS
    return SpeedRow(
        work,
        f"{share:.1%} of a core, {rate / 1000:,.1f} KB a second from Prometheus",
        f"{peer_share:.1%} and {peer_rate / 1000:,.1f} KB for the bare loop",
        f"{target:.0%} of a core" + ("" if firing else f", {_RULE_BYTES / 1000:.0f} KB a second"),
        share <= target and bool(firing or rate <= _RULE_BYTES),
    )


def measure(which: Sequence[str] = ()) -> list[SpeedRow]:
    stuck = [{"alert": "QueueStuck", "expr": "queue_stuck > 0", "annotations": _ANNOTATIONS}]
    quiet = [
        {
            "alert": f"QueueStuck{n}",
            "expr": f'queue_stuck{{queue="{n % 100}"}} > {n + 1}',
            "annotations": _ANNOTATIONS,
        }
        for n in range(RULES)
    ]
    cases = {
        "background": lambda: _measure(
            f"Idle, with {ALERTS:,} alerts older than incidents.standing_after",
            0.05,
            ALERTS,
            stuck,
            ALERTS,
            standing_after="1s",
        ),
        "enriched": lambda: _measure(
            f"Idle, keeping {ALERTS:,} alerts of open incidents enriched", 0.05, ALERTS, stuck, ALERTS
        ),
        "rules": lambda: _measure(f"Idle, with {RULES:,} rules", 0.03, 100, quiet, 0),
    }
    # They mostly wait, and only CPU time is measured, so they run side by side.
    with ThreadPoolExecutor(len(cases)) as threads:
        return list(threads.map(lambda name: cases[name](), which or cases))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser(__doc__)
    arguments.add_argument("which", nargs="*", help="background, enriched or rules; by default all three")
    try:
        print_speed("The service at rest", measure(arguments.parse_args(argv).which))
    except MissingProgramError as error:
        print(f"Skipped the service: {error}")


if __name__ == "__main__":
    main()
