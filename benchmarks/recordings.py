"""Finds, reads and serves recordings of real software. docs/lab.md describes their form.

`python -m benchmarks.recordings FOLDER` serves one until it is interrupted.
"""

import argparse
import contextlib
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import urllib3
from pydantic import TypeAdapter

from plugin.demo.harness.loopback import HOST
from plugin.demo.harness.servers import PrometheusServer

OWN = Path(__file__).resolve().parents[1] / "recordings"


@dataclass(frozen=True)
class Incident:
    """One fault or spurious alert. Times are Unix seconds, and `end` is the first notification."""

    name: str
    fault: str
    injected_at: int
    start: int
    end: int
    alert: str
    # Patterns for the right component. A spurious alert has none.
    causes: tuple[str, ...]
    # Only the lab's recordings have these three.
    kind: str | None = None
    removed_at: int | None = None
    slow: bool = False

    def is_cause(self, component: str) -> bool:
        return any(re.search(pattern, component) for pattern in self.causes)


def find(cases: Path | None, own: Path = OWN) -> list[Path]:
    """The recordings in `cases/recorded`, then the lab's, each by name."""
    homes = [cases / "recorded", own] if cases else [own]
    return [file.parent for home in homes for file in sorted(home.glob("*/incidents.json"))]


def incidents(folder: Path) -> list[Incident]:
    return TypeAdapter(list[Incident]).validate_json((folder / "incidents.json").read_bytes())


@contextlib.contextmanager
def served(folder: Path) -> Iterator[str]:
    """The URL of a real Prometheus with the recording's series, rules and metadata."""
    metadata = (folder / "metadata.json").read_bytes()
    with tempfile.TemporaryDirectory() as scratch:
        rules = Path(shutil.copyfile(folder / "rules.yml", Path(scratch, "recorded.yml")))
        prometheus = PrometheusServer(Path(scratch), rule_files=[str(rules)], interval="1m")
        _copy_blocks(folder / "tsdb", prometheus.folder / "data")
        with prometheus, _Front(prometheus.url, metadata) as front:
            threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
            try:
                yield f"http://{HOST}:{front.server_port}"
            finally:
                front.shutdown()


def _copy_blocks(source: Path, target: Path) -> None:
    """Leaves permissions behind, since a recording may be read-only and Prometheus writes beside it."""
    if not (files := [path for path in source.rglob("*") if path.is_file()]):
        raise FileNotFoundError(f"{source} holds no Prometheus block.")
    for file in files:
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


class _Front(ThreadingHTTPServer):
    """Stands before Prometheus, which has metadata only for targets that it is scraping."""

    request_queue_size = 128

    def __init__(self, prometheus_url: str, metadata: bytes) -> None:
        super().__init__((HOST, 0), _Forwarder)
        self.metadata = metadata
        self.prometheus = urllib3.connection_from_url(prometheus_url, maxsize=16, retries=False)


class _Forwarder(BaseHTTPRequestHandler):
    server: _Front

    def do_GET(self) -> None:
        if urlsplit(self.path).path == "/api/v1/metadata":
            self._reply(200, "application/json", self.server.metadata)
            return
        form = self.rfile.read(int(self.headers["Content-Length"] or 0))
        headers = {"Content-Type": self.headers.get_content_type()}
        response = self.server.prometheus.urlopen(self.command, self.path, form, headers, redirect=False)
        self._reply(response.status, response.headers.get("Content-Type", "text/plain"), response.data)

    def do_POST(self) -> None:
        self.do_GET()

    def log_message(self, *_arguments: object) -> None:
        pass

    def _reply(self, status: int, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serves a recording on a real Prometheus.")
    parser.add_argument("folder", type=Path)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), served(parser.parse_args().folder) as url:
        print(url, flush=True)
        threading.Event().wait()
