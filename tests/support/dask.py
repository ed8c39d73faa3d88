"""A real Dask scheduler and workers on loopback, and work for them that they can import by name."""

import os
import sys
import time
from pathlib import Path

from plugin.demo.harness.loopback import HOST, free_port
from plugin.demo.harness.servers import Server

ROOT = Path(__file__).parents[2]


class _Dask(Server):
    """Its HTTP port serves /health and nothing else."""

    ready_path = "/health"

    def __init__(self, folder, *arguments):
        super().__init__(folder)
        self.command = [sys.executable, "-m", "dask", *arguments, f"--host={HOST}", "--no-dashboard"]
        self.command += [f"--dashboard-address={self.address}"]
        self.environment = os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(folder)}
        for role in ("SCHEDULER", "WORKER"):
            self.environment[f"DASK_DISTRIBUTED__{role}__HTTP__ROUTES"] = "['distributed.http.health']"


class Scheduler(_Dask):
    def __init__(self, folder):
        port = free_port()
        super().__init__(folder, "scheduler", f"--port={port}")
        self.tcp = f"tcp://{HOST}:{port}"


class Worker(_Dask):
    def __init__(self, folder, scheduler):
        super().__init__(folder, "worker", scheduler.tcp, "--nthreads=1", "--no-nanny", "--memory-limit=0")


def where(item):
    return item, os.getpid()


def parent(item, progress):
    return item, os.getppid()


def failing_unless_in(pid, item):
    if os.getpid() != pid:
        raise MemoryError("no room")
    return item


def stuck_in(pid, marker, item):
    """That process says that it has begun, and never ends."""
    if os.getpid() == pid:
        marker.touch()
        time.sleep(600)
    return where(item)
