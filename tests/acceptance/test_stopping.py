"""SIGTERM while work is under way."""

from plugin.demo.harness.loopback import wait_for
from tests.acceptance.harness import Service
from tests.support.backends import Proxy


def test_a_refresh_that_outlasts_the_drain_is_left_behind(tmp_path, make_prometheus):
    # The request outlasts the 30 s after which the harness kills the service.
    config = {"prometheus": {"timeout": "5m"}}
    with make_prometheus(tmp_path / "prometheus") as prometheus, Proxy(prometheus.url) as proxy:
        proxy.fault = lambda path, _: "hang" if path.endswith("/label/__name__/values") else None
        service = Service(tmp_path / "foreshock", "--prometheus", proxy.url, config=config)
        try:
            service.start(wait=False)
            wait_for(lambda: any(path.endswith("/values") for _, path, _ in proxy.seen), "the refresh")
            service.stop()
        finally:
            service.kill()

    assert service.process.returncode == 0
    assert service.log.endswith("INFO Stopped.\n")
