"""The service with a real Dask cluster, which then hangs."""

import signal
import time

import pytest

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import ALERT
from tests.acceptance.harness import Service, running_shop
from tests.support.dask import Scheduler, Worker

pytestmark = pytest.mark.soak


def test_the_graph_is_learnt_on_a_worker_and_a_hung_scheduler_costs_no_page_its_cause(
    tmp_path, make_prometheus, make_alertmanager
):
    distributed = pytest.importorskip("distributed")
    with (
        Scheduler(tmp_path / "scheduler") as scheduler,
        Worker(tmp_path / "worker", scheduler),
        distributed.Client(scheduler.tcp, set_as_default=False) as client,
        running_shop(tmp_path, make_prometheus, make_alertmanager) as stage,
    ):
        client.wait_for_workers(1, 60)
        config = {"compute": {"scheduler": scheduler.tcp}}
        with Service(tmp_path / "foreshock", *stage.urls, config=config) as service:
            service.wait_until_watching()
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            assert "Dask" not in service.log
            client.close()

            scheduler.process.send_signal(signal.SIGSTOP)
            stage.shop.inject(Fault("orders-db", "cpu", time.time()))
            first = wait_for(lambda: stage.pager.alerts(ALERT), "the page")[0]
            assert first["annotations"]["foreshock_cause"].startswith("orders-db: ")
            problem = wait_for(lambda: service.get("/api/v1/status")["problems"].get("dask"), "the problem")
            assert problem.endswith("so the work is done here.")

            scheduler.process.send_signal(signal.SIGCONT)
            wait_for(lambda: "dask: works again" in service.log, "the recovery")
            service.stop()
            assert service.process.returncode == 0
            assert "Traceback" not in service.log
