"""True installations, used outside the checkout. Too slow for `make test`; `.ci/run` names this file."""

import json
import os
import sys
import time
import zipfile

import pytest
import requests

from plugin.demo.harness.servers import Server
from plugin.demo.offline import SYMPTOM, write_incident
from plugin.demo.stage import running_shop
from tests.packaging.image import PREFIX, copy_build_context, instructions
from tests.packaging.tools import ROOT, run

pytestmark = pytest.mark.timeout(1500)
INSTALL_SECONDS = 900


def new_environment(folder, requirement):
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    run(*pip, "install", "--constraint", ROOT / "requirements.lock", requirement, timeout=INSTALL_SECONDS)
    return folder


def from_the_wheel(folder):
    # Without --wheel it is built from the source archive, as in a release.
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    tops = {name.partition("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert not tops & {"tests", "benchmarks", "helm"}
    return new_environment(folder / "environment", wheel)


def from_git(folder):
    return new_environment(folder / "environment", f"git+{ROOT.as_uri()}")


def by_the_dockerfile(folder):
    """The build stage's own command, on the files that `.dockerignore` lets through."""
    source, prefix = copy_build_context(folder / "src"), folder / "environment"
    script = instructions("RUN")[0].replace("/src", str(source)).replace(PREFIX, str(prefix))
    arguments = dict(argument.split("=", 1) for argument in instructions("ARG"))
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"  # noqa: PTH120
    run("sh", "-c", script, cwd=folder, env=os.environ | arguments | {"PATH": path}, timeout=INSTALL_SECONDS)
    run(prefix / "bin/dask", "worker", "--version")
    return prefix


@pytest.fixture(scope="module", params=[from_the_wheel, from_git, by_the_dockerfile])
def foreshock(request, tmp_path_factory):
    prefix = request.param(tmp_path_factory.mktemp("install"))
    yield prefix / "bin/foreshock"
    run("rm", "-r", prefix)


@pytest.fixture(autouse=True)
def _outside_the_checkout(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # The demo fetches its servers there, as it would for a user.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


def test_analyze_names_the_cause(foreshock, tmp_path):
    start = 1_700_000_040
    write_incident(tmp_path / "incident.csv", start)
    command = (
        foreshock,
        "analyze",
        "incident.csv",
        "--start",
        start,
        "--end",
        start + 60,
        "--alert",
        SYMPTOM,
    )
    assert json.loads(run(*command, "--format", "json").stdout)["suspects"][0]["component"] == "pricing"
    assert "pricing" in run(*command, "--format", "html").stdout


def test_dashboards_and_rules_are_written(foreshock, tmp_path):
    run(foreshock, "dashboards", "out")
    written = {file.name for file in (tmp_path / "out").rglob("*")}
    assert {"foreshock-incidents.json", "foreshock-health.json", "foreshock.rules.yml"} <= written


def test_serve_creates_its_store_and_shows_its_page(foreshock, tmp_path, make_prometheus, make_alertmanager):
    service = Server(tmp_path / "service")
    service.ready_path = "/readyz"
    with running_shop(tmp_path, make_prometheus, make_alertmanager) as stage:
        service.command = [str(foreshock), "serve", *stage.urls, "--listen", service.address]
        with service:
            interval = {"start": time.time() - 60}
            created = requests.post(f"{service.url}/api/v1/incidents", json=interval, timeout=200)
            assert created.status_code == 201, created.text
            page = requests.get(f"{service.url}/incidents/{created.json()['id']}", timeout=60)
            assert (page.status_code, page.headers["Content-Type"][:9]) == (200, "text/html")
            service.stop()
    assert service.process.returncode == 0


def test_the_demo_shows_a_page_with_its_cause(foreshock):
    assert "foreshock_cause:\n    pricing: " in run(foreshock, "demo", timeout=600).stdout
