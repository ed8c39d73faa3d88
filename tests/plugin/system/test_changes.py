import pytest

from tests.support.systems import FAULT, POINTS, START, STEP, observed, step

API = 'job="api",instance="a:80"'
OLD, NEW = "api-7d9f8c6b5", "api-5c6b7d8f9"


def changes(series):
    found = observed({f"load{{{API}}}": 1, **series}).system.changes
    return [(c.kind, (c.at - START) / STEP, c.before, c.after, c.replica) for c in found]


def pod(name):
    return f'container_threads{{namespace="shop",pod="{name}"}}'


def test_a_new_version_is_one_deploy_though_the_process_restarts():
    series = {
        f'app_build_info{{{API},version="1.4"}}': step(1, None),
        f'app_build_info{{{API},version="1.5"}}': step(None, 1),
        f"process_start_time_seconds{{{API}}}": step(1e9, START),
    }
    assert changes(series) == [("deploy", 0, "1.4", "1.5", "")]


def test_a_rollback_is_a_deploy_and_a_return_after_a_gap_is_none():
    away = [1] * FAULT + [None] * 3 + [1] * (POINTS - FAULT - 3)
    old = {f'app_build_info{{{API},version="1.4"}}': away}
    new = {f'app_build_info{{{API},version="1.5"}}': [None if value else 1 for value in away]}
    assert changes(old | new) == [("deploy", 0, "1.4", "1.5", ""), ("deploy", 3, "1.5", "1.4", "")]
    assert changes(old) == []


def test_a_new_replicaset_is_a_deploy_and_a_canary_names_its_pod():
    new = {pod(f"{NEW}-b2x4z"): step(None, 1)}
    assert changes({pod(f"{OLD}-x2x4z"): step(1, None), **new}) == [("deploy", 0, OLD, NEW, "")]
    assert changes({pod(f"{OLD}-x2x4z"): 1, **new}) == [("deploy", 0, OLD, NEW, f"{NEW}-b2x4z")]


def test_the_runs_of_a_cronjob_are_no_deploys():
    assert changes({pod("b-29032380-k7x2q"): step(1, None), pod("b-29032385-z7x2q"): step(None, 1)}) == []


def test_scaling_is_no_deploy_though_it_raises_the_generation():
    about = 'namespace="shop",deployment="api"'
    generation = {f"kube_deployment_metadata_generation{{{about}}}": step(7, 8)}
    assert changes(generation) == [("deploy", 0, "7", "8", "")]
    scaled = {f"kube_deployment_spec_replicas{{{about}}}": step(3, 1)}
    assert changes(generation | scaled) == [("scaling", 0, "3", "1", "")]


@pytest.mark.parametrize(
    ("series", "change"),
    [
        ({f"process_start_time_seconds{{{API}}}": step(1e9, START)}, ("restart", 0, "", "", "")),
        ({'redis_memory_max_bytes{service="kv"}': step(6400, 100)}, ("reload", 0, "6400", "100", "")),
    ],
)
def test_restarts_and_settings_are_changes(series, change):
    assert changes(series) == [change]


JOB = 'kube_pod_status_phase{{namespace="shop",pod="api-2903238{}-k7x2q",phase="{}"}}'
CORDON = 'kube_node_spec_unschedulable{node="n1"}'
READY = 'kube_node_status_condition{node="n1",condition="Ready",status="true"}'


@pytest.mark.parametrize(
    ("series", "ended"),
    [
        ({JOB.format(0, "Succeeded"): step(0, 1), JOB.format(0, "Running"): step(1, 0)}, {"shop/api"}),
        ({JOB.format(0, "Succeeded"): 1, JOB.format(5, "Failed"): step(None, 1)}, set()),
        ({'kube_deployment_spec_replicas{namespace="shop",deployment="api"}': step(2, 0)}, {"shop/api"}),
        ({CORDON: step(0, 1, FAULT - 5), READY: step(1, 0)}, {"node/n1"}),
        ({CORDON: step(0, 1, FAULT + 5), READY: step(1, 0)}, set()),
    ],
)
def test_only_what_ended_on_purpose_is_a_planned_end(series, ended):
    assert observed(series).system.planned_ends == ended


@pytest.mark.parametrize(("second", "replica"), [("1.5", ""), ("1.4", "a:80")])
def test_a_deploy_names_its_replica_unless_all_have_it(second, replica):
    info = 'app_build_info{{service="api",job="api",instance="{}:80",version="{}"}}'.format
    series = {
        info("a", "1.4"): step(1, None),
        info("a", "1.5"): step(None, 1),
        info("b", "1.4"): step(1, None),
    }
    series[info("b", second)] = step(None if second == "1.5" else 1, 1)
    assert changes(series) == [("deploy", 0, "1.4", "1.5", replica)]
