import pytest

from connectors.alertmanager import Alertmanager
from connectors.endpoint import Endpoint
from plugin.service.checks import wait_advice


@pytest.mark.parametrize(
    ("wait", "intervals", "ending"),
    [
        (3, [15], "lack its cause. Allow 10s or more."),
        (30, [15, 60], "may page without its cause. Set group_wait to 25s to avoid that."),
        (10, [10], "Set group_wait to 15s to avoid that."),
    ],
)
def test_a_wait_that_is_short_or_in_step_with_the_rules_is_pointed_out(wait, intervals, ending):
    assert wait_advice(wait, intervals).endswith(ending)


@pytest.mark.parametrize(("wait", "intervals"), [(25, [15, 30]), (30, [1, 60]), (30, [0]), (30, [])])
def test_other_waits_need_no_word(wait, intervals):
    assert wait_advice(wait, intervals) == ""


def test_the_waits_of_all_routes_are_read_with_the_roots_default_first(tmp_path, make_alertmanager):
    routes = [
        {"group_wait": "2s"},
        {"receiver": "nobody", "routes": [{"continue": True, "group_wait": "1m"}]},
    ]
    config = {"route": {"receiver": "nobody", "routes": routes}, "receivers": [{"name": "nobody"}]}
    with make_alertmanager(tmp_path, config) as server:
        assert Alertmanager(Endpoint("Alertmanager", server.url)).status().group_waits == (30, 2, 60)
