"""Finds the lab's programs, and unpacks those that are missing.

Packages are unpacked, not installed: that needs no root, and starts no daemon.
`python -m benchmarks.lab.programs NAME...` fetches programs ahead of their use.
"""

import fcntl
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from plugin.demo.harness.programs import MissingProgramError, tools_folder

# For each program: its Debian package, and where that puts it.
_DEBIAN = {
    "nginx": ("nginx", "usr/sbin/nginx"),
    "postgres": ("postgresql", "usr/lib/postgresql/*/bin/postgres"),
    "initdb": ("postgresql", "usr/lib/postgresql/*/bin/initdb"),
    "mariadbd": ("mariadb-server-core", "usr/sbin/mariadbd"),
    "mariadb-install-db": ("mariadb-server-core", "usr/bin/mariadb-install-db"),
    "my_print_defaults": ("mariadb-client-core", "usr/bin/my_print_defaults"),
    "redis-server": ("redis-server", "usr/bin/redis-server"),
    "memcached": ("memcached", "usr/bin/memcached"),
} | {
    f"{name}-exporter": (f"prometheus-{name}-exporter", f"usr/bin/prometheus-{name}-exporter")
    for name in ("blackbox", "mysqld", "nginx", "node", "postgres", "process", "redis")
}
_CONDA_FORGE = {"traefik": "traefik", "rabbitmq-server": "rabbitmq-server", "epmd": "rabbitmq-server"}
_DEADLINE = 900


def find(name: str) -> Path:
    """The program's path. Raises MissingProgramError, which says how to get it."""
    if found := _present(name):
        return found
    try:
        _home().mkdir(parents=True, exist_ok=True)
        with (_home() / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if name in _CONDA_FORGE and not _present(name):
                _create_environment(_CONDA_FORGE[name])
            elif not _present(name):
                _unpack(_DEBIAN[name][0])
    except (OSError, subprocess.SubprocessError) as error:
        raise MissingProgramError(f"{name} could not be fetched ({error}); {_advice(name)}.") from error
    if found := _present(name):
        return found
    raise MissingProgramError(f"{name} is not in its package; {_advice(name)}.")


def environment() -> dict[str, str]:
    """The variables with which unpacked programs find their libraries."""
    root, architecture = _home() / "debian", sysconfig.get_config_var("MULTIARCH")
    return {
        "PATH": os.environ["PATH"],
        "LANG": "C.UTF-8",
        "LD_LIBRARY_PATH": f"{root}/usr/lib/{architecture}:{root}/lib/{architecture}",
    }


def _home() -> Path:
    # PostgreSQL refuses to run as root, and no other user can reach a checkout in root's home.
    return Path("/var/cache/foreshock-lab") if os.geteuid() == 0 else tools_folder() / "lab"


def _present(name: str) -> Path | None:
    if name in _CONDA_FORGE:
        return next((_home() / _CONDA_FORGE[name]).glob(f"bin/{name}"), None)
    places = (root.glob(_DEBIAN[name][1]) for root in (_home() / "debian", Path("/")))
    return next((path for place in places for path in sorted(place, reverse=True)), None)


def _advice(name: str) -> str:
    if name in _CONDA_FORGE:
        return "it comes from conda-forge, so put micromamba on PATH"
    return f"on Debian, run `apt-get install {_DEBIAN[name][0]}`"


def _run(*command: str | Path, cwd: Path | None = None, check: bool = True) -> str:
    done = subprocess.run(command, cwd=cwd, check=check, capture_output=True, text=True, timeout=_DEADLINE)
    return done.stdout


def _create_environment(package: str) -> None:
    prefix = _home() / package
    shutil.rmtree(prefix, ignore_errors=True)
    _run("micromamba", "create", "-y", "-p", prefix, "--override-channels", "-c", "conda-forge", package)


def _unpack(package: str) -> None:
    try:
        _download(package, [])
    except subprocess.CalledProcessError:
        # The machine's package lists are missing or stale, and only root may renew those.
        lists = _home() / "lists"
        (lists / "partial").mkdir(parents=True, exist_ok=True)
        options = [f"-oDir::State::Lists={lists}", f"-oDir::Cache={lists}"]
        _run("apt-get", *options, "update", check=False)
        _download(package, options)


def _download(package: str, options: list[str]) -> None:
    """Unpacks the package, with those of its dependencies that the machine lacks."""
    plan = _run("apt-get", *options, "install", "--simulate", "--no-install-recommends", package)
    with tempfile.TemporaryDirectory() as scratch:
        needed = {package, *re.findall(r"^Inst (\S+)", plan, re.MULTILINE)}
        _run("apt-get", *options, "download", *needed, cwd=Path(scratch))
        for archive in Path(scratch).glob("*.deb"):
            _run("dpkg", "-x", archive, _home() / "debian")


if __name__ == "__main__":
    try:
        print(*map(find, sys.argv[1:]), sep="\n")
    except MissingProgramError as missing:
        sys.exit(str(missing))
