"""`kill -9` at seeded moments of each kind of work: nothing is lost, doubled or half written."""

import random
import shutil
import sqlite3
import time
import zlib
from collections import Counter
from contextlib import closing

import psutil
import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from plugin.incidents.model import Incident
from plugin.service.jobs.predict import MODEL_FILE
from plugin.store.database import FILE_NAME
from plugin.store.models import load_model
from tests.acceptance.harness import Service, has_cause, running_shop, send_alert
from tests.support.grafana_standin import GrafanaStandIn

pytestmark = [pytest.mark.soak, pytest.mark.timeout(1800)]

KILLS_OF_EACH = 10
# A short lead makes training start at once, and a short schedule makes it start again.
TRAINING = {"lead": "12s", "train_every": "5s", "signals": 10}


def stored(service, scratch):
    """The incidents on disk, read from a copy so that recovering the log is left to the service."""
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    for file in service.data.glob(f"{FILE_NAME}*"):
        shutil.copy(file, scratch)
    with closing(sqlite3.connect(scratch / FILE_NAME)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = database.execute("SELECT compressed FROM incidents WHERE merged_into IS NULL")
        return [Incident.model_validate_json(zlib.decompress(body)) for (body,) in rows]


def kill(service):
    """No child may outlive it."""
    children = psutil.Process(service.process.pid).children(recursive=True)
    service.kill()

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)), "the children to end", 30)


def test_kills_in_migration(tmp_path, make_prometheus, make_alertmanager):
    rng = random.Random(1)
    with running_shop(tmp_path, make_prometheus, make_alertmanager, history=0) as stage:
        for n in range(KILLS_OF_EACH):
            service = Service(tmp_path / f"foreshock{n}", *stage.urls).start(wait=False)
            try:
                wait_for((service.data / FILE_NAME).exists, "the database", every=0.001)
                time.sleep(rng.uniform(0, 0.03))
            finally:
                service.kill()
            with service:
                assert service.incidents() == []


def test_kills_in_analysis_enrichment_and_annotation(tmp_path, make_prometheus, make_alertmanager):
    rng, known, names = random.Random(2), {}, []
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, group_wait="1s") as stage,
        GrafanaStandIn() as grafana,
        Service(tmp_path / "foreshock", *stage.urls, config={"grafana": grafana.settings}) as service,
    ):
        stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        wait_for(lambda: has_cause(stage.alertmanager, ALERT), "the first cause")
        kill(service)
        for n, phase in enumerate(["analysis", "enrichment", "annotation"] * KILLS_OF_EACH):
            names.append(f"Alert{n}")
            send_alert(stage.alertmanager, names[-1], lasts=3000, service="checkout")
            if phase == "annotation":
                # As if someone had deleted them, so that there is something to create.
                grafana.annotations.clear()
            grafana.requests.clear()
            service.start()
            if phase == "enrichment":
                wait_for(lambda: has_cause(stage.alertmanager, names[-1]), "the post", every=0.01)
            elif phase == "annotation":
                wait_for(lambda: grafana.writes, "a write to Grafana", every=0.001)
            time.sleep(rng.uniform(0, 0.5 if phase == "analysis" else 0.01))
            kill(service)

            now = {one.id: {alert.name for alert in one.alerts} for one in stored(service, tmp_path / "copy")}
            assert all(alerts <= now[name] for name, alerts in known.items())
            known = now

        service.start()
        wait_for(lambda: all(has_cause(stage.alertmanager, name) for name in names), "every cause")
        wait_for(
            lambda: grafana.annotations and not service.metric("foreshock_annotation_backlog"), "Grafana"
        )
        service.stop()
        (incident,) = stored(service, tmp_path / "copy")

    assert sorted(alert.name for alert in incident.alerts) == sorted([ALERT, *names])
    assert [len(stage.pager.alerts(name)) for name in (ALERT, *names)] == [1] * (len(names) + 1)
    assert max(Counter(one["text"] for one in grafana.annotations).values()) == 1
    assert len(grafana.annotations) <= max(len(incident.report.clusters), 1)
    assert "Traceback" not in service.log


def test_kills_in_training(tmp_path, make_prometheus, make_alertmanager):
    rng = random.Random(3)
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, history=1200) as stage,
        Service(tmp_path / "foreshock", *stage.urls, config={"predict": TRAINING}) as service,
    ):
        model = service.data / MODEL_FILE
        wait_for(model.exists, "the first model", 300)
        for _ in range(KILLS_OF_EACH):
            process = psutil.Process(service.process.pid)
            wait_for(process.children, "training", 120, every=0.02)
            time.sleep(rng.uniform(0, 6))
            kill(service)
            assert load_model(model).signals
            service.start()
            assert service.metric("foreshock_predictor_trained_timestamp_seconds")

        service.stop()
        model.write_bytes(model.read_bytes()[:500])
        service.start()
        assert "is damaged" in service.log
        wait_for(lambda: service.metric("foreshock_predictor_trained_timestamp_seconds"), "a new model", 300)
    assert "Traceback" not in service.log
