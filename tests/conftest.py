"""Fixtures and settings that every test shares."""

import contextlib
import functools
import os

import pytest
from hypothesis import HealthCheck, settings

from plugin.demo.harness.programs import MissingProgramError, find_program
from plugin.demo.harness.servers import AlertmanagerServer, PrometheusServer
from tests.support.grafana_data import GrafanaData

# Tests run in several processes; a thread pool in each would only fight for the same cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Spreads the acceptance files among the others, so that they wait for servers while others compute."""
    place = {}
    for index, item in enumerate(items):
        place.setdefault(item.path, index)
    waiting = [path for path in place if path.parent.name == "acceptance"]
    place |= {path: n * len(items) / len(waiting) for n, path in enumerate(waiting)}
    items.sort(key=lambda item: (place[item.path], item.path))


def unavailable(reason):
    """Skips a test whose program cannot be had; CI must have them all."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def stack():
    """The servers under test, set by `make test STACK=`: default, current or victoriametrics."""
    name = os.environ.get("STACK") or "default"
    assert name in ("default", "current", "victoriametrics"), f"unknown STACK {name!r}"
    return name


@pytest.fixture(scope="session")
def suite(stack):
    """Pass it to the servers of plugin.demo.harness.servers. Debian sid has Prometheus 3."""
    return "sid" if stack == "current" else ""


@pytest.fixture(scope="session")
def program(suite):
    """`program("promtool")` is its path. The test skips, or fails in CI, where it cannot be had."""

    def find(name, suite=suite):
        try:
            return find_program(name, suite=suite)
        except MissingProgramError as error:
            return unavailable(str(error))

    return find


@pytest.fixture(scope="session")
def promtool(program):
    return program("promtool")


@pytest.fixture(scope="session")
def make_prometheus(program, suite, promtool):
    """`with make_prometheus(folder, ...).backfill(histories) as server:`"""
    program("prometheus")
    return functools.partial(PrometheusServer, suite=suite)


@pytest.fixture(scope="session")
def make_alertmanager(program, suite):
    program("alertmanager")
    return functools.partial(AlertmanagerServer, suite=suite)


@pytest.fixture(scope="session")
def grafana_data():
    """Grafana's own code for a panel's transformations. Without Node, the test skips, or fails in CI."""
    try:
        with GrafanaData() as running:
            yield running
    except MissingProgramError as error:
        unavailable(str(error))


@pytest.fixture(scope="session")
def postgres():
    """`postgres.new_database()` is a URL. The test skips, or fails in CI, without PostgreSQL."""
    try:
        import psycopg  # noqa: F401

        from tests.support.postgres import running_postgres

        with running_postgres() as server:
            yield server
    except ImportError:
        unavailable("psycopg is missing; install the `postgresql` extra.")
    except MissingProgramError as error:
        unavailable(str(error))


@pytest.fixture
def pair(postgres):
    """A leader and a standby on a new database."""
    from tests.support.postgres import Pair

    with contextlib.closing(Pair(postgres.new_database())) as instances:
        yield instances
