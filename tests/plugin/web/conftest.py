from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from plugin.config import Settings
from plugin.demo.harness.loopback import free_port
from plugin.service.runtime import opened
from plugin.web.app import create_app


@pytest.fixture
def serving(tmp_path):
    """`serving(**settings)` gives a client and its runtime. No task runs, and Prometheus is down."""
    with ExitStack() as stack:

        def serve(**settings):
            prometheus = {"url": f"http://127.0.0.1:{free_port()}"}
            runtime = stack.enter_context(
                opened(Settings(data=tmp_path / "data", prometheus=prometheus, **settings))
            )
            return TestClient(create_app(runtime), base_url="http://127.0.0.1:9797"), runtime

        yield serve
