"""Finds Prometheus, Alertmanager and their kin: on PATH, or unpacked from the distribution without root."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

# For each program: its names on PATH, and the packages that may hold it, newest packaging first.
_PROGRAMS = {
    "prometheus": (("prometheus",), ("prometheus",)),
    "promtool": (("promtool",), ("promtool", "prometheus")),
    "alertmanager": (("alertmanager", "prometheus-alertmanager"), ("prometheus-alertmanager",)),
    "amtool": (("amtool",), ("prometheus-alertmanager",)),
    "node_exporter": (("node_exporter", "prometheus-node-exporter"), ("prometheus-node-exporter",)),
    "victoria-metrics": (("victoria-metrics",), ("victoria-metrics",)),
}
_APT_DEADLINE = 600


class MissingProgramError(Exception):
    """A program is not installed and cannot be fetched. The message says how to get it."""


def find_program(name: str, *, suite: str = "", progress: Callable[[str], None] = lambda _: None) -> Path:
    """The program's path. `suite`, such as `sid`, asks for that Debian suite's build and ignores PATH."""
    commands, packages = _PROGRAMS[name]
    if not suite and (on_path := next(filter(None, map(shutil.which, commands)), None)):
        return Path(on_path)
    folder = tools_folder() / (suite or "system")
    try:
        with _locked(folder):
            if found := _unpacked(folder, commands):
                return found
            progress(f"Fetching {name} from the distribution's packages")
            _unpack(folder, packages, suite)
            if found := _unpacked(folder, commands):
                return found
        reason = "its package does not hold it"
    except FileNotFoundError:
        reason = "this machine has no apt"
    except (OSError, subprocess.SubprocessError, LookupError):
        reason = "apt could not fetch it"
    raise MissingProgramError(
        f"{name} is not on PATH and {reason}; install it from your package manager or prometheus.io/download."
    )


def tools_folder() -> Path:
    """`.tools` in a checkout, else a folder in the user's cache."""
    checkout = Path(__file__).resolve().parents[3]
    if (checkout / "pyproject.toml").exists() and os.access(checkout, os.W_OK):
        return checkout / ".tools"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "foreshock" / "tools"


def working_folder(program: Path) -> Path | None:
    """Where an unpacked program must run to find its own files; None for an installed one."""
    return program.parents[2] if program.is_relative_to(tools_folder()) else None


def _unpacked(folder: Path, commands: tuple[str, ...]) -> Path | None:
    return next((file for command in commands for file in folder.glob(f"*/usr/bin/{command}")), None)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run(*command: str, cwd: Path | None = None, check: bool = True) -> str:
    return subprocess.run(
        command, cwd=cwd, check=check, capture_output=True, text=True, timeout=_APT_DEADLINE
    ).stdout


def _unpack(folder: Path, packages: tuple[str, ...], suite: str) -> None:
    options = _private_apt(folder / "apt", suite)
    # The system's lists are quickest where they exist and are fresh; ours need neither that nor root.
    if not suite and _download(folder, packages, []):
        return
    if _download(folder, packages, options):
        return
    # One unreachable third-party source fails the update, yet the distribution's own lists are there.
    _run("apt-get", *options, "update", check=False)
    if not _download(folder, packages, options):
        raise LookupError(packages)


def _download(folder: Path, packages: tuple[str, ...], options: list[str]) -> bool:
    for package in packages:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            _run("apt-get", *options, "download", package, cwd=Path(scratch), check=False)
            for archive in Path(scratch).glob("*.deb"):
                _run("dpkg", "-x", str(archive), f"{scratch}/root")
                _relocate(Path(scratch, "root"))
                shutil.rmtree(folder / package, ignore_errors=True)
                Path(scratch, "root").rename(folder / package)
                return True
    return False


def _relocate(root: Path) -> None:
    """Debian's Alertmanager reads its default templates from a fixed path, and has no flag for it.

    Our copy gets a relative path of the same length, and runs in `working_folder`.
    """
    for program in (root / "usr/bin/prometheus-alertmanager", root / "usr/bin/amtool"):
        if program.exists():
            fixed, relative = b"/usr/share/prometheus/alertmanager", b"usr//share/prometheus/alertmanager"
            program.write_bytes(program.read_bytes().replace(fixed, relative))


def _private_apt(state: Path, suite: str) -> list[str]:
    for part in ("lists/partial", "cache/archives/partial", "empty"):
        (state / part).mkdir(parents=True, exist_ok=True)
    settings = {"Dir::State::Lists": state / "lists", "Dir::Cache": state / "cache"}
    if suite:
        keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
        (state / "sources.list").write_text(f"deb [signed-by={keyring}] {_debian_mirror()} {suite} main\n")
        settings |= {"Dir::Etc::SourceList": state / "sources.list", "Dir::Etc::SourceParts": state / "empty"}
    return [f"-o{name}={path}" for name, path in settings.items()]


def _debian_mirror() -> str:
    """The mirror that this machine already uses."""
    mirrors = _run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)").split()
    for mirror in mirrors:
        if mirror.rstrip("/").endswith("/debian"):
            return mirror
    raise LookupError("no Debian mirror")
