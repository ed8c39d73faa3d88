"""Grafana's own library of data frames and transformations, @grafana/data, under Node."""

import fcntl
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

from plugin.demo.harness.programs import MissingProgramError, tools_folder

HERE = Path(__file__).parent
_PACKAGE_FILES = ("package.json", "package-lock.json", ".npmrc")


def _installed():
    """The node_modules of the lock file, fetched into the tools folder once."""
    if not (shutil.which("node") and shutil.which("npm")):
        raise MissingProgramError("Grafana's transformations need Node.js, with npm, on PATH.")
    version = hashlib.sha256((HERE / "package-lock.json").read_bytes()).hexdigest()[:12]
    folder = tools_folder() / f"grafana-data-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            for name in _PACKAGE_FILES:
                shutil.copy(HERE / name, folder)
            if subprocess.run(["npm", "ci"], cwd=folder, capture_output=True, timeout=280).returncode:
                raise MissingProgramError(f"@grafana/data could not be fetched; try `npm ci` in {folder}.")
            (folder / "installed").touch()
    return folder / "node_modules"


class GrafanaData:
    """Raises MissingProgramError."""

    def __enter__(self):
        self._node = subprocess.Popen(
            ["node", HERE / "transform.cjs"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"NODE_PATH": str(_installed())},
            text=True,
            encoding="utf-8",
        )
        return self

    def __exit__(self, *_error):
        self._node.communicate(timeout=30)

    def transform(self, frames, transformations):
        """Each resulting frame, as a list of {heading, name, type, values}."""
        self._node.stdin.write(json.dumps({"frames": frames, "transformations": transformations}) + "\n")
        self._node.stdin.flush()
        return json.loads(self._node.stdout.readline())
