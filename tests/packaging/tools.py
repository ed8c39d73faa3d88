"""Helm and the other programs of these tests: from PATH, or from conda-forge into `.tools`."""

import fcntl
import functools
import shutil
import subprocess
from pathlib import Path

from plugin.demo.harness.programs import tools_folder
from tests.conftest import unavailable

ROOT = Path(__file__).resolve().parents[2]
# For each tool: its command, and the package that holds it.
_TOOLS = {
    "helm": ("helm", "kubernetes-helm"),
    "helm3": ("helm", "kubernetes-helm<4"),
    "kube-apiserver": ("kube-apiserver", "kubernetes-server"),
    "etcd": ("etcd", "etcd"),
    "docker-compose": ("docker-compose", "docker-compose"),
    "actionlint": ("actionlint", "actionlint"),
}


@functools.cache
def tool(name):
    """Its path. The test skips, or fails in CI, where it cannot be had."""
    if on_path := shutil.which(name):
        return on_path
    command, package = _TOOLS[name]
    prefix = tools_folder() / "conda" / name
    prefix.parent.mkdir(parents=True, exist_ok=True)
    # One lock for all, since micromamba's cache takes one writer.
    with (prefix.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / "complete").exists():
            _fetch(name, package, prefix)
    return str(prefix / "bin" / command)


def _fetch(name, package, prefix):
    if not shutil.which("micromamba"):
        unavailable(f"{name} is not on PATH; install it, or micromamba, which gets it from conda-forge.")
    shutil.rmtree(prefix, ignore_errors=True)
    done = run("micromamba", "create", "-y", "-q", "-p", prefix, "-c", "conda-forge", package, check=False)
    if done.returncode:
        unavailable(f"{name} is not on PATH, and micromamba could not get {package}: {done.stderr[-500:]}")
    (prefix / "complete").touch()


def run(*command, check=True, **options):
    """With `check`, a failure shows all that the command printed."""
    options = {"timeout": 280, "capture_output": True, "text": True} | options
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    done = subprocess.run([str(part) for part in command], check=False, **options)
    assert not check or done.returncode == 0, f"{command} failed:\n{done.stdout}\n{done.stderr}"
    return done
