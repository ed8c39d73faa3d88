"""What only the other series, or the values, can tell: on files and on a real server."""

import csv
import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.frame import Signal
from plugin.catalog import load
from plugin.cli.signals import signals
from plugin.config import Settings
from plugin.service.checks import run_checks
from plugin.signals.files.source import observe_files
from plugin.signals.prometheus.source import observe_server
from tests.support import files
from tests.support.backends import T, backend, counter, gauge

STEPS = np.arange(120)
TIMES = T - 1500.0 + 15 * STEPS
LATE = STEPS >= 105
PG = '{job="pg",instance="db:9187"}'


def write(path, columns):
    with path.open("w", newline="") as stream:
        values = (np.broadcast_to(column, len(TIMES)) for column in columns.values())
        csv.writer(stream).writerows([("time", *columns), *zip(TIMES, *values, strict=True)])
    return str(path)


def read(tmp_path, columns):
    """Each signal and its values, by metric."""
    frame = observe_files([write(tmp_path / "in.csv", columns)], Settings()).frame
    return {signal.name: (signal, values) for signal, values in zip(frame.signals, frame.values, strict=True)}


def test_a_resource_gets_the_limit_of_its_own_target(tmp_path):
    found = read(
        tmp_path,
        {
            'pg_settings_max_connections{job="pg",instance="other:9187"}': 500,
            f"pg_settings_max_connections{PG}": 100,
            'pg_stat_database_numbackends{job="pg",instance="db:9187",datname="shop"}': 97,
            'redis_memory_used_bytes{job="redis"}': 5e6,
            'redis_memory_max_bytes{job="redis"}': 0,
            'mail_pool_in_use{job="mail"}': 3,
            'mail_pool_size{job="mail"}': 8,
            'heap_usage{job="mail"}': 4e8,
            'heap_limit{job="mail"}': 512,
            'disk_used_percent{job="mail"}': 40,
        },
    )
    limits = {name: signal.meaning.limit for name, (signal, _) in found.items() if signal.meaning.limit}
    assert limits == {"pg_stat_database_numbackends": 100, "mail_pool_in_use": 8, "disk_used_percent": 100}


@pytest.mark.parametrize(("entry", "limit"), [("{name: senders}", 8), ("{limit: mail_licences}", 2)])
def test_a_users_entry_keeps_the_guessed_limit_unless_it_gives_one(tmp_path, entry, limit):
    (tmp_path / "own.yml").write_text(f"metrics: {{mail_pool_in_use: {entry}}}")
    values = {"mail_pool_in_use": 3, "mail_pool_size": 8, "mail_licences": 2}
    source = write(tmp_path / "in.csv", {f'{name}{{job="mail"}}': value for name, value in values.items()})
    frame = observe_files([source], Settings(signals={"catalog": [str(tmp_path / "own.yml")]})).frame
    assert [s.meaning.limit for s in frame.signals if s.name == "mail_pool_in_use"] == [limit]


def test_an_exporters_own_process_is_told_from_what_it_reports(tmp_path):
    columns = {
        f"pg_up{PG}": False,
        f"up{PG}": True,
        f"process_resident_memory_bytes{PG}": True,
        'up{job="kube-state-metrics"}': True,
        'namedprocess_namegroup_num_procs{job="procs",groupname="redis_exporter"}': True,
        'namedprocess_namegroup_num_procs{job="procs",groupname="redis-server"}': False,
        'node_load1{job="node-exporter",instance="a"}': False,
        'up{job="node-exporter",instance="a"}': False,
        'up{job="invoice-exporter"}': False,
        'requests_per_second{job="invoice-exporter"}': False,
    }
    frame = observe_files([write(tmp_path / "in.csv", dict.fromkeys(columns, 1))], Settings()).frame
    assert {signal.id: signal.meaning.reporter for signal in frame.signals} == columns


def test_the_values_tell_counters_and_peaks_from_leaks(tmp_path):
    found = read(
        tmp_path,
        {
            'widgets_made{job="a"}': 1000 + np.cumsum(np.where(LATE, 300, 30)),
            'widest_row{job="a"}': STEPS // 8,
            'stuck_widgets{job="a"}': np.cumsum(LATE),
            'heap_bytes{job="a"}': 1e6 + 4096 * STEPS,
            'queue_depth{job="a"}': STEPS,
        },
    )
    made, rates = found.pop("widgets_made")
    assert (made.derivation, rates[50], rates[-1]) == ("rate", pytest.approx(2), pytest.approx(20))
    assert {name: (s.derivation, s.meaning.topic or s.meaning.kind) for name, (s, _) in found.items()} == {
        "widest_row": ("raw", "bookkeeping"),
        "stuck_widgets": ("raw", "unknown"),
        "heap_bytes": ("raw", "memory"),
        "queue_depth": ("raw", "backlog"),
    }


def test_a_restart_shows_in_an_uptime_or_a_start_time_but_jitter_does_not(tmp_path):
    found = read(
        tmp_path,
        {
            'memcached_uptime_seconds{job="a"}': np.where(LATE, TIMES - TIMES[104], TIMES - T + 9e4),
            'container_start_time_seconds{name="b"}': np.where(LATE, T, T - 9e4),
            'node_boot_time_seconds{job="c"}': T - 9e4 + STEPS % 2,
        },
    )
    assert {signal.meaning.topic for signal, _ in found.values()} == {"restarts"}
    first = {name: np.flatnonzero(values > 0)[:1].tolist() for name, (_, values) in found.items()}
    assert first == {
        "memcached_uptime_seconds": [105],
        "container_start_time_seconds": [105],
        "node_boot_time_seconds": [],
    }


def test_the_legends_of_one_hosts_dashboard_are_no_components(tmp_path):
    panels = {
        "CPU": ("Busy IRQs", "Busy Other", "Idle"),
        "Network Traffic": ("recv eth0", "trans eth0"),
        "Memory by service": ("user", "cache"),
    }
    paths = [
        write(tmp_path / f"{title}-data-as-joinbyfield-2025-01-02 03_04_05.csv", dict.fromkeys(legends, 0.5))
        for title, legends in panels.items()
    ]
    found = {s.id: (s.component, s.meaning.worse) for s in observe_files(paths, Settings()).frame.signals}
    assert found == {
        **dict.fromkeys(("Busy IRQs", "Busy Other"), ("host", 1)),
        **dict.fromkeys(("recv eth0", "trans eth0"), ("host", 0)),
        "Idle": ("host", -1),
        "user": ("user", 1),
        "cache": ("cache", 1),
    }


def test_a_statistic_is_no_component(tmp_path):
    legends = ("db1 CPUUtilization Average", "db1 CPUUtilization Maximum", "DatabaseConnections_Average")
    frame = observe_files([write(tmp_path / "in.csv", dict.fromkeys(legends, 5))], Settings()).frame
    assert [(signal.component, signal.meaning.topic) for signal in frame.signals] == [
        ("db1", "cpu"),
        ("db1", "cpu"),
        ("DatabaseConnections", "connections"),
    ]


def run(*arguments):
    app = typer.Typer()
    app.command()(signals)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_command_shows_each_meaning_with_its_reason_and_the_map(tmp_path):
    call = 'latency_ms{service="web",source_workload="web",destination_workload="api"}'
    path = write(
        tmp_path / "in.csv", {call: 5, 'spool{service="api"}': 2, 'go_memstats_lookups{service="api"}': 1}
    )
    (tmp_path / "own.yml").write_text("metrics: {spool: {topic: backlog, name: unsent mail}}")
    (tmp_path / "settings.yml").write_text(f"signals: {{catalog: {tmp_path / 'own.yml'}}}")

    text = run(path, "--config", tmp_path / "settings.yml").stdout
    assert f"  saturation (backlog): unsent mail, worse when it rises [{tmp_path / 'own.yml'}]\n" in text
    assert "bookkeeping: 1 signal, not analysed (list them with --match)" in text
    assert text.endswith("Map\n  web calls api\n")

    listed = json.loads(run(path, "--match", 'lat.*{service="web"}', "--format", "json").stdout)
    (signal,) = listed.pop("signals")
    assert listed == {"schema": 1, "map": [{"from": "web", "to": "api", "kind": "calls"}]}
    said = [signal[key] for key in ("id", "kind", "worse", "unit", "name", "source")]
    assert said == [call, "latency", "up", "milliseconds", "latency", "its name (latency)"]
    assert isinstance(run(path, "--match", "(").exception, InputError)


@pytest.fixture(scope="module")
def server(tmp_path_factory, stack, program):
    pg, app = {"job": "pg", "instance": "db:9187"}, {"job": "app", "instance": "app:80"}
    histories = [
        *(gauge("up", target, TIMES, 1) for target in (pg, app)),
        gauge("pg_stat_database_numbackends", pg | {"datname": "shop"}, TIMES, np.where(LATE, 97, 12)),
        gauge("pg_settings_max_connections", pg, TIMES, 100),
        *(gauge("pg_locks_count", pg | {"mode": m}, TIMES, 2) for m in ("accesssharelock", "exclusivelock")),
        gauge("mysql_global_status_uptime", pg, TIMES, np.where(LATE, TIMES - TIMES[104], TIMES - T + 9e4)),
        gauge("node_boot_time_seconds", pg, TIMES, T - 9e4 + STEPS % 2),
        gauge("spool_queue_depth", app, TIMES, STEPS),
        counter("widgets_made", app, TIMES, 2),
        *(counter("mail_requests_total", app | {"result": r}, TIMES, 1) for r in ("sent", "timeout")),
        *(gauge("doodads", app | {"n": str(n)}, TIMES, 1) for n in range(60)),
    ]
    with backend(tmp_path_factory.mktemp("catalog"), histories, stack, program) as server:
        yield server


def test_a_server_gives_restarts_limits_and_untyped_counters(server):
    frame = observe_server(server.url, Settings(), start=T, end=T + 280).frame
    found = {s.name: (s, values) for s, values in zip(frame.signals, frame.values, strict=True)}
    assert found["pg_stat_database_numbackends"][0].meaning.limit == 100
    assert np.nanmedian(found["widgets_made"][1]) == pytest.approx(2)
    assert found["spool_queue_depth"][0].derivation == "raw"
    for name, restarts in (("mysql_global_status_uptime", 1), ("node_boot_time_seconds", 0)):
        assert (found[name][0].meaning.topic, np.nanmax(found[name][1])) == ("restarts", restarts)


def test_the_standing_set_keeps_locks_queues_failures_and_limits(server):
    frame = observe_server(server.url, Settings(budget={"signals": 20}), start=T, end=T + 280).frame
    folded = {s.meaning.topic or s.meaning.kind: s for s in frame.signals if "(" in s.id}
    assert {"locks", "backlog", "errors", "connections", "restarts"} <= folded.keys()
    assert folded["connections"].meaning.limit == 100
    assert frame.values[frame.row_of[folded["locks"].id], -1] == 2
    assert frame.values[frame.row_of[folded["errors"].id], -1] == pytest.approx(1)


def test_check_lists_known_exporters_and_the_busiest_unknown_metrics(server, tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.prometheus.Prometheus.now", lambda *_, **__: T + 200.0)
    settings = Settings(prometheus={"url": server.url}, data=tmp_path)
    known, _, unknown = (f.text for f in run_checks(settings, lambda _: None) if f.subject == "Catalogue")
    assert "of postgresql, " in known
    assert "2 metrics is unknown. The busiest: doodads, widgets_made." in unknown


def test_check_names_a_catalogue_entry_that_matches_no_metric(server, tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.prometheus.Prometheus.now", lambda *_, **__: T + 200.0)
    entries = ("doodads", "doodas", "widgets_made_total", "'{gone,doodads}'", "'other_*'")
    (own := tmp_path / "own.yml").write_text(
        "metrics:\n" + "".join(f"  {e}: {{kind: traffic}}\n" for e in entries)
    )
    settings = Settings(prometheus={"url": server.url}, data=tmp_path, signals={"catalog": [str(own)]})
    last = [f.text for f in run_checks(settings, lambda _: None) if f.subject == "Catalogue"][-1]
    assert last == "The server has no metric for 'doodas' in signals.catalog; check the spelling."


def test_restarts_counted_from_a_files_column_are_known_whatever_the_signals_id():
    signal = Signal("Booted / host 1", "node_boot_time_seconds", {}, "", "expression", window=120)
    assert load().meaning(signal).topic == "restarts"


@pytest.mark.parametrize(
    ("matcher", "kind"),
    [
        ('code=~"5.."', "errors"),
        ('status!~"2.."', "errors"),
        ('code=~"2.."', "traffic"),
        ('pod=~"5.."', "traffic"),
    ],
)
def test_a_column_headed_by_a_rate_of_some_statuses_means_what_they_do(matcher, kind):
    header = f'sum(rate(http_requests_total{{job="shop", {matcher}}}[5m]))'
    (signal,) = files.observe(files.plain_csv({header: [1, 2, 1, 3] * 5})).frame.signals
    assert (signal.meaning.kind, signal.meaning.unit) == (kind, "per second")
