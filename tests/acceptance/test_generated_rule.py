"""From an incident to an installed rule, which a real Prometheus fires only when the fault returns."""

import time

import numpy as np
import pytest
import requests

from connectors.promql import selector
from plugin.config import Settings
from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault, latency_rule
from plugin.signals.prometheus.connect import connect_prometheus
from tests.acceptance.harness import Service, running_shop
from tests.alert_rules.promtool_kit import run_promtool

# Prometheus evaluates between our steps, and not in phase with its scrapes. The rest is for a busy machine.
TOLERANCE = 3


@pytest.mark.prometheus_only("it installs a rule file and reloads Prometheus")
def test_a_generated_rule_is_quiet_until_the_fault_returns(
    tmp_path, make_prometheus, make_alertmanager, promtool
):
    directory = tmp_path / "rules"
    directory.mkdir()
    alert = latency_rule("CheckoutSlow", "checkout", "2s")
    alert["expr"] = alert["expr"].replace("[10s]", "[4s]")
    config = {"explain": {"rules_directory": str(directory)}, "incidents": {"close_after": 1}}
    with (
        running_shop(
            tmp_path, make_prometheus, make_alertmanager, rules=[alert], rule_files=[f"{directory}/*.yml"]
        ) as stage,
        Service(tmp_path / "foreshock", *stage.urls, config=config) as service,
    ):
        prometheus = connect_prometheus(Settings(), stage.prometheus.url)
        service.wait_until_watching()
        fault = stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        wait_for(service.incidents, "the first incident")
        fault.end = time.time() + 6
        (rule,) = wait_for(
            lambda: [one for one in service.get("/api/v1/rules")["rules"] if one["installed"]],
            "an installed rule",
        )
        name, explanation = rule["name"], rule["explanation"]
        assert explanation["conditions"][0]["component"] == "orders-db"
        assert explanation["backtest"]["cleared_at"] > explanation["backtest"]["fired_at"]

        # Over the whole history, Prometheus has a result for the expression only during the fault.
        tested = explanation["backtest"]
        history = prometheus.query_range(explanation["promql"], tested["start"], tested["end"], 1)
        active = history.times[~np.isnan(history.values).all(axis=0)]
        assert (tested["other_firings"], tested["end"] - tested["start"] > 550) == (0, True)
        assert active[0] + explanation["rule"]["for"] == pytest.approx(tested["fired_at"], abs=1)
        assert active[0] >= fault.start

        def alerts(since):
            series = selector("ALERTS", {"alertname": name, "alertstate": "firing"})
            return prometheus.raw(series, time.time(), time.time() - since)

        def evaluations():
            groups = requests.get(f"{stage.prometheus.url}/api/v1/rules", timeout=30).json()["data"]["groups"]
            return [
                one
                for group in groups
                for one in group["rules"]
                if one["name"] == name and one["health"] == "ok"
            ]

        assert wait_for(evaluations, "the rule's first evaluation")[0]["state"] == "inactive"
        assert not alerts(fault.start)
        again = stage.shop.inject(Fault("orders-db", "cpu", time.time()))
        ((labels, samples),) = wait_for(lambda: alerts(again.start), "the generated rule to fire")
        assert (labels["severity"], labels["team"]) == ("info", "shop")

        (second,) = wait_for(lambda: service.incidents("open"), "the second incident")
        retested = service.post(f"/api/v1/incidents/{second['id']}/explanation").json()
        assert retested["backtest"]["fired_at"] == pytest.approx(samples[0][0], abs=TOLERANCE)
        assert [rule["name"] for rule in service.get("/api/v1/rules")["rules"]] == [name]

        (file,) = directory.iterdir()
        test = requests.get(f"{service.url}/api/v1/rules/{name}/test", timeout=30).text
        assert not run_promtool(
            promtool, tmp_path, {file.name: file.read_text(), "t": test}, "test", "rules", "t"
        )
