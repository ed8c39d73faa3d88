"""A child process of the lab, which a fault can freeze, kill or restart."""

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from benchmarks.lab import programs
from plugin.demo.harness.loopback import wait_for

Command = Sequence[str | Path]


class Process:
    """As a context manager it starts, waits until `address` accepts connections, and is killed."""

    def __init__(
        self,
        folder: Path,
        address: str,
        command: Command,
        *,
        environment: Mapping[str, str] | None = None,
        user: str | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.address, self.command = folder, address, command
        self._environment = programs.environment() | {"HOME": str(folder)} | dict(environment or {})
        self._user = user

    def start(self) -> None:
        with (self.folder / "log").open("ab") as log:
            self.child = subprocess.Popen(
                self.command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=self._environment,
                user=self._user,
                process_group=0,
            )
        try:
            wait_for(self._listens, f"{self.folder.name} to listen on {self.address}", deadline=180)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self._signal_group(signal.SIGKILL)
        self.child.communicate()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self.stop()

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        self._signal_group(signal.SIGSTOP)
        try:
            yield
        finally:
            self._signal_group(signal.SIGCONT)

    @contextlib.contextmanager
    def down(self) -> Iterator[None]:
        self.stop()
        try:
            yield
        finally:
            self.start()

    def _signal_group(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.child.pid, number)

    def _listens(self) -> bool:
        if self.child.poll() is not None:
            log = (self.folder / "log").read_text(errors="replace")
            raise ChildProcessError(f"{self.folder.name} ended at once: {log[-1500:]}")
        try:
            socket.create_connection(split(self.address), timeout=1).close()
        except OSError:
            return False
        return True


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that a program which gives up root can still pass through."""
    with tempfile.TemporaryDirectory(prefix="lab-") as folder:
        Path(folder).chmod(0o711)
        yield Path(folder)


def split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)
