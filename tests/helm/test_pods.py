"""The installed wheel, run as the chart renders it: its user, command, environment, settings and mounts."""

import json
import time
import zipfile

import psutil
import pytest
import requests

from plugin.compute.dask import DaskJob
from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT, running_shop
from tests.helm.chart import MINIMAL, pods_of, render
from tests.helm.kubelet import Pod, pod_address, secrets_of
from tests.packaging.image import installed_wheel
from tests.support.grafana_standin import TOKEN, GrafanaStandIn


@pytest.fixture(scope="module")
def image():
    with installed_wheel() as built:
        yield built


def annotations(stage):
    alerts = requests.get(f"{stage.alertmanager.url}/api/v2/alerts", timeout=30).json()
    return next((alert["annotations"] for alert in alerts if alert["labels"]["alertname"] == ALERT), {})


def test_the_wheel_holds_every_file_of_the_packages(image):
    files = {str(file.relative_to(image.source)) for file in image.source.glob("*/**/*") if file.is_file()}
    assert {".html", ".json", ".yml"} <= {name[name.rfind(".") :] for name in files}
    assert files - set(zipfile.ZipFile(image.wheel).namelist()) == set()


def test_the_pod_passes_its_probes_enriches_an_alert_and_passes_helm_test(
    image, tmp_path, make_prometheus, make_alertmanager
):
    targets = tmp_path / "targets.json"
    targets.write_text("[]")
    job = {"job_name": "foreshock", "file_sd_configs": [{"files": [str(targets)], "refresh_interval": "1s"}]}
    with (
        GrafanaStandIn() as grafana,
        running_shop(tmp_path, make_prometheus, make_alertmanager, scrape_configs=[job]) as stage,
    ):
        objects = render(
            {
                "prometheus": {"url": stage.prometheus.url},
                "alertmanager": {"urls": [f"dns+{stage.alertmanager.url}"]},
                "grafana": {"url": grafana.settings["url"], "existingSecret": "grafana"},
                "externalUrl": "https://foreshock.example.com",
            }
        )
        pods, secrets = pods_of(objects), secrets_of(objects) | {"grafana": {"token": TOKEN}}
        server = Pod(image, pods["server"], secrets, pod_address())
        hook = Pod(image, pods["test"], secrets, pod_address(), {"foreshock": server.address})
        with server:
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                wait_for(lambda probe=probe: server.passes(probe), probe)
            assert psutil.Process(server.process.pid).uids().effective != 0

            assert hook.complete("--wait=0") == 1
            assert "FAILED Prometheus does not scrape it." in hook.log
            targets.write_text(json.dumps([{"targets": [server.url("http").removeprefix("http://")]}]))
            stage.shop.inject(Fault("orders-db", "cpu", time.time()))
            assert hook.complete() == 0, hook.log
            assert f"ok     It reaches Alertmanager at {stage.alertmanager.url}." in hook.log

            wait_for(lambda: annotations(stage).get("foreshock_cause", "").startswith("orders-db"), "it", 200)
            page = wait_for(lambda: annotations(stage).get("foreshock_url"), "the link")
            page = server.url("http") + page.removeprefix("https://foreshock.example.com")
            token = secrets["foreshock-api-token"]["token"]
            assert requests.get(page, timeout=60).status_code == 401
            assert "orders-db" in requests.get(page, auth=("anyone", token), timeout=60).text
            wait_for(lambda: grafana.annotations, "an annotation")
            wait_for(lambda: list(server.mounts["/tmp"].glob("numba/**/*.nbi")), "a compiled kernel")

            stage.alertmanager.kill()
            assert hook.complete("--wait=0") == 1
            assert "FAILED" in hook.log.splitlines()[-1]
            assert stage.alertmanager.url in hook.log.splitlines()[-1]

            # As the kubelet renews a Secret, when a tool that cannot look it up has generated another token.
            file = server.mounts["/etc/foreshock/api"] / "token"
            file.chmod(0o640)
            file.write_text("renewed")
            assert requests.get(page, auth=("", "renewed"), timeout=60).status_code == 200

            server.process.terminate()
            assert server.process.wait(pods["server"]["spec"]["terminationGracePeriodSeconds"]) == 0
            assert "Traceback" not in server.log
            assert token not in server.log


@pytest.mark.filterwarnings("ignore:Mismatched versions")  # The pods may run on the system's Python.
def test_the_dask_pods_pass_their_probes_and_run_a_job(image):
    pods = pods_of(render(MINIMAL | {"dask": {"enabled": True}}))
    scheduler = Pod(image, pods["dask-scheduler"], {}, pod_address())
    worker = Pod(
        image, pods["dask-worker"], {}, pod_address(), {"foreshock-dask-scheduler": scheduler.address}
    )
    with scheduler, worker:
        for pod in (scheduler, worker):
            wait_for(lambda pod=pod: pod.passes("readinessProbe") and pod.passes("livenessProbe"), "Dask")
            assert requests.get(f"{pod.url('http')}/metrics", timeout=30).status_code == 404
        wait_for(lambda: "Registered to" in worker.log, "the worker")
        job, failures = DaskJob(f"tcp://{scheduler.address}:8786", abs, [-1, -2]), []
        job.run(failures.append)
        assert (failures, job.results) == ([""], {0: 1, 1: 2})
