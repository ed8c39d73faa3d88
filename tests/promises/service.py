"""`foreshock serve` on a copy of the release's data folder, seen only through HTTP, its log and files."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import requests

STORED = ("foreshock.db", "predictor.zip", "history.npz")
# history.npz belongs to one server's URL. A proxy on loopback answers for this name, on any free port.
PROMETHEUS = "http://prometheus.invalid:9090"
_CENTURY = "36500d"
SETTINGS = {
    "prometheus": PROMETHEUS,
    "external_url": "https://foreshock.example.com",
    "incidents": {"retention": _CENTURY, "standing_after": _CENTURY},
    "predict": {"lead": "12s"},
}


@dataclass
class Service:
    url: str
    folder: Path

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def ask(self, method, path, body=None):
        with requests.Session() as session:
            session.trust_env = False
            answer = session.request(method, self.url + path, json=body, timeout=120)
        assert answer.ok, f"{method} {path}: {answer.status_code} {answer.text}"
        return answer

    def get(self, path):
        return self.ask("GET", path)


def until(found, what, seconds=240):
    """The first true result of `found`."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if result := found():
            return result
        time.sleep(0.2)
    raise TimeoutError(f"Waited in vain for {what}.")


def copy_stored(source, data):
    data.mkdir(parents=True, exist_ok=True)
    for name in STORED:
        shutil.copy(source / name, data / name)


@contextmanager
def serving(folder, prometheus=None, **settings):
    """Serves `folder/data`, and stops in good order. Prometheus and Grafana are down unless given."""
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        down = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        with socket.create_server(("127.0.0.1", 0)) as probe:
            listen = f"127.0.0.1:{probe.getsockname()[1]}"
        config = {**SETTINGS, "grafana": down, "listen": listen, "data": str(folder / "data"), **settings}
        (folder / "foreshock.yml").write_text(json.dumps(config))
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("FORESHOCK_") and not name.lower().endswith("_proxy")
        }
        environment |= {"http_proxy": prometheus or down, "no_proxy": "127.0.0.1"}
        command = [sys.executable, "-P", "-m", "plugin", "serve", "--config", folder / "foreshock.yml"]
        service = Service(f"http://{listen}", folder)
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

        def ready():
            assert process.poll() is None, service.log
            with suppress(requests.ConnectionError, AssertionError):
                return service.get("/readyz")

        try:
            until(ready, "the service")
            yield service
            process.terminate()
            process.wait(60)
        finally:
            process.kill()
            process.wait()
