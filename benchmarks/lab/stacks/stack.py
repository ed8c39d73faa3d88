"""What every stack has: programs on their own loopback addresses, scrape jobs, alerts and faults."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

from benchmarks.lab.faults import Fault, Leak
from benchmarks.lab.service.control import Service, roll_out

Config = dict[str, Any]


class Stack(ABC):
    # Set by whoever runs Prometheus, for the faults that add a rule.
    with_rule: Callable[[Config], AbstractContextManager[None]]

    def __init__(self, folder: Path, network: str) -> None:
        """`network` is the first three parts of the stack's addresses, such as `127.20.3`."""
        self.folder, self.network = folder, network

    def host(self, number: int) -> str:
        return f"{self.network}.{number}"

    @abstractmethod
    def start(self, running: ExitStack, seed: int) -> None:
        """Starts the programs and their users. Closing `running` ends them."""

    @abstractmethod
    def scrape_configs(self) -> list[Config]: ...

    @abstractmethod
    def rules(self) -> list[Config]: ...

    @abstractmethod
    def faults(self) -> list[Fault | Leak]:
        """Needs no running stack, so that the answers are fixed before it starts."""


def job(name: str, *targets: str) -> Config:
    return {"job_name": name, "static_configs": [{"targets": list(targets)}]}


def probes(name: str, module: str, prober: str, *targets: str) -> Config:
    relabelling = [
        {"source_labels": ["__address__"], "target_label": "__param_target"},
        {"source_labels": ["__param_target"], "target_label": "instance"},
        {"target_label": "__address__", "replacement": prober},
    ]
    probing = {"metrics_path": "/probe", "params": {"module": [module]}, "relabel_configs": relabelling}
    return job(name, *targets) | probing


def alert(name: str, expression: str, severity: str = "critical") -> Config:
    return {"alert": name, "expr": expression, "for": "15s", "labels": {"severity": severity}}


@contextlib.contextmanager
def during_deploy(replicas: Sequence[Service], fault: AbstractContextManager[object]) -> Iterator[None]:
    """The fault, and a harmless deploy that begins at the same moment."""
    with fault:
        roll_out(replicas)
        yield
