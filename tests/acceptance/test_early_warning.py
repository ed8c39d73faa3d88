"""Train, restart, and warn of a leak before its threshold alert, on real servers."""

import time

from plugin.demo.harness.loopback import wait_for
from plugin.demo.leak import CONFIG, LEAKING, show_warning, wait_for_predictor
from plugin.demo.shop import Fault
from tests.acceptance.harness import Service, running_shop

WARNING = "ForeshockEarlyWarning"
# The leak starts from 140 MB and gets here in a minute.
RULE = {"alert": "MemoryHigh", "expr": f'process_resident_memory_bytes{{service="{LEAKING}"}} > 230e6'}


def test_a_restarted_service_warns_of_a_leak_before_its_threshold_alert(
    tmp_path, make_prometheus, make_alertmanager
):
    # So short a history gets the baseline, which spares starting JAX. Other tests train the forecaster.
    config = {"predict": {**CONFIG["predict"], "lead": "8s", "send_alerts": True}}
    with running_shop(
        tmp_path, make_prometheus, make_alertmanager, rules=[RULE], group_wait="0s", history=170
    ) as stage:
        with Service(tmp_path / "foreshock", *stage.urls, config=config) as service:
            trained = wait_for_predictor(service)
            file = service.data / "predictor.zip"
            wait_for(file.exists, "the model file")

        with Service(tmp_path / "foreshock", *stage.urls, config=config) as service:
            assert service.metric("foreshock_predictor_trained_timestamp_seconds") == trained
            began = time.time()
            line = show_warning(stage, service, print)
            warning = wait_for(
                lambda: [one for one in stage.pager.alerts(WARNING) if one["labels"]["component"] == LEAKING],
                "the warning's alert",
            )[0]

            assert line.startswith(f"Early warning. {LEAKING}: memory rose from 13")
            assert service.metric("foreshock_prediction_score") >= 1
            assert service.metric("foreshock_prediction_warning", component=LEAKING) >= 1
            labels = {"alertname": WARNING, "component": LEAKING, "foreshock": "warning", "severity": "info"}
            assert warning["labels"] == labels
            assert not stage.pager.alerts("MemoryHigh"), f"warned only after {time.time() - began:.0f} s"
            assert not service.incidents()
            assert "RuntimeWarning" not in service.log
            assert service.log.count("Trained a ") == 1

            # Hurried along, to show that the rule does fire.
            stage.shop.inject(Fault(LEAKING, "leak", time.time(), strength=50))
            wait_for(lambda: stage.pager.alerts("MemoryHigh"), "the threshold alert")
