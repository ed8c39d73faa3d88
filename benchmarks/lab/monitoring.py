"""The Prometheus and Alertmanager that watch a stack, and the pager that they notify."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import requests
import yaml

from benchmarks.lab.stacks.stack import Config, Stack, job
from plugin.demo.harness.loopback import HOST, Pager, free_port
from plugin.demo.harness.servers import AlertmanagerServer, PrometheusServer, paging

SCRAPE_INTERVAL = "3s"


@dataclass(frozen=True)
class Notification:
    alert: str
    # When the alert's expression became true, and when the pager heard of it.
    active_at: float
    received: float


class Monitoring:
    def __init__(self, stack: Stack, running: contextlib.ExitStack, group_wait: str) -> None:
        self._rules = stack.rules()
        self._added: list[Config] = []
        self.pager = running.enter_context(Pager())
        route = paging(self.pager.url, group_wait, "10s")
        self.alertmanager = running.enter_context(AlertmanagerServer(stack.folder / "alertmanager", route))
        port = free_port()
        prometheus = PrometheusServer(
            stack.folder / "prometheus",
            scrape_configs=[job("prometheus", f"{HOST}:{port}"), *stack.scrape_configs()],
            rules=self._rules,
            alertmanagers=[self.alertmanager.address],
            interval=SCRAPE_INTERVAL,
            flags=["--web.enable-admin-api"],
            port=port,
        )
        self.prometheus = running.enter_context(prometheus)
        stack.with_rule = self.with_rule

    @contextlib.contextmanager
    def with_rule(self, rule: Config) -> Iterator[None]:
        self._added.append(rule)
        self._load([*self._rules, rule])
        yield
        self._load(self._rules)

    def active(self) -> list[str]:
        """The names of the alerts that are pending or firing."""
        return [
            alert["labels"]["alertname"]
            for alert in self._ask("GET", "api/v1/alerts").json()["data"]["alerts"]
        ]

    def notifications(self, since: float) -> list[Notification]:
        """Those of alerts that began after `since`, in order of arrival."""
        waits = {rule["alert"]: float(rule["for"].removesuffix("s")) for rule in self._rules + self._added}
        found = []
        for page in self.pager.pages:
            for alert in page.payload["alerts"]:
                name = alert["labels"]["alertname"]
                fired = datetime.fromisoformat(alert["startsAt"]).timestamp()
                if alert["status"] == "firing" and name in waits and fired - waits[name] >= since:
                    found.append(Notification(name, fired - waits[name], page.received))
        return sorted(found, key=lambda one: (one.received, one.active_at))

    def save(self, folder: Path) -> None:
        """Writes the series, the rules, the metadata and the notifications so far."""
        name = self._ask("POST", "api/v1/admin/tsdb/snapshot").json()["data"]["name"]
        shutil.move(self.prometheus.folder / "data/snapshots" / name, folder / "tsdb")
        groups = [{"name": "rules", "rules": self._rules + self._added}]
        (folder / "rules.yml").write_text(yaml.safe_dump({"groups": groups}, sort_keys=False, width=1000))
        (folder / "metadata.json").write_bytes(self._ask("GET", "api/v1/metadata").content)
        pages = [vars(page) for page in self.pager.pages]
        (folder / "notifications.json").write_text(json.dumps(pages, indent=1))

    def _load(self, rules: list[Config]) -> None:
        self.prometheus.write_rules(rules)
        self._ask("POST", "-/reload")

    def _ask(self, method: str, path: str) -> requests.Response:
        response = requests.request(method, f"{self.prometheus.url}/{path}", timeout=120)
        response.raise_for_status()
        return response
