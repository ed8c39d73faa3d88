"""The real service during an incident: scraped by a real Prometheus, and annotating the Grafana stand-in."""

import math
import re
import time

import requests
import yaml

from alert_rules.watch import RULES_FILE
from grafana_dashboards.files import HEALTH_UID, INCIDENTS_UID
from plugin.demo.harness.loopback import HOST, free_port, wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from tests.acceptance.harness import Service, running_shop
from tests.support.grafana import Viewer
from tests.support.grafana_standin import TOKEN, GrafanaStandIn

# A model needs days of history, and a warning a slow failure.
NEED_A_MODEL = {"Prediction score", "Warnings", "False warnings a day", "Model age"}
# Nothing is deployed here, and a diagnosis or a path needs a verdict and a map.
MAY_BE_EMPTY = {*NEED_A_MODEL, "Changes", "Diagnosis", "Path"}


def has_data(answer):
    points = (point for series in answer for point in series.get("values") or [series["value"]])
    return any(not math.isnan(float(value)) for _, value in points)


def empty_panels(prometheus, since):
    viewers = [Viewer(uid, prometheus.url, since, time.time()) for uid in (INCIDENTS_UID, HEALTH_UID)]
    return {title for v in viewers for title in v.panels if not all(map(has_data, v.answers(title)))}


def test_every_panel_has_data_and_annotations_outlast_a_hung_grafana_and_a_kill(
    tmp_path, make_prometheus, make_alertmanager
):
    port, since = free_port(), time.time() - 300
    # As Prometheus Operator labels a target.
    labels = {"namespace": "monitoring", "service": "foreshock", "pod": "foreshock-0", "container": "main"}
    scrape = {"job_name": "foreshock", "static_configs": [{"targets": [f"{HOST}:{port}"], "labels": labels}]}
    options = {"scrape_configs": [scrape], "group_wait": "8s"}
    with (
        GrafanaStandIn(sub_path="/grafana") as grafana,
        running_shop(tmp_path, make_prometheus, make_alertmanager, **options) as stage,
    ):
        grafana.fail("hung")
        config = {"grafana": grafana.settings | {"timeout": 600}}
        with Service(tmp_path / "foreshock", *stage.urls, config=config, port=port) as service:
            service.wait_until_watching()
            began = stage.shop.inject(Fault("orders-db", "cpu", time.time())).start
            page = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]
            assert "orders-db" in page["annotations"]["foreshock_cause"]
            assert grafana.annotations == []

            try:
                wait_for(lambda: empty_panels(stage.prometheus, since) <= MAY_BE_EMPTY, "the panels", 60, 2)
            except TimeoutError as error:
                raise AssertionError(empty_panels(stage.prometheus, since)) from error
            viewer = Viewer(INCIDENTS_UID, stage.prometheus.url, since, time.time())
            (about,), _, (lasted,) = viewer.answers("Incidents")
            assert (about["metric"]["title"], lasted["metric"]["state"]) == (ALERT, "open")
            assert viewer.options["signal"][0][0].startswith("1. orders-db ")
            (first_signal,) = viewer.answers("${signal:text}")[0]
            assert first_signal["values"][0][0] < began - 200
            exposed = requests.get(f"{service.url}/metrics", timeout=30).text
            for title in MAY_BE_EMPTY:
                name = re.search(r"foreshock_\w+", viewer.panels[title]["targets"][0]["expr"])[0]
                assert f"# TYPE {name} gauge" in exposed
            for rule in yaml.safe_load(RULES_FILE.read_text())["groups"][0]["rules"]:
                for name in re.findall(r"foreshock_\w+(?:\{.*?\})?", rule["expr"]):
                    assert viewer.ask(name), name

            grafana.stop()
            grafana.heal()
            grafana.after = lambda request: request.method == "POST" and service.kill()
            grafana.start()
            wait_for(lambda: service.process.poll(), "the kill between a write and its answer")
            grafana.after = lambda _: None
            service.start()
            wait_for(lambda: not service.metric("foreshock_annotation_backlog"), "the annotations")

            marks = [item["text"].rpartition("<!--")[2] for item in grafana.annotations]
            assert 1 <= len(marks) == len(set(marks)) <= 5
            first = grafana.annotations[0]
            assert (first["id"], first["dashboardUID"]) == (1, INCIDENTS_UID)
            assert "orders-db" in first["text"]
            assert page["annotations"]["foreshock_url"] in first["text"]
            assert TOKEN not in service.log
