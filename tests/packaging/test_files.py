"""The Dockerfile, the Compose file and the workflows, as far as they can be tested without an engine."""

import itertools
import json
import os
import re
import shutil
from pathlib import Path

import pytest
import yaml

from plugin import __version__
from plugin.config import load_settings
from plugin.demo.exporter import faults
from plugin.demo.shop import SERVICES
from plugin.web.guard import require_protection
from tests.helm.chart import CHART
from tests.packaging.image import image_command, image_environment, instructions
from tests.packaging.tools import ROOT, run, tool


@pytest.fixture(scope="module")
def services():
    done = run(tool("docker-compose"), "config", "--format", "json", cwd=ROOT)
    assert done.stderr == ""
    return json.loads(done.stdout)["services"]


def test_the_image_serves_as_the_user_that_the_chart_names():
    context = yaml.safe_load((CHART / "values.yaml").read_text())["podSecurityContext"]
    assert instructions("USER") == [f"{context['runAsUser']}:{context['runAsGroup']}"]
    assert context["runAsUser"] > 0
    assert image_command() == ["foreshock", "serve"]


def test_the_image_takes_tigramite_only_when_asked():
    assert "EXTRAS=aws,azure,dask,google,oauth2,postgresql" in instructions("ARG")


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_alone(services):
    assert services.keys() == {"foreshock", "shop", "prometheus", "alertmanager", "grafana"}
    binds = [v for service in services.values() for v in service.get("volumes", ()) if v["type"] == "bind"]
    assert binds
    assert [bind for bind in binds if not (Path(bind["source"]).exists() and bind["read_only"])] == []
    assert {port["host_ip"] for one in services.values() for port in one.get("ports", ())} == {"127.0.0.1"}


def test_the_service_accepts_the_settings_of_the_image_and_of_compose(services, caplog):
    settings = load_settings(environment=image_environment() | services["foreshock"]["environment"])
    require_protection(settings)
    assert not caplog.records
    assert settings.address == ("0.0.0.0", services["foreshock"]["ports"][0]["target"])
    assert str(settings.data) == services["foreshock"]["volumes"][0]["target"]


def test_grafana_is_provisioned_with_the_folder_that_is_mounted(services):
    mounted = {volume["target"]: Path(volume["source"]) for volume in services["grafana"]["volumes"]}
    provisioning = yaml.safe_load(mounted["/etc/grafana/provisioning/dashboards/foreshock.yml"].read_text())
    home = Path(services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert provisioning["providers"][0]["options"]["path"] == str(home.parent)
    assert (mounted[str(home.parent)] / home.name).exists()


def test_prometheus_and_alertmanager_accept_their_files(services, program, tmp_path):
    for volume in services["prometheus"]["volumes"] + services["alertmanager"]["volumes"]:
        if volume["type"] == "bind":
            (tmp_path / Path(volume["target"]).name).write_bytes(Path(volume["source"]).read_bytes())
    run(program("promtool"), "check", "config", tmp_path / "prometheus.yml")
    amtool = program("amtool")
    run(amtool, "check-config", tmp_path / "alertmanager.yml", cwd=amtool.parents[2])
    shop = yaml.safe_load((tmp_path / "prometheus.yml").read_text())["scrape_configs"][-1]
    assert shop["static_configs"][0]["targets"] == list(SERVICES)


def test_the_shop_recovers_between_faults_that_lie_behind_checkout():
    schedule = list(itertools.islice(faults(100.0), 4))
    assert schedule[0].start == 100.0
    assert all(one.end < later.start for one, later in itertools.pairwise(schedule))
    behind = {*SERVICES["checkout"].calls, *SERVICES["orders"].calls}
    assert {fault.service for fault in schedule} <= behind


def test_actionlint_accepts_the_workflows():
    workflows = sorted((ROOT / ".github/workflows").glob("*.yml"))
    assert workflows
    run(tool("actionlint"), *workflows, cwd=ROOT)


@pytest.mark.parametrize(("tag", "status"), [(f"v{__version__}", 0), ("v99.0.0", 1)])
def test_a_release_needs_the_tag_of_the_package_version(tag, status):
    workflow = yaml.safe_load((ROOT / ".github/workflows/release.yml").read_text())
    script = workflow["jobs"]["version"]["steps"][-1]["run"]
    done = run("bash", "-ec", script, cwd=ROOT, env=os.environ | {"GITHUB_REF_NAME": tag}, check=False)
    assert done.returncode == status


def test_a_release_gives_its_own_token_to_no_registry():
    steps = yaml.safe_load((ROOT / ".github/workflows/release.yml").read_text())["jobs"]["release"]["steps"]
    assert [step["name"] for step in steps if "github.token" in json.dumps(step)] == ["Publish"]
    (push,) = (step for step in steps if step.get("id") == "image")
    done = run(
        shutil.which("bash"), "-ec", push["run"], env={"USERNAME": "a", "PATH": os.devnull}, check=False
    )
    assert "Set the secret REGISTRY_PASSWORD" in done.stderr


def test_a_release_finds_the_one_line_that_names_the_image():
    assert len(re.findall(r"(?m)^  repository: .*", (CHART / "values.yaml").read_text())) == 1
