"""Caches, a broker and exporters, each bound to its own loopback address."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from benchmarks.lab.processes import Command, Process
from benchmarks.lab.programs import find
from plugin.demo.harness.loopback import HOST, free_port

# Erlang's schedulers otherwise spin while they wait for work.
_NO_SPINNING = "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none"


def redis(folder: Path, host: str, *options: str) -> Process:
    command: Command = [
        find("redis-server"),
        "--bind",
        host,
        "--protected-mode",
        "no",
        "--save",
        "",
        *options,
    ]
    return Process(folder / "redis", f"{host}:6379", command)


def memcached(folder: Path, host: str) -> Process:
    as_root = ["--user=root"] if os.geteuid() == 0 else []
    command: Command = [find("memcached"), f"--listen={host}", "--udp-port=0", "--threads=1", *as_root]
    return Process(folder / "memcached", f"{host}:11211", command)


@contextlib.contextmanager
def rabbitmq(folder: Path, host: str) -> Iterator[Process]:
    """The broker, with its own metrics for each queue on port 15692."""
    home, mapper_port = folder / "rabbitmq", free_port()
    home.mkdir()
    (home / "plugins").write_text("[rabbitmq_prometheus].")
    settings = {
        "listeners.tcp.1": f"{host}:5672",
        "distribution.listener.interface": HOST,
        "prometheus.tcp.ip": host,
        "prometheus.return_per_object_metrics": "true",
        "collect_statistics_interval": 3000,
        "loopback_users": "none",
    }
    (home / "rabbitmq.conf").write_text("".join(f"{key} = {value}\n" for key, value in settings.items()))
    environment = {
        "PATH": f"{find('epmd').parent}:{os.environ['PATH']}",
        "ERL_EPMD_ADDRESS": HOST,
        "ERL_EPMD_PORT": str(mapper_port),
        "ERL_FLAGS": f"{_NO_SPINNING} -kernel inet_dist_use_interface {{127,0,0,1}}",
        "RABBITMQ_NODENAME": "rabbit@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_CONFIG_FILE": str(home / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(home / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(home / "data"),
        "RABBITMQ_LOG_BASE": str(home / "logs"),
    }
    # Started here, since the broker would leave one behind as a daemon.
    mapper = Process(folder / "epmd", f"{HOST}:{mapper_port}", [find("epmd")], environment=environment)
    with mapper, Process(home, f"{host}:5672", [find("rabbitmq-server")], environment=environment) as broker:
        yield broker


def exporter(folder: Path, name: str, address: str, *options: str) -> Process:
    command: Command = [find(f"{name}-exporter"), f"--web.listen-address={address}", *options]
    return Process(folder / f"{name}-exporter", address, command)


def node_exporter(folder: Path, host: str, *options: str) -> Process:
    collectors = [f"--collector.{name}" for name in ("cpu", "loadavg", "meminfo", "filefd", "uname")]
    return exporter(folder, "node", f"{host}:9100", "--collector.disable-defaults", *collectors, *options)


def blackbox_exporter(folder: Path, host: str) -> Process:
    modules = {
        "http_2xx": {"prober": "http", "http": {"preferred_ip_protocol": "ip4"}},
        "tcp_connect": {"prober": "tcp", "tcp": {"preferred_ip_protocol": "ip4"}},
    }
    (folder / "blackbox.yml").write_text(json.dumps({"modules": modules}))
    return exporter(folder, "blackbox", f"{host}:9115", f"--config.file={folder / 'blackbox.yml'}")


def process_exporter(folder: Path, host: str, groups: Mapping[str, str]) -> Process:
    """`groups` gives, for each program's name, a pattern of its command line in this stack."""
    names = [{"name": "{{.Comm}}", "comm": [name], "cmdline": [line]} for name, line in groups.items()]
    (folder / "processes.yml").write_text(json.dumps({"process_names": names}))
    options = [f"--config.path={folder / 'processes.yml'}", "--threads=false", "--gather-smaps=false"]
    return exporter(folder, "process", f"{host}:9256", *options)
