"""The demo's script: a bad deploy, its page and its rule; then a leak and its warning."""

import signal
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from connectors.errors import ServerError
from plugin.demo import deploy, leak
from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.programs import MissingProgramError, find_program
from plugin.demo.offline import analyse_from_file
from plugin.demo.rule import rule_text
from plugin.demo.shop import SERVICES, latency_rule
from plugin.demo.stage import ALERT, Foreshock, Stage, running_shop

_HISTORY_SECONDS = 1800
# About as long as it takes to load the history and start Prometheus.
_START_SECONDS = 15
# No early warning is given while an incident is open.
_CONFIG = {**leak.CONFIG, "incidents": {"close_after": "1s"}}
_RULE = "─" * 78


@dataclass(frozen=True)
class Voice:
    result: Callable[[str], None]
    note: Callable[[str], None]


def run_demo(voice: Voice, *, stay: bool) -> None:
    # Leaving through an exception is what stops the servers and removes their files.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _frame: sys.exit(128 + number))
    with tempfile.TemporaryDirectory(prefix="foreshock-demo-") as folder:
        try:
            for name in ("prometheus", "promtool", "alertmanager"):
                find_program(name, progress=voice.note)
        except MissingProgramError as error:
            voice.note(f"{error}\nWithout the servers, here is the same incident, analysed from a file.\n")
            voice.note(f"{deploy.STORY}\n")
            voice.result(analyse_from_file(Path(folder)))
            return
        try:
            _perform(Path(folder), voice, stay)
        except (TimeoutError, ChildProcessError) as error:
            raise ServerError(f"The demo stopped: {error}") from None


def _perform(folder: Path, voice: Voice, stay: bool) -> None:
    voice.note(f"Starting a simulated shop of {len(SERVICES)} services, a real Prometheus and Alertmanager.")
    rules = [latency_rule(ALERT, "checkout", "3s"), leak.RULE]
    with running_shop(
        folder, history=_HISTORY_SECONDS, ahead=_START_SECONDS, group_wait="10s", rules=rules
    ) as stage:
        voice.note(f"Starting: foreshock serve {' '.join(stage.urls)}")
        with Foreshock(folder / "foreshock", *stage.urls, config=_CONFIG) as service:
            service.wait_until_watching()
            incident = _bad_deploy(stage, service, voice)
            voice.result(
                _boxed("The early warning, before any alert", leak.show_warning(stage, service, voice.note))
            )
            # By now the page has scrolled out of a small terminal.
            voice.result(
                f"\nIn short: the alert was on checkout, and Foreshock said:\n    {incident['cause']}"
            )
            if stay:
                _stay(stage, service, incident["id"], voice)


def _bad_deploy(stage: Stage, service: Foreshock, voice: Voice) -> Any:
    """Shows the page and the rule, rolls back, and returns the incident as it was when it paged."""
    voice.note(f"\n{deploy.STORY}")
    fault = deploy.deploy_both(stage.shop, time.time())
    voice.note("Waiting for the page, about 20 s.")
    alert = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]
    voice.result(_boxed("The page, as the on-call engineer gets it", _notification_text(alert)))
    if "foreshock_cause" not in alert["annotations"]:
        voice.note("The page left before the analysis was done: this machine is busy.")
    incident = wait_for(lambda: [one for one in service.incidents() if one["cause"]], "the analysis")[0]
    voice.result(_boxed("The proposed rule for next time, with its back-test", rule_text(service)))

    # While the alert fires, whatever else happens becomes part of its incident.
    voice.note(f"\nRolling {deploy.BAD} back. Waiting for the alert to resolve, about 15 s.")
    fault.end = time.time()
    wait_for(lambda: not service.incidents("open"), "the recovery", every=0.5)
    return incident


def _boxed(heading: str, text: str) -> str:
    return f"\n{heading}\n{_RULE}\n{text.rstrip()}\n{_RULE}"


def _notification_text(alert: Mapping[str, Any]) -> str:
    labels = "  ".join(f"{name}={value}" for name, value in alert["labels"].items() if name != "alertname")
    lines = [f"[{alert['status'].upper()}] {alert['labels']['alertname']}  {labels}"]
    for name, text in sorted(alert["annotations"].items(), key=lambda pair: "foreshock" in pair[0]):
        lines += [f"{name}:", *(f"    {line}" for line in text.splitlines())]
    return "\n".join(lines)


def _stay(stage: Stage, service: Foreshock, incident_id: str, voice: Voice) -> None:
    voice.note(
        f"\nThe incident  {service.url}/incidents/{incident_id}\nForeshock     {service.url}\n"
        f"Prometheus    {stage.prometheus.url}\nAlertmanager  {stage.alertmanager.url}\nPress Ctrl-C to stop."
    )
    try:
        while True:
            time.sleep(3600)
    except KeyboardInterrupt:
        voice.note("\nStopped.")
