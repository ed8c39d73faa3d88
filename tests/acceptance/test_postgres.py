"""A held table lock in a real PostgreSQL, seen through its real exporter, with only the URLs set."""

import contextlib

import pytest
import requests

from benchmarks.lab import programs
from benchmarks.lab.databases import Postgres
from benchmarks.lab.processes import scratch_folder
from benchmarks.lab.service.control import Service as Application
from benchmarks.lab.stacks.stack import job
from benchmarks.lab.traffic import users
from plugin.demo.harness.loopback import HOST, Pager, free_port, wait_for
from plugin.demo.harness.programs import MissingProgramError
from plugin.demo.harness.servers import paging
from tests.acceptance.harness import Service
from tests.conftest import unavailable

BUCKETS = "sum by (job, le) (rate(http_request_duration_seconds_bucket[6s]))"
SLOW = {"alert": "ShopSlow", "expr": f"histogram_quantile(0.9, {BUCKETS}) > 0.9", "for": "6s"}
HEALTHY_SCRAPES = 45


@pytest.fixture
def running():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def database(running):
    try:
        programs.find("postgres")
        programs.find("postgres-exporter")
    except MissingProgramError as error:
        unavailable(str(error))
    folder = running.enter_context(scratch_folder())
    database = running.enter_context(Postgres(folder / "postgres", HOST, "shop", free_port()))
    database.execute("CREATE TABLE orders (item int)")
    return database


def test_the_first_page_of_a_table_lock_names_postgres(
    tmp_path, running, database, make_prometheus, make_alertmanager
):
    enter = running.enter_context
    exporter = enter(database.exporter(f"{HOST}:{free_port()}"))
    routes = {"/order": [["query", "INSERT INTO orders VALUES ({row})"]]}
    config = {"version": "1.0.0", "telemetry": "prometheus", "database": database.client, "routes": routes}
    shop = enter(Application(tmp_path, "shop", HOST, free_port(), **config))
    enter(users(shop.address, {"/order": 6}, seed=1))
    pager = enter(Pager())
    alertmanager = enter(make_alertmanager(tmp_path / "am", paging(pager.url, "12s")))
    jobs = [job("shop", shop.address), job("postgres", exporter.address)]
    options = {"scrape_configs": jobs, "rules": [SLOW], "alertmanagers": [alertmanager.address]}
    prometheus = enter(make_prometheus(tmp_path / "prometheus", **options))

    def has_history():
        query = {"query": f"count_over_time(pg_up[10m]) >= {HEALTHY_SCRAPES}"}
        return requests.get(f"{prometheus.url}/api/v1/query", query, timeout=30).json()["data"]["result"]

    urls = "--prometheus", prometheus.url, "--alertmanager", alertmanager.url
    with Service(tmp_path / "foreshock", *urls):
        wait_for(has_history, "some healthy history", 150, every=1)
        with database.session("BEGIN", "LOCK TABLE orders"):
            first = wait_for(lambda: pager.alerts("ShopSlow"), "the page")[0]

        cause = first["annotations"]["foreshock_cause"]
        assert cause.startswith(f"postgres/{exporter.address}: "), first["annotations"]
