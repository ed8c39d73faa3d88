"""Real servers as child processes on loopback, for the demo and the tests."""

import http.client
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml

from connectors.promql import quote
from plugin.demo.harness.loopback import HOST, free_port, wait_for
from plugin.demo.harness.programs import find_program, working_folder

_STOP_DEADLINE = 30


@dataclass(frozen=True)
class BackfillSeries:
    """One series to backfill."""

    name: str
    labels: Mapping[str, str]
    times: Iterable[float]
    values: Iterable[float]


class Server:
    """A child process that listens on `port`. As a context manager it starts, gets ready, and stops."""

    ready_path = "/-/ready"

    def __init__(self, folder: Path, port: int | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = port or free_port()
        self.address = f"{HOST}:{self.port}"
        self.url = f"http://{self.address}"
        self.command: list[str] = []
        self.environment: Mapping[str, str] | None = None
        self.process: subprocess.Popen[bytes] | None = None

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def start(self, *, wait: bool = True) -> Self:
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                cwd=working_folder(Path(self.command[0])),
            )
        try:
            if wait:
                wait_for(self.is_ready, f"{type(self).__name__} to get ready")
        except BaseException:
            self.kill()
            raise
        return self

    def is_ready(self) -> bool:
        if self.process and self.process.poll() is not None:
            raise ChildProcessError(f"{type(self).__name__} ended at once: {self.log[-1500:]}")
        connection = http.client.HTTPConnection(HOST, self.port, timeout=2)
        try:
            connection.request("GET", self.ready_path)
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()

    def stop(self) -> None:
        if self.process and self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(_STOP_DEADLINE)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_error: object) -> None:
        self.kill()

    def _write(self, name: str, document: Mapping[str, Any]) -> Path:
        (self.folder / name).write_text(yaml.safe_dump(dict(document), allow_unicode=True), encoding="utf-8")
        return self.folder / name


class PrometheusServer(Server):
    def __init__(
        self,
        folder: Path,
        *,
        scrape_configs: Sequence[Mapping[str, Any]] = (),
        rules: Sequence[Mapping[str, Any]] = (),
        alertmanagers: Sequence[str] = (),
        interval: str = "1s",
        external_labels: Mapping[str, str] | None = None,
        rule_files: Sequence[str] = (),
        flags: Sequence[str] = (),
        suite: str = "",
        port: int | None = None,
    ) -> None:
        """`rules` form one group; `alertmanagers` are `host:port` addresses."""
        super().__init__(folder, port)
        self._suite = suite
        rule_file = self.write_rules(rules)
        config = {
            "global": {
                "scrape_interval": interval,
                "evaluation_interval": interval,
                "external_labels": dict(external_labels or {}),
            },
            "rule_files": [str(rule_file), *rule_files],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": list(alertmanagers)}]}]},
            "scrape_configs": list(scrape_configs),
        }
        self.command = [
            str(find_program("prometheus", suite=suite)),
            f"--config.file={self._write('prometheus.yml', config)}",
            f"--storage.tsdb.path={folder / 'data'}",
            "--storage.tsdb.retention.time=10y",
            f"--web.listen-address={self.address}",
            f"--web.external-url={self.url}",
            "--web.enable-lifecycle",
            *flags,
        ]

    def write_rules(self, rules: Sequence[Mapping[str, Any]]) -> Path:
        """A running server reads them at its next `POST /-/reload`."""
        return self._write("rules.yml", {"groups": [{"name": "rules", "rules": list(rules)}]})

    def backfill(self, histories: Iterable[BackfillSeries]) -> Self:
        """Call it before `start`. Scrapes continue a series when its labels are the same."""
        source = self.folder / "history.om"
        with source.open("w", encoding="utf-8") as out:
            for history in histories:
                series = exposed_name(history.name, history.labels)
                points = zip(history.times, history.values, strict=True)
                out.write("".join(f"{series} {float(value)!r} {at:.3f}\n" for at, value in points))
            out.write("# EOF\n")
        promtool = str(find_program("promtool", suite=self._suite))
        arguments = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=2000h"]
        done = subprocess.run(
            [promtool, *arguments, str(source), str(self.folder / "data")], capture_output=True, check=False
        )
        if done.returncode:
            raise ChildProcessError(f"promtool could not backfill: {done.stderr.decode(errors='replace')}")
        source.unlink()
        return self


class AlertmanagerServer(Server):
    def __init__(
        self,
        folder: Path,
        config: Mapping[str, Any],
        *,
        flags: Sequence[str] = ("--cluster.listen-address=",),
        suite: str = "",
        port: int | None = None,
    ) -> None:
        super().__init__(folder, port)
        self.command = [
            str(find_program("alertmanager", suite=suite)),
            f"--config.file={self._write('alertmanager.yml', config)}",
            f"--storage.path={folder / 'data'}",
            f"--web.listen-address={self.address}",
            f"--web.external-url={self.url}",
            *flags,
        ]


def paging(pager_url: str, group_wait: str, group_interval: str = "5m") -> dict[str, Any]:
    """An Alertmanager configuration that sends everything to one webhook."""
    return {
        "route": {
            "receiver": "pager",
            "group_by": ["alertname"],
            "group_wait": group_wait,
            "group_interval": group_interval,
        },
        "receivers": [{"name": "pager", "webhook_configs": [{"url": pager_url}]}],
    }


def exposed_name(name: str, labels: Mapping[str, str]) -> str:
    """A series as the text formats write it."""
    pairs = ",".join(f"{label}={quote(value)}" for label, value in labels.items())
    return f"{name}{{{pairs}}}" if pairs else name
