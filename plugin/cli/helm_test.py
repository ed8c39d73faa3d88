"""The command of the chart's `helm test`: is this Foreshock scraped, and does it reach every replica?"""

import argparse
import math
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from connectors.alertmanager import Alertmanager
from connectors.endpoint import Endpoint
from connectors.errors import InputError, ServerError
from connectors.http import Session
from plugin.cli.common import EXIT_BAD_INPUT, EXIT_SERVER_FAILED, note, result
from plugin.config import Settings, load_settings
from plugin.service.jobs.alertmanager import replica_endpoints
from plugin.signals.prometheus.connect import connect_prometheus

# Prometheus Operator can take two minutes to add a target, and Helm waits five.
_WAIT_SECONDS, _PAUSE_SECONDS = 200.0, 2.0
# Its value tells this process from the pod before it, and from another release.
_STARTED = "foreshock_process_start_time_seconds"
# Some stores round samples to twelve digits.
_SAME_START_SECONDS = 0.015

Outcome = tuple[bool, str]


def outcomes(settings: Settings, url: str) -> Iterator[Outcome]:
    service = Session(Endpoint("Foreshock", url, bearer_token=settings.api.secret, timeout=10))
    try:
        service.json("GET", "/readyz")
        status = service.json("GET", "/api/v1/status")
        yield True, f"Foreshock at {url} is ready."
        yield _watching(status)
        yield _scraped(settings, service.get("/metrics").text)
        yield from _replicas(settings, status)
    except ServerError as error:
        yield False, str(error)


def _watching(status: Any) -> Outcome:
    problem = status["problems"].get("pending_alerts") or status["problems"].get("history")
    if problem or not status["watching"]:
        return False, problem or "It has read no history from Prometheus yet."
    return True, "It reads Prometheus."


def _scraped(settings: Settings, metrics: str) -> Outcome:
    families = text_string_to_metric_families(metrics)
    started = next((family.samples[0].value for family in families if family.name == _STARTED), math.nan)
    if any(
        abs(one.value - started) < _SAME_START_SECONDS for one in connect_prometheus(settings).query(_STARTED)
    ):
        return True, "Prometheus scrapes it."
    return False, (
        "Prometheus does not scrape it. Set serviceMonitor.labels to what Prometheus selects, such as "
        "`release: kube-prometheus-stack`, and allow Prometheus in networkPolicy.from."
    )


def _replicas(settings: Settings, status: Any) -> Iterator[Outcome]:
    found = {one.url: one for url in settings.alertmanager.urls for one in replica_endpoints(settings, url)}
    if not found:
        yield True, "No Alertmanager is set, so pages get no cause."
    peers = 0
    for url, endpoint in found.items():
        if url in status["alertmanagers"]:
            yield True, f"It reaches {endpoint}."
            peers = max(peers, Alertmanager(endpoint).status().peers)
        else:
            yield False, status["problems"].get(f"alertmanager {url}", f"It has not reached {endpoint}.")
    if peers > len(found):
        remedy = "list each, or their headless Service as dns+http://NAME:9093"
        yield False, f"Alertmanager has {peers} replicas and alertmanager.urls finds {len(found)}; {remedy}."


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="the service's URL")
    parser.add_argument("--config", type=Path, help="the service's settings file")
    parser.add_argument("--wait", type=float, default=_WAIT_SECONDS, help="seconds to keep retrying")
    arguments = parser.parse_args(argv)
    give_up = time.monotonic() + arguments.wait
    try:
        settings = load_settings(arguments.config)
        while True:
            found = list(outcomes(settings, arguments.url))
            if (passed := all(ok for ok, _ in found)) or time.monotonic() >= give_up:
                break
            time.sleep(_PAUSE_SECONDS)
    except InputError as error:
        note(f"foreshock: {error}")
        return EXIT_BAD_INPUT
    result("\n".join(f"{'ok' if ok else 'FAILED':<7}{text}" for ok, text in found))
    return 0 if passed else EXIT_SERVER_FAILED


if __name__ == "__main__":
    sys.exit(main())
