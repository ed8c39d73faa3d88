import pytest

from connectors.units import Unit, unit_in_name, unit_of


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("latency_ms", "milliseconds"),
        ("http_request_duration_seconds_bucket", "seconds"),
        ("sent_bytes_total", "bytes"),
        ("Memory (MiB)", "MiB"),
        ("heapUsedMb", "MB"),
        ("CPU %", "percent"),
        ("net_bytes_per_second", "bytes per second"),
        ("net_bytes_sec", "bytes per second"),
        ("requests_per_s", "per second"),
        ("api_qps", "per second"),
        ("latency_min", None),
        ("orders_per_day", None),
        ("items", None),
        ("", None),
    ],
)
def test_the_unit_that_ends_a_name(name, unit):
    assert unit_in_name(name) == (unit and unit_of(unit))


def test_a_spelling_has_one_size():
    assert unit_of("mb") == unit_of("MB") == unit_in_name("memory_mb") == Unit("MB", "bytes", 1e6)
    assert unit_of("MiB per second") == Unit("MiB per second", "bytes per second", 2**20)
    assert unit_of("furlongs") is None
