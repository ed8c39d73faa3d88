"""The lab's handle on one running service."""

import contextlib
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from benchmarks.lab.processes import Process

DESCRIPTORS = 512
_CHECKOUT = Path(__file__).resolve().parents[3]


class Service(Process):
    def __init__(self, folder: Path, name: str, host: str, port: int, **config: Any) -> None:
        super().__init__(
            folder / f"{name}-{host}", f"{host}:{port}", [], environment={"PYTHONPATH": str(_CHECKOUT)}
        )
        self.host = host
        self.config = {"name": name, "host": host, "port": port, "descriptors": DESCRIPTORS, "routes": {}}
        self.config |= config

    def start(self) -> None:
        self.command = [sys.executable, "-m", "benchmarks.lab.service", json.dumps(self.config)]
        super().start()

    def deploy(self, version: str) -> None:
        self.stop()
        self.config["version"] = version
        self.start()

    @contextlib.contextmanager
    def defective(self, **defects: float) -> Iterator[None]:
        """Switches on fields of `Defects`."""
        self._send(defects)
        try:
            yield
        finally:
            self._send(dict.fromkeys(defects, 0))

    def leaking_memory(self, up_to: float, seconds: float) -> contextlib.AbstractContextManager[None]:
        resident = psutil.Process(self.child.pid).memory_info().rss
        return self.defective(leak_bytes=(up_to - resident) / seconds)

    def leaking_descriptors(self, share: float, seconds: float) -> contextlib.AbstractContextManager[None]:
        held = psutil.Process(self.child.pid).num_fds()
        return self.defective(leak_descriptors=(share * DESCRIPTORS - held) / seconds)

    def _send(self, defects: dict[str, float]) -> None:
        assert self.child.stdin
        self.child.stdin.write(json.dumps(defects).encode() + b"\n")
        self.child.stdin.flush()


def roll_out(replicas: Sequence[Service]) -> None:
    """Deploys the next minor version, one replica after another."""
    major, minor, _ = str(replicas[0].config["version"]).split(".")
    for replica in replicas:
        replica.deploy(f"{major}.{int(minor) + 1}.0")


@contextlib.contextmanager
def bad_release(replicas: Sequence[Service], **defects: float) -> Iterator[None]:
    """Deploys a version with defects, and rolls it back afterwards."""
    good = str(replicas[0].config["version"])
    roll_out(replicas)
    try:
        with contextlib.ExitStack() as running:
            for replica in replicas:
                running.enter_context(replica.defective(**defects))
            yield
    finally:
        for replica in replicas:
            replica.deploy(good)
