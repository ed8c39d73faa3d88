"""The shop with a real Prometheus and Alertmanager around it, and Foreshock beside them."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import requests
from prometheus_client.parser import text_string_to_metric_families

from plugin.demo.harness.loopback import Pager, TextServer, wait_for
from plugin.demo.harness.servers import AlertmanagerServer, PrometheusServer, Server, paging
from plugin.demo.shop import SERVICES, Shop, latency_rule, scrape_config

ALERT = "CheckoutSlow"
# Prometheus first scrapes about five seconds after it starts. A fault in that gap, or while a rate's window
# still reaches into it, has no onset that anyone could see.
_SCRAPES_PAST_THE_GAP = 7


class Foreshock(Server):
    """`foreshock serve` with `arguments`, and `config` as its YAML file."""

    ready_path = "/readyz"

    def __init__(
        self, folder: Path, *arguments: str, config: Mapping[str, Any] | None = None, port: int | None = None
    ) -> None:
        super().__init__(folder, port)
        self.data = folder / "data"
        # -P keeps a folder named `plugin` in the working directory from standing in for ours.
        self.command = [sys.executable, "-P", "-m", "plugin", "serve", *arguments]
        self.command += ["--listen", self.address, "--data", str(self.data)]
        if config:
            self.command += ["--config", str(self._write("foreshock.yml", config))]
        # The user's own settings may name real servers, which the demo must not touch.
        self.environment = {name: v for name, v in os.environ.items() if not name.startswith("FORESHOCK_")}
        self.environment |= {"NO_PROXY": "*", "no_proxy": "*"}
        self._session = requests.Session()
        self._session.trust_env = False
        # A busy service may close an idle connection just as it is used again.
        self._session.headers["Connection"] = "close"

    def get(self, path: str) -> Any:
        response = self._session.get(self.url + path, timeout=30)
        response.raise_for_status()
        return response.json()

    def post(self, path: str, body: object = None) -> requests.Response:
        return self._session.post(self.url + path, json=body, timeout=120)

    def incidents(self, state: str = "all") -> Any:
        return self.get(f"/api/v1/incidents?state={state}")["incidents"]

    def metric(self, name: str, /, **labels: str) -> float:
        """The sum of the samples of that name that have those labels."""
        families = text_string_to_metric_families(self._session.get(f"{self.url}/metrics", timeout=30).text)
        samples = (sample for family in families for sample in family.samples)
        return float(sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items()))

    def wait_until_watching(self) -> Self:
        wait_for(lambda: self.metric("foreshock_graph_learnt_timestamp_seconds"), "the first graph", 180, 0.3)
        return self


@dataclass(frozen=True)
class Stage:
    shop: Shop
    pager: Pager
    alertmanager: AlertmanagerServer
    prometheus: PrometheusServer

    @property
    def urls(self) -> tuple[str, ...]:
        """The flags that name the servers, which are all that Foreshock is told."""
        return "--prometheus", self.prometheus.url, "--alertmanager", self.alertmanager.url


@contextmanager
def running_shop(
    folder: Path,
    make_prometheus: Callable[..., PrometheusServer] = PrometheusServer,
    make_alertmanager: Callable[..., AlertmanagerServer] = AlertmanagerServer,
    *,
    history: float = 600,
    ahead: float = 0,
    group_wait: str = "8s",
    rules: Sequence[Mapping[str, Any]] | None = None,
    scrape_configs: Sequence[Mapping[str, Any]] = (),
    **options: Any,
) -> Iterator[Stage]:
    """Runs the shop and its servers. `options` go to Prometheus. The default rule watches checkout.

    Prometheus starts with `history` seconds of samples. They reach `ahead` seconds into the future, so that
    no gap is left if scrapes begin by then. Prometheus drops the scrapes that come earlier.
    """
    shop = Shop()
    with ExitStack() as stack:
        exporter, pager = stack.enter_context(TextServer(shop.expose)), stack.enter_context(Pager())
        alertmanager = stack.enter_context(make_alertmanager(folder / "am", paging(pager.url, group_wait)))
        prometheus = make_prometheus(
            folder / "prometheus",
            scrape_configs=[scrape_config(exporter.address), *scrape_configs],
            rules=[latency_rule(ALERT, "checkout", "3s")] if rules is None else rules,
            alertmanagers=[alertmanager.address],
            **options,
        )
        history_end = time.time() + ahead
        if history:
            prometheus.backfill(shop.history(history_end - history, history_end))
        stack.enter_context(prometheus)
        if history:
            wait_for(lambda: shop.scrapes >= _SCRAPES_PAST_THE_GAP * len(SERVICES), "the first scrapes")
            time.sleep(max(history_end - time.time(), 0))
        yield Stage(shop, pager, alertmanager, prometheus)
