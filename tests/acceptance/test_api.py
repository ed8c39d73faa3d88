"""The API and `foreshock check`, against the running service and real servers."""

import subprocess
import sys
import time

import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault, Shop
from plugin.demo.stage import ALERT
from tests.acceptance.harness import Service, held, running_shop

# grafana-client replaces urllib3 by a fork, whose pools schemathesis cannot count.
SCHEMATHESIS = """
import schemathesis.cli, schemathesis.transport.requests as transport
transport._count_opened_connections = lambda session: 0
schemathesis.cli.schemathesis()
"""


def foreshock(*arguments):
    command = [sys.executable, "-m", "plugin", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_check_reports_what_it_finds_and_which_server_fails(tmp_path, make_prometheus, make_alertmanager):
    with running_shop(tmp_path, make_prometheus, make_alertmanager, history=300) as stage:
        good = foreshock("check", *stage.urls, "--data", tmp_path / "new")
        swapped = foreshock(
            "check", "--prometheus", stage.alertmanager.url, "--alertmanager", stage.prometheus.url
        )
    assert good.returncode == 0, good.stderr
    for words in ("signals of 9 components", "samples a minute", "holds 0 alerts", "a group_wait of 8s"):
        assert words in good.stdout
    assert not (tmp_path / "new").exists()
    assert swapped.returncode == 1
    assert [line.split()[1] for line in swapped.stdout.splitlines() if line.startswith("failed")] == [
        "Prometheus",
        "Alertmanager",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "No Prometheus is set"),
        (("--prometheus", "127.0.0.1:1", "--listen", "0.0.0.0:9797"), "needs api.token"),
        (("--prometheus", "127.0.0.1:1", "--data", __file__), "Cannot use the data folder"),
    ],
)
def test_serve_refuses_bad_settings_in_one_sentence(arguments, words):
    refused = foreshock("serve", *arguments)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert words in refused.stderr


def test_a_requested_interval_older_than_the_fine_history_is_read_at_every_step(tmp_path, make_prometheus):
    shop, now = Shop(), time.time() // 1
    began = now - 1800
    shop.inject(Fault("payments", "cpu", began, began + 20))
    with (
        make_prometheus(tmp_path / "prometheus").backfill(shop.history(began - 200, now)) as prometheus,
        Service(tmp_path / "foreshock", "--prometheus", prometheus.url) as service,
    ):
        service.wait_until_watching()
        report = service.post("/api/v1/incidents", {"start": began, "end": began + 15}).json()["report"]
    assert (report["step"], report["suspects"][0]["component"]) == (1, "payments")


def test_marking_a_root_fixed_finds_the_next_and_the_api_keeps_its_contract(
    tmp_path, make_prometheus, make_alertmanager
):
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager) as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        service.wait_until_watching()
        began = time.time()
        stage.shop.inject(Fault("orders-db", "cpu", began))
        stage.shop.inject(Fault("orders", "cpu", began + 6, strength=0.7))

        def cause(name="foreshock_cause"):
            return "".join(alert["annotations"].get(name, "") for alert in held(stage.alertmanager, ALERT))

        wait_for(lambda: time.time() > began + 15 and "orders-db" in cause(), "the first cause")
        path = f"/api/v1/incidents/{service.incidents()[0]['id']}"
        fixed = service.post(f"{path}/fixed", {"component": "orders-db"}).json()
        assert fixed["report"]["suspects"][0]["component"] == "orders-db"
        assert fixed["remaining"]["recovered"] == ["orders-db"]
        assert fixed["remaining"]["suspects"][0]["component"] == "orders"
        wait_for(lambda: "Marked fixed: orders-db" in cause("foreshock_evidence"), "the alert to follow")

        asked = [service.post("/api/v1/incidents", {"start": began, "end": began + 5}) for _ in range(2)]
        assert [response.status_code for response in asked] == [201, 201]
        assert asked[0].json()["report"]["suspects"][0]["component"] == "orders-db"
        assert len(service.incidents()) == 2
        by_name = service.post("/api/v1/incidents", {"start": began, "alert": ALERT}).json()
        assert by_name["report"]["symptom"]["component"] == "checkout"

        # Schemas cannot say which strings are times or suspects, so a valid request may be refused.
        options = "--seed 1 --max-examples 15 --no-color --exclude-checks positive_data_acceptance"
        command = [sys.executable, "-c", SCHEMATHESIS, "run", f"{service.url}/openapi.json"]
        fuzzed = subprocess.run(
            [*command, *options.split()], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert fuzzed.returncode == 0, fuzzed.stdout[-6000:]
        assert "Traceback" not in service.log
