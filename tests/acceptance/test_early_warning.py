"""Train, restart, and warn of a leak before its threshold alert, on real servers."""

import time

from plugin.demo.harness.loopback import wait_for
from plugin.demo.leak import CONFIG, LEAKING, show_warning, wait_for_predictor
from plugin.demo.shop import Fault
from tests.acceptance.harness import Service, held, running_shop

WARNING = "ForeshockEarlyWarning"
TRAINED = "foreshock_predictor_trained_timestamp_seconds"
HISTORY = 170


def memory_rule(seconds):
    """It fires after that many seconds of the leak, which starts from 140 MB."""
    limit = 140e6 + 1.5e6 * seconds
    return {"alert": "MemoryHigh", "expr": f'process_resident_memory_bytes{{service="{LEAKING}"}} > {limit}'}


def test_a_restarted_service_warns_of_a_leak_before_its_threshold_alert(
    tmp_path, make_prometheus, make_alertmanager, stack
):
    # The model reads only final points, and there they are a minute old.
    lag = 60 if stack == "victoriametrics" else 0
    rules = [memory_rule(60 + lag)]
    # So short a history gets the baseline, which spares starting JAX. Other tests train the forecaster.
    config = {"predict": {**CONFIG["predict"], "lead": "8s", "send_alerts": True}}
    with running_shop(
        tmp_path, make_prometheus, make_alertmanager, rules=rules, group_wait="0s", history=HISTORY + lag
    ) as stage:
        with Service(tmp_path / "foreshock", *stage.urls, config=config) as service:
            trained = wait_for_predictor(service)
            file = service.data / "predictor.zip"
            wait_for(file.exists, "the model file")

        with Service(tmp_path / "foreshock", *stage.urls, config=config) as service:
            assert service.metric(TRAINED) == trained
            began = time.time()
            line = show_warning(stage, service, print)
            # Not from the pager: CONFIG allows false warnings, and after one the group waits five minutes.
            warning = wait_for(
                lambda: [a for a in held(stage.alertmanager, WARNING) if a["labels"]["component"] == LEAKING],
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
            # The restart brings no training. The next is due once history has grown by half.
            assert service.log.count("Trained a ") == 1 or service.metric(TRAINED) >= trained + HISTORY / 2

            # Hurried along, to show that the rule does fire.
            stage.shop.inject(Fault(LEAKING, "leak", time.time(), strength=50))
            wait_for(lambda: stage.pager.alerts("MemoryHigh"), "the threshold alert")
