"""The lower bounds work, and no supported Python needs a compiler. Too slow for `make test`:

.venv/bin/pytest tests/packaging/supported_versions.py
"""

import os
import sys
import tomllib

import pytest

from tests.packaging.tools import ROOT, run

pytestmark = pytest.mark.timeout(2400)
UV = (sys.executable, "-m", "uv")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYTHONS = [one.rpartition(" ")[2] for one in PROJECT["classifiers"] if ":: Python :: 3." in one]
PLATFORMS = ("x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin")
TEST_TOOLS = ("pytest", "pytest-timeout", "hypothesis", "httpx", "jsonschema", "psutil", "trustme")
# Between them, these use every dependency.
TESTS = (
    "tests/promises",
    "tests/connectors",
    "tests/plugin/config",
    "tests/plugin/store",
    "tests/plugin/web/test_webhook.py",
    "tests/plugin/compute",
    "tests/grafana_dashboards/test_generated.py",
    "tests/detectors/prolego/test_networks.py",
    "tests/detectors/sac_dtw/test_kalman.py",
    "tests/detectors/sac_dtw/test_states.py",
    "tests/detectors/trca/test_tigramite_engine.py",
)


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("python", PYTHONS)
def test_every_locked_dependency_has_a_wheel(python, platform):
    target = ("--python-version", python, "--python-platform", platform, "--only-binary", ":all:")
    locked = ("pyproject.toml", "--all-extras", "--constraint", "requirements.lock")
    done = run(
        *UV,
        "pip",
        "compile",
        *locked,
        *target,
        cwd=ROOT,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
    )
    assert "numba==" in done.stdout


def test_the_oldest_versions_that_are_allowed_pass_the_tests(tmp_path):
    python = tmp_path / "environment/bin/python"
    run(*UV, "venv", "--python", PYTHONS[0], "--no-python-downloads", python.parents[1])
    install = (*UV, "pip", "install", "--python", python, "--only-binary", ":all:")
    oldest = ("--resolution", "lowest-direct", "--all-extras", "--requirement", "pyproject.toml")
    run(*install, *oldest, cwd=ROOT, timeout=900)
    run(*UV, "pip", "install", "--python", python, "--no-deps", "--editable", ROOT)
    run(
        *install,
        "--constraint",
        "-",
        *TEST_TOOLS,
        input=run(*UV, "pip", "freeze", "--python", python, "--exclude-editable").stdout,
    )
    # Another numba must not replace the compiled kernels of this one.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    run(python, "-m", "pytest", "-q", "--tb=short", *TESTS, cwd=ROOT, env=environment, timeout=1400)
