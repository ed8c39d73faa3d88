"""Each test has a new process, since imports and kernels load only once in each."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
WARM = """
import logging, sys
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
from plugin.config.analysis import AnalysisSettings
from plugin.service.warm_up import WarmUp
"""


def run(script, folder=ROOT, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_once_warm_no_work_imports_a_library_or_loads_a_kernel():
    script = """
import plugin.web.server
assert "numba" not in sys.modules, "the service could no longer choose where kernels are cached"
from tests.support.observations import Shop
WarmUp(AnalysisSettings()).run()
from numba.core import event
before = set(sys.modules)
with event.install_recorder("numba:compiler_lock") as locks:
    assert Shop(history=2000).slow(lag=2).analyze().suspects[0].component == "db"
print("RESULT", sorted(set(sys.modules) - before), len(locks.buffer))
"""
    assert "RESULT [] 0" in run(WARM + script)


@pytest.mark.soak
def test_kernels_compile_in_a_child_and_only_once(tmp_path):
    script = """
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    WarmUp(AnalysisSettings()).run()
print("passes here:", len(passes.buffer))
"""
    first, second = (run(WARM + script, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "Compiling kernels" in first
    assert "passes here: 0" in first
    assert "Compiling kernels" not in second


@pytest.fixture
def read_only(tmp_path):
    """A copy of the packages where no cache folder can be made, even by root: files stand in their way."""
    for package in ("detectors", "plugin"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in [*tmp_path.rglob("__init__.py")]:
        marker.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    home = str(tmp_path / "home")
    return lambda data: run(
        f"""
from pathlib import Path
from plugin.compute.libraries import place_kernel_cache
place_kernel_cache({data})
from detectors.trca.kernels import chi2_tail
print(chi2_tail(0.0, 1), len(chi2_tail.stats.cache_hits))
""",
        tmp_path,
        HOME=home,
        XDG_CACHE_HOME=home,
        TMPDIR=str(tmp_path / "tmp"),
    ).split()


@pytest.mark.parametrize("data", ["Path('data')", "None"], ids=["service", "command"])
def test_kernels_are_cached_where_package_and_home_are_read_only(read_only, tmp_path, data):
    assert read_only(data) == ["1.0", "0"]
    assert list((tmp_path / ("tmp" if data == "None" else "data")).rglob("*.nbc"))


def test_a_cache_that_others_could_write_to_is_not_used(read_only, tmp_path):
    shared = tmp_path / "tmp" / f"foreshock-kernels-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert read_only("None") == ["1.0", "0"]
    assert not list(shared.iterdir())


def test_a_command_starts_no_thread_pool():
    script = """
import os
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.pop(name, None)
from plugin.cli.main import app
app(["analyze", "--help"], standalone_mode=False)
import numpy, psutil
numpy.ones((500, 500)) @ numpy.ones((500, 500))
print("threads:", psutil.Process().num_threads())
"""
    assert run(script).endswith("threads: 1\n")
