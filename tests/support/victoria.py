"""VictoriaMetrics: alone, and with vmalert in the place of a Prometheus that scrapes and alerts."""

import requests

from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.servers import Server, exposed_name


class VictoriaMetrics(Server):
    ready_path = "/health"

    def __init__(self, folder, program, port=None):
        super().__init__(folder, port)
        self.command = [
            str(program),
            f"-storageDataPath={folder / 'data'}",
            f"-httpListenAddr={self.address}",
            "-retentionPeriod=100y",
        ]

    def load(self, histories):
        histories = list(histories)
        lines = (
            f"{exposed_name(h.name, h.labels)} {float(value)!r} {round(at * 1000)}\n"
            for h in histories
            for at, value in zip(h.times, h.values, strict=True)
        )
        requests.post(f"{self.url}/api/v1/import/prometheus", data="".join(lines).encode(), timeout=60)

        def all_indexed():
            requests.get(f"{self.url}/internal/force_flush", timeout=60)
            count = requests.get(f"{self.url}/api/v1/series/count", timeout=60).json()["data"][0]
            return count >= len(histories)

        wait_for(all_indexed, "VictoriaMetrics to index the series")


class VictoriaStack(VictoriaMetrics):
    """Takes the arguments of the harness's Prometheus. It keeps its default 30 s latency offset."""

    def __init__(
        self,
        program,
        folder,
        *,
        scrape_configs=(),
        rules=(),
        alertmanagers=(),
        interval="1s",
        external_labels=None,
    ):
        super().__init__(folder, program)
        self._histories, self._vmalert = [], Server(folder / "vmalert")
        scrapes = {"global": {"scrape_interval": interval}, "scrape_configs": list(scrape_configs)}
        self.command += [
            f"-promscrape.config={self._write('scrape.yml', scrapes)}",
            f"-vmalert.proxyURL={self._vmalert.url}",
        ]
        self._vmalert.ready_path = "/health"
        self._vmalert.command = rules and [
            str(program.with_name("vmalert")),
            f"-httpListenAddr={self._vmalert.address}",
            f"-external.url={self._vmalert.url}",
            "-disableAlertgroupLabel",
            # As docs/troubleshooting.md asks.
            "-rule.resendDelay=1m",
            f"-datasource.url={self.url}",
            f"-evaluationInterval={interval}",
            f"-rule={self._write('rules.yml', {'groups': [{'name': 'rules', 'rules': list(rules)}]})}",
            *(f"-notifier.url=http://{address}" for address in alertmanagers),
            *(f"-external.label={name}={value}" for name, value in (external_labels or {}).items()),
        ]

    def backfill(self, histories):
        self._histories = list(histories)
        return self

    def __enter__(self):
        self.start()
        if self._histories:
            self.load(self._histories)
        if self._vmalert.command:
            self._vmalert.start()
        return self

    def __exit__(self, *error):
        self._vmalert.kill()
        super().__exit__(*error)
