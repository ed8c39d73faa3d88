"""Foreshock while the servers around it fail, and the servers while Foreshock does."""

import itertools
import resource
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import psutil
import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from tests.acceptance.faulty_proxy import FAULTS, FaultyProxy
from tests.acceptance.harness import Service, has_cause, running_shop, send_alert
from tests.support.grafana_standin import TOKEN, GrafanaStandIn

SERVERS = ("prometheus", "alertmanager", "grafana")


@contextmanager
def behind_proxies(folder, make_prometheus, make_alertmanager, fault=None):
    with ExitStack() as stack:
        stage = stack.enter_context(running_shop(folder, make_prometheus, make_alertmanager, group_wait="1s"))
        grafana = stack.enter_context(GrafanaStandIn())
        ports = (stage.prometheus.port, stage.alertmanager.port, grafana.port)
        proxies = {
            name: stack.enter_context(FaultyProxy(port, fault))
            for name, port in zip(SERVERS, ports, strict=True)
        }
        config = {name: {"timeout": "2s", "bearer_token": TOKEN} for name in SERVERS}
        flags = itertools.chain.from_iterable((f"--{name}", proxy.url) for name, proxy in proxies.items())
        service = stack.enter_context(Service(folder / "foreshock", *flags, config=config))
        yield SimpleNamespace(stage=stage, grafana=grafana, proxies=proxies, service=service)
        assert "Traceback" not in service.log
        assert TOKEN not in service.log


def troubled(service):
    """The servers that /api/v1/status complains of."""
    text = " ".join(service.get("/api/v1/status")["problems"].values()).lower()
    return {name for name in SERVERS if name in text}


def test_it_starts_while_everything_is_down_and_catches_up(tmp_path, make_prometheus, make_alertmanager):
    with behind_proxies(tmp_path, make_prometheus, make_alertmanager, "down") as rig:
        wait_for(lambda: troubled(rig.service) == set(SERVERS), "all three to be reported")
        rig.stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        assert (
            "foreshock_cause"
            not in wait_for(lambda: rig.stage.pager.alerts(ALERT), "the page")[0]["annotations"]
        )

        rig.proxies["prometheus"].fail(None)
        rig.proxies["alertmanager"].fail(None)
        wait_for(lambda: has_cause(rig.stage.alertmanager, ALERT), "the cause, without Grafana")
        rig.proxies["grafana"].fail(None)
        wait_for(lambda: rig.grafana.annotations, "the annotations")
        wait_for(lambda: not troubled(rig.service), "all to be well")
        (incident,) = rig.service.incidents()
        assert incident["cause"].startswith("orders-db: ")


def test_a_full_disk_stops_no_enrichment_and_loses_nothing(tmp_path, make_prometheus, make_alertmanager):
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, history=200) as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        second = subprocess.run(service.command, capture_output=True, text=True, timeout=120, check=False)
        assert (second.returncode, second.stderr.count("\n")) == (2, 1)
        assert "Another Foreshock is using" in second.stderr

        process = psutil.Process(service.wait_until_watching().process.pid)
        usual = process.rlimit(resource.RLIMIT_FSIZE)
        # Every write to a file now fails, as on a full disk.
        process.rlimit(resource.RLIMIT_FSIZE, (1, usual[1]))
        send_alert(stage.alertmanager, "WhileFull", service="cart")
        wait_for(lambda: has_cause(stage.alertmanager, "WhileFull"), "the cause")
        problem = wait_for(lambda: service.get("/api/v1/status")["problems"].get("store"), "the message")
        assert "the disk is full" in problem

        process.rlimit(resource.RLIMIT_FSIZE, usual)
        service.stop()
        assert service.process.returncode == 0
        stage.alertmanager.kill()
        assert [incident["title"] for incident in service.start().incidents()] == ["WhileFull"]


@pytest.mark.soak
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("server", SERVERS)
def test_each_fault_of_a_server_is_reported_and_made_up_for(
    tmp_path, make_prometheus, make_alertmanager, server
):
    with behind_proxies(tmp_path, make_prometheus, make_alertmanager) as rig:
        service, alertmanager, slowest = rig.service.wait_until_watching(), rig.stage.alertmanager, 0.0
        # While this incident goes on, there is always something to write to Grafana.
        rig.stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        wait_for(lambda: rig.grafana.annotations, "the first annotation")
        for fault in (*FAULTS, "restart"):
            real = {"prometheus": rig.stage.prometheus, "alertmanager": alertmanager, "grafana": rig.grafana}[
                server
            ]
            name = f"During{fault}"
            if fault == "restart":
                real.stop()
            else:
                rig.proxies[server].fail(fault)
                send_alert(alertmanager, name, service="checkout")
            wait_for(lambda: service.get("/api/v1/status")["problems"], f"{fault} to be reported", 120)
            assert service.get("/readyz") == {"status": "ok"}
            if server == "grafana" and fault != "restart":
                wait_for(lambda name=name: has_cause(alertmanager, name), "the cause, without Grafana")

            if fault == "restart":
                real.start()
                send_alert(alertmanager, name, service="checkout")
            rig.proxies[server].fail(None)
            healed = time.monotonic()
            wait_for(lambda name=name: has_cause(alertmanager, name), f"the cause after {fault}")
            wait_for(lambda: not service.get("/api/v1/status")["problems"], f"recovery from {fault}")
            slowest = max(slowest, time.monotonic() - healed)
        assert len(service.incidents()) == 1
    print(f"\n{server}: caught up within {slowest:.0f} s of the end of each of {len(FAULTS) + 1} faults")


@pytest.mark.soak
def test_pages_arrive_alike_with_foreshock_running_frozen_killed_or_stopped(
    tmp_path, make_prometheus, make_alertmanager
):
    with (
        running_shop(tmp_path, make_prometheus, make_alertmanager, group_wait="3s") as stage,
        Service(tmp_path / "foreshock", *stage.urls) as service,
    ):
        states = {
            "running": service.wait_until_watching,
            "frozen": lambda: service.process.send_signal(signal.SIGSTOP),
            "thawed": lambda: service.process.send_signal(signal.SIGCONT),
            "killed": service.kill,
            "stopped": lambda: service.start().stop(),
        }
        for state, enter in states.items():
            enter()
            sent = time.time()
            send_alert(stage.alertmanager, state, service="cart")
            wait_for(lambda state=state: stage.pager.alerts(state), f"the page while {state}")
            print(f"\n{state}: paged {stage.pager.pages[-1].received - sent:.2f} s after the alert")
        assert [page.payload["groupLabels"]["alertname"] for page in stage.pager.pages] == list(states)
