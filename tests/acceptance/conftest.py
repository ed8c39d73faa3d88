import functools

import pytest

from tests.support.victoria import VictoriaStack


@pytest.fixture
def make_prometheus(request, make_prometheus, stack, program):
    """Under `make test STACK=victoriametrics`, that server and vmalert stand where Prometheus does."""
    if stack != "victoriametrics":
        return make_prometheus
    if marker := request.node.get_closest_marker("prometheus_only"):
        pytest.skip(marker.args[0])
    return functools.partial(VictoriaStack, program("victoria-metrics"))
