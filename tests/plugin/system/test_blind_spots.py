import numpy as np
import pytest

from tests.support.systems import FAULT, observed, signal_of, step

REDIS = 'job="redis",instance="kv:9121"'
SILENT = {f"up{{{REDIS}}}": step(1, 0), f"redis_connected_clients{{{REDIS}}}": step(9, None)}
SLOW_WEB = {'http_latency_seconds{job="web",instance="web:80"}': step(0.1, 2)}
GROUP = 'job="procs",instance="kv:9256",groupname="redis"'


def is_blind(found, part):
    unknown = found.frame.unknown[found.frame.row_of[signal_of(found, part).id]]
    assert not unknown[FAULT - 10 : FAULT].any()
    assert unknown[FAULT:].all() == unknown[FAULT:].any() == any("blind spot" in n for n in found.frame.notes)
    return bool(unknown[FAULT])


@pytest.mark.parametrize(
    ("others", "blind"),
    [
        ({}, True),
        (SLOW_WEB, True),
        ({f"scrape_duration_seconds{{{REDIS}}}": step(0.01, 10)}, True),
        ({f"scrape_duration_seconds{{{REDIS}}}": step(0.01, 10), **SLOW_WEB}, False),
        ({f"namedprocess_namegroup_cpu_seconds_total{{{GROUP}}}": step(0.2, 0), **SLOW_WEB}, False),
        ({f"namedprocess_namegroup_cpu_seconds_total{{{GROUP}}}": 0.2, **SLOW_WEB}, True),
        ({'cache_client_latency_seconds{job="web",instance="web:80",target="redis"}': step(0.001, 1)}, False),
    ],
)
def test_a_silent_exporter_is_a_blind_spot_unless_its_subject_is_unwell(others, blind):
    found = observed({**SILENT, 'load{job="web",instance="web:80"}': 1, **others})
    assert is_blind(found, "connected_clients") == signal_of(found, "up{").meaning.reporter == blind


@pytest.mark.parametrize(
    "series",
    [
        {'up{job="pg",instance="db:9187"}': 1, 'pg_up{job="pg",instance="db:9187"}': step(1, 0)},
        {'up{job="api",instance="a:80"}': step(1, 0)},
    ],
)
def test_a_database_or_an_application_that_is_down_is_an_outage(series):
    target = next(iter(series)).removeprefix("up")
    found = observed({**series, f"open_carts{target}": step(9, None), **SLOW_WEB})
    assert not is_blind(found, "open_carts")
    fallen = np.flatnonzero(found.frame.values[:, -1] == 0)
    assert [found.frame.signals[row].meaning.reporter for row in fallen] == [False]


@pytest.mark.parametrize("neighbour", [1, 0])
def test_a_machine_is_down_only_if_nothing_on_it_answers(neighbour):
    series = {
        'up{job="node",instance="h1:9100"}': step(1, 0),
        'node_load1{job="node",instance="h1:9100"}': step(2, None),
        'up{job="api",instance="h1:80"}': step(1, neighbour),
    }
    assert is_blind(observed(series | SLOW_WEB), "node_load1") == bool(neighbour)


@pytest.mark.parametrize(
    ("target", "series"),
    [
        ('job="relay",instance="r:80"', 'open_carts{job="relay",instance="r:80",exported_job="api"}'),
        ('job="otel-collector",instance="r:80"', 'open_carts{job="api",instance="a1"}'),
    ],
)
def test_what_a_dead_collector_passed_on_is_unknown(target, series):
    assert is_blind(
        observed({f"up{{{target}}}": step(1, 0), series: step(9, None), **SLOW_WEB}), "open_carts"
    )
