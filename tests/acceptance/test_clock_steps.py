"""The real service, whose own idea of the time steps while Prometheus's does not."""

import time

import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from tests.acceptance.harness import Service, running_shop

# Only this one process is misled: `time.time` adds the seconds that a file holds.
WITH_OFFSET = """
import pathlib, runpy, sys, time
offset, true_time = pathlib.Path(sys.argv.pop(1)), time.time
time.time = lambda: true_time() + float(offset.read_text() or 0)
runpy.run_module("plugin", run_name="__main__")
"""


@pytest.mark.soak
@pytest.mark.parametrize("steps", [(600, 0), (600, -600)], ids=["forward and back", "left behind"])
def test_a_fault_is_named_after_the_clock_has_stepped(tmp_path, make_prometheus, make_alertmanager, steps):
    offset = tmp_path / "offset"
    offset.write_text("0")
    with running_shop(tmp_path, make_prometheus, make_alertmanager, group_wait="10s") as stage:
        service = Service(tmp_path / "foreshock", *stage.urls)
        service.command[2:4] = ["-c", WITH_OFFSET, str(offset)]

        def reported_skew():
            return service.get("/api/v1/status")["problems"].get("clock", "")

        def refreshes():
            return service.metric("foreshock_prometheus_queries_total")

        with service:
            service.wait_until_watching()
            for seconds in steps:
                offset.write_text(str(seconds))
                before = refreshes()
                wait_for(lambda before=before: refreshes() > before, "a refresh")
                word = "ahead of" if seconds > 0 else "behind"
                assert f"10m {word} Prometheus's" in reported_skew() if seconds else not reported_skew()
            stage.shop.inject(Fault("orders-db", "cpu", time.time()))
            page = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]
            assert "orders-db" in page["annotations"]["foreshock_cause"]
