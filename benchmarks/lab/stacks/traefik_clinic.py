"""A clinic's portal, measured with OpenTelemetry.

Traefik -> portal (2) -> schedule (3) -> memcached, MariaDB
                      -> records -> MariaDB, a Redis stream -> indexer
                      -> an insurer's API that exports nothing
"""

import contextlib
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.lab import programs, servers
from benchmarks.lab.databases import MariaDB
from benchmarks.lab.faults import Fault, Leak, named, replica
from benchmarks.lab.processes import Process, split
from benchmarks.lab.service.application import HOT_KEYS, ROWS
from benchmarks.lab.service.clients import open_cache
from benchmarks.lab.service.control import Service, bad_release
from benchmarks.lab.stacks.stack import Config, Stack, alert, during_deploy, job, probes
from benchmarks.lab.traffic import Link, users

# The last part of each machine's address.
NODE, TRAEFIK, RECORDS, INDEXER, MARIADB, MEMCACHED, REDIS, INSURER = 3, 5, 71, 72, 101, 102, 103, 200
PORTAL, SCHEDULE = (51, 52), (61, 62, 63)
_INSURER = "api.insurer.example"
_MEMORY_LIMIT = 250e6
_DESCRIPTOR_SHARE = 0.8


class TraefikClinic(Stack):
    def start(self, running: ExitStack, seed: int) -> None:
        self._start_stores(running)
        self._start_services(running)
        folder, enter = self.folder, running.enter_context
        self.entrance = f"{self.host(TRAEFIK)}:8000"
        (folder / "routes").mkdir()
        self._configure_traefik(8080)
        options = [
            "--global.checkNewVersion=false",
            "--global.sendAnonymousUsage=false",
            f"--entryPoints.web.address={self.entrance}",
            f"--entryPoints.metrics.address={self.host(TRAEFIK)}:8082",
            "--metrics.prometheus.entryPoint=metrics",
            f"--providers.file.directory={folder / 'routes'}",
        ]
        enter(Process(folder / "traefik", self.entrance, [programs.find("traefik"), *options]))
        enter(servers.blackbox_exporter(folder, self.host(NODE)))
        enter(servers.node_exporter(folder, self.host(NODE)))
        groups = dict.fromkeys(
            ("traefik", "mariadbd", "memcached", "redis-server"), re.escape(f"{self.network}.")
        )
        enter(servers.process_exporter(folder, self.host(NODE), groups))
        enter(users(self.entrance, {"/appointments": 2.7, "/chart": 2.0, "/coverage": 1.3}, seed))

    def _start_stores(self, running: ExitStack) -> None:
        folder, enter = self.folder, running.enter_context
        self.mariadb = enter(MariaDB(folder / "mariadb", self.host(MARIADB), "clinic"))
        self.mariadb.execute(
            "CREATE TABLE visits (id int PRIMARY KEY, note char(32))",
            "ALTER TABLE visits ADD patient char(64) AS (sha2(md5(id), 256))",
            f"INSERT INTO visits (id, note) SELECT seq, md5(seq) FROM seq_1_to_{ROWS}",
            "CREATE INDEX by_patient ON visits (patient)",
            "CREATE TABLE counters (id int PRIMARY KEY, views int)",
            "INSERT INTO counters SELECT seq, 0 FROM seq_0_to_9",
        )
        self.mysqld_exporter = enter(self.mariadb.exporter(f"{self.host(MARIADB)}:9104"))
        self.memcached = enter(servers.memcached(folder, self.host(MEMCACHED)))
        self.cache = {"system": "memcached", "host": self.host(MEMCACHED), "port": 11211}
        with contextlib.closing(open_cache(self.cache)) as cache:
            cache.set_many(dict.fromkeys(HOT_KEYS, b"x" * 500), noreply=False)
        self.redis = enter(servers.redis(folder, self.host(REDIS)))
        options = [f"--redis.addr={self.redis.address}", "--check-single-streams=db0=chart-events"]
        enter(servers.exporter(folder, "redis", f"{self.host(REDIS)}:9121", *options))

    def _start_services(self, running: ExitStack) -> None:
        def service(name: str, number: int, version: str, **config: object) -> Service:
            config = {"telemetry": "otel", "version": version} | config
            return running.enter_context(Service(self.folder, name, self.host(number), 8080, **config))

        queue = {"system": "redis", "host": self.host(REDIS), "port": 6379, "name": "chart-events"}
        self.indexer = service("indexer", INDEXER, "1.4.0", queue=queue, consume=[["work", 0.04]])
        self.insurer = service(
            "insurer", INSURER, "1.0.0", telemetry=None, routes={"/plans": [["work", 0.035]]}
        )
        self.link = running.enter_context(Link(f"{self.host(MARIADB)}:13306", self.mariadb.address))
        chart = [
            # Without its index, this hashes every row.
            ["query", "SELECT id FROM visits WHERE patient = sha2(md5({row}), 256)"],
            ["query", "UPDATE counters SET views = views + 1 WHERE id = {row} % 10"],
            ["publish"],
            ["work", 0.01],
        ]
        self.records = service(
            "records", RECORDS, "3.0.4",
            database=self.mariadb.client | {"via": split(self.link.address)},
            queue=queue,
            routes={"/charts": chart, "/export": [["work_alone", 0.05]]},
        )  # fmt: skip
        visit = ["query", "SELECT note FROM visits WHERE id = {row}"]
        slots = {"/slots": [["cached", visit, ["work", 0.05]], visit, ["work", 0.012]]}
        self.schedule = [
            service(
                "schedule", number, "12.1.0", database=self.mariadb.client, cache=self.cache, routes=slots
            )
            for number in SCHEDULE
        ]
        peers = {
            "schedule": {"port": 8080, "via": [one.address for one in self.schedule]},
            self.records.host: {"port": 8080, "via": [self.records.address]},
            _INSURER: {"port": 443, "via": [self.insurer.address]},
        }
        routes = {
            "/appointments": [["call", "schedule", "/slots"], ["work", 0.005]],
            "/chart": [["call", self.records.host, "/charts"], ["work", 0.005]],
            "/coverage": [["call", _INSURER, "/plans"], ["work", 0.005]],
            "/download": [["call", self.records.host, "/export"]],
        }
        self.portal = [service("portal", number, "5.8.2", peers=peers, routes=routes) for number in PORTAL]

    def scrape_configs(self) -> list[Config]:
        host = self.host
        return [
            job("node-exporter", f"{host(NODE)}:9100"),
            job("process-exporter", f"{host(NODE)}:9256"),
            job("traefik", f"{host(TRAEFIK)}:8082"),
            job("portal", *(f"{host(number)}:9464" for number in PORTAL)),
            job("schedule", *(f"{host(number)}:9464" for number in SCHEDULE)),
            job("records", f"{host(RECORDS)}:9464"),
            job("indexer", f"{host(INDEXER)}:9464"),
            job("mysqld-exporter", f"{host(MARIADB)}:9104"),
            job("redis-exporter", f"{host(REDIS)}:9121"),
            probes(
                "blackbox-tcp",
                "tcp_connect",
                f"{host(NODE)}:9115",
                f"{host(MEMCACHED)}:11211",
                f"{host(TRAEFIK)}:8000",
            ),
        ]

    def rules(self) -> list[Config]:
        failed = 'sum by (service) (rate(traefik_service_requests_total{code=~"5.."}[15s]))'
        served = "sum by (service) (rate(traefik_service_requests_total[15s]))"
        buckets = 'sum by (job, le) (rate(http_server_request_duration_seconds_bucket{job="portal"}[15s]))'
        services = '{job=~"portal|schedule|records|indexer"}'
        return [
            alert("PortalSlow", f"histogram_quantile(0.95, {buckets}) > 0.23"),
            alert("TraefikHigh5xxRate", f"100 * {failed} / {served} > 8"),
            alert("TargetDown", "up == 0", "warning"),
            alert("StreamBacklog", "redis_stream_length > 25", "warning"),
            alert("MemoryHigh", f"process_resident_memory_bytes{services} > {_MEMORY_LIMIT:.0f}", "warning"),
            alert(
                "DescriptorsNearLimit",
                f"process_open_fds{services} / process_max_fds > {_DESCRIPTOR_SHARE}",
                "warning",
            ),
        ]

    def faults(self) -> list[Fault | Leak]:
        host = self.host
        mariadb = [named("mariadb", "mariadbd", "mysql", "mysqld", host(MARIADB))]
        records = [named("records", host(RECORDS))]
        indexer = [named("indexer", host(INDEXER))]
        portal = [named("portal", *map(host, PORTAL))]
        traefik = [named("traefik", host(TRAEFIK))]
        insurer = [named(_INSURER)]
        index = "ALTER TABLE visits ALTER INDEX by_patient"
        quiet = 'sum by (job) (rate(http_server_request_duration_seconds_count{job="portal"}[15s])) < 50'
        return [
            Fault("row-locks", "lock_waits", mariadb,
                  "an open transaction holds row locks in MariaDB",
                  lambda: self.mariadb.session("BEGIN", "SELECT * FROM counters FOR UPDATE"), times=2),
            Fault("ignored-index", "scans", mariadb,
                  "an index on visits is set to be ignored, so MariaDB scans the table",
                  lambda: self.mariadb.altered(f"{index} IGNORED", f"{index} NOT IGNORED")),
            Fault("mariadb-connections", "connections_exhausted", mariadb,
                  "a client takes all of MariaDB's connections",
                  lambda: self.mariadb.crowded()),
            Fault("mysqld-exporter-killed", "blind_spot", mariadb,
                  "MariaDB's exporter is killed; the database is well",
                  lambda: self.mysqld_exporter.down()),
            Fault("memcached-frozen", "frozen", [named("memcached", host(MEMCACHED))],
                  "memcached, which has no exporter, is frozen with SIGSTOP",
                  lambda: self.memcached.frozen()),
            Fault("redis-killed", "down", [named("redis", host(REDIS))],
                  "Redis is killed",
                  lambda: self.redis.down()),
            Fault("indexer-stopped", "stopped_consumer", indexer,
                  "indexer stays up but stops reading its stream",
                  lambda: self.indexer.defective(paused=True), times=2),
            Fault("schedule-replica-killed", "down", replica("schedule", host(SCHEDULE[0])),
                  "one of three schedule replicas is killed",
                  lambda: self.schedule[0].down()),
            Fault("schedule-replica-slow", "slow_replica", replica("schedule", host(SCHEDULE[1])),
                  "one of three schedule replicas waits 800 ms a request",
                  lambda: self.schedule[1].defective(delay=0.8)),
            Fault("portal-replica-failing", "bad_replica", replica("portal", host(PORTAL[0])),
                  "one of two portal replicas fails 60% of requests",
                  lambda: self.portal[0].defective(failing=0.6)),
            Fault("records-slow-deploy", "deploy", records,
                  "a new version of records takes 450 ms longer",
                  lambda: bad_release([self.records], delay=0.45), times=2),
            Fault("records-errors-during-deploy", "errors", records,
                  "records fails 70% of requests, while portal has a harmless deploy",
                  lambda: during_deploy(self.portal, self.records.defective(failing=0.7))),
            Fault("records-pool-leak", "pool_exhausted", records,
                  "records leaks the connections of its pool",
                  lambda: self.records.defective(leak_connections=2)),
            Fault("records-latency", "latency", records,
                  "records waits 350 ms a request",
                  lambda: self.records.defective(delay=0.35)),
            Fault("portal-replica-cpu", "cpu", replica("portal", host(PORTAL[1])),
                  "one of two portal replicas spends 170 ms of CPU a request",
                  lambda: self.portal[1].defective(burn=0.17)),
            Fault("insurer-slow", "slow_dependency", insurer,
                  "the insurer's API, which exports nothing, takes 900 ms",
                  lambda: self.insurer.defective(delay=0.9)),
            Fault("mariadb-path-slow", "slow_path", records + mariadb,
                  "the network from records to MariaDB adds 200 ms",
                  lambda: self.link.delayed(0.2)),
            Fault("traefik-bad-reload", "reload", traefik,
                  "Traefik loads a configuration with a wrong port for portal",
                  self._bad_reload),
            Fault("download-flood", "flood", traefik + portal,
                  "a script asks for 25 downloads a second",
                  lambda: users(self.entrance, {"/download": 25}, 0)),
            Fault("spurious-traffic-rule", "none", [],
                  "no fault: a rule is loaded that expects a larger site's traffic",
                  lambda: self.with_rule(alert("PortalTrafficLow", quiet, "warning"))),
            Leak("indexer-memory-leak", "memory_leak", indexer,
                 "indexer slowly leaks memory",
                 lambda seconds: self.indexer.leaking_memory(_MEMORY_LIMIT, seconds), "MemoryHigh"),
            Leak("schedule-descriptor-leak", "descriptors_exhausted", replica("schedule", host(SCHEDULE[2])),
                 "one schedule replica slowly leaks descriptors",
                 lambda seconds: self.schedule[2].leaking_descriptors(_DESCRIPTOR_SHARE, seconds),
                 "DescriptorsNearLimit"),
        ]  # fmt: skip

    def _configure_traefik(self, port: int) -> None:
        replicas = [{"url": f"http://{self.host(number)}:{port}"} for number in PORTAL]
        router = {
            "rule": "PathPrefix(`/`)",
            "service": "portal",
            "entryPoints": ["web"],
            "middlewares": ["retry"],
        }
        routes = {
            "routers": {"portal": router},
            "middlewares": {"retry": {"retry": {"attempts": 2}}},
            "services": {"portal": {"loadBalancer": {"servers": replicas}}},
        }
        (self.folder / "routes.yml").write_text(json.dumps({"http": routes}))
        (self.folder / "routes.yml").rename(self.folder / "routes/routes.yml")

    @contextlib.contextmanager
    def _bad_reload(self) -> Iterator[None]:
        self._configure_traefik(8081)
        yield
        self._configure_traefik(8080)
