"""A ticket shop, measured with prometheus_client.

nginx -> web (3) -> pricing -> Redis, PostgreSQL
                 -> booking -> PostgreSQL, a card gateway that exports nothing, RabbitMQ -> mailer
"""

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.lab import programs, servers
from benchmarks.lab.databases import Postgres
from benchmarks.lab.faults import Fault, Leak, named, replica
from benchmarks.lab.processes import Command, Process
from benchmarks.lab.service.application import HOT_KEYS, ROWS
from benchmarks.lab.service.clients import open_cache
from benchmarks.lab.service.control import Service, bad_release
from benchmarks.lab.stacks.stack import Config, Stack, alert, during_deploy, job, probes
from benchmarks.lab.traffic import Link, repeating, users

# The last part of each machine's address.
NODE, NGINX, PRICING, BOOKING, MAILER, POSTGRES, REDIS, RABBITMQ, GATEWAY = 2, 10, 31, 32, 33, 41, 42, 43, 90
WEB = (21, 22, 23)
_MEMORY_LIMIT = 200e6
_VOLUME_BYTES = 64 * 2**20
_INDEX = "CREATE INDEX seats_code ON seats (md5(id::text))"
_NGINX = """
daemon off; pid nginx.pid; error_log stderr; events {{}}
http {{
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  upstream web {{ {servers} }}
  server {{
    listen {address};
    location / {{ proxy_pass http://web; }}
    location /stub_status {{ stub_status; }}
  }}
}}
"""


class NginxTickets(Stack):
    def start(self, running: ExitStack, seed: int) -> None:
        self._start_stores(running)
        self._start_services(running)
        folder, enter = self.folder, running.enter_context
        self.entrance = f"{self.host(NGINX)}:8080"
        self._configure_nginx(8000)
        command: Command = [
            programs.find("nginx"),
            "-e",
            "stderr",
            "-p",
            folder / "nginx",
            "-c",
            folder / "nginx.conf",
        ]
        self.nginx = enter(Process(folder / "nginx", self.entrance, command))
        status = f"--nginx.scrape-uri=http://{self.entrance}/stub_status"
        enter(servers.exporter(folder, "nginx", f"{self.host(NGINX)}:9113", status))
        enter(servers.blackbox_exporter(folder, self.host(NODE)))
        if os.geteuid() == 0:
            enter(self._volume())
        enter(servers.node_exporter(folder, self.host(NODE), "--collector.filesystem"))
        enter(users(self.entrance, {"/events": 3.0, "/search": 0.7, "/book": 2.0}, seed))

    def _start_stores(self, running: ExitStack) -> None:
        folder, enter = self.folder, running.enter_context
        self.broker = enter(servers.rabbitmq(folder, self.host(RABBITMQ)))
        self.postgres = enter(Postgres(folder / "postgres", self.host(POSTGRES), "tickets"))
        self.postgres.execute(
            f"CREATE TABLE seats AS SELECT id, id % 90 AS price FROM generate_series(1, {ROWS}) id",
            "ALTER TABLE seats ADD PRIMARY KEY (id)",
            _INDEX,
            "CREATE TABLE bookings (seat int, at timestamptz DEFAULT now())",
            "VACUUM ANALYZE",
        )
        self.postgres_exporter = enter(self.postgres.exporter(f"{self.host(POSTGRES)}:9187"))
        eviction = ["--maxmemory", "4mb", "--maxmemory-policy", "allkeys-lru"]
        self.redis = enter(servers.redis(folder, self.host(REDIS), *eviction))
        enter(
            servers.exporter(
                folder, "redis", f"{self.host(REDIS)}:9121", f"--redis.addr={self.redis.address}"
            )
        )
        self.cache = {"system": "redis", "host": self.host(REDIS), "port": 6379}
        self._warm_cache()

    def _start_services(self, running: ExitStack) -> None:
        def service(name: str, number: int, version: str, **config: object) -> Service:
            config = {"telemetry": "prometheus", "version": version} | config
            return running.enter_context(Service(self.folder, name, self.host(number), 8000, **config))

        queue = {"system": "rabbitmq", "host": self.host(RABBITMQ), "port": 5672, "name": "confirmations"}
        self.mailer = service("mailer", MAILER, "0.9.2", queue=queue, consume=[["work", 0.03]])
        self.gateway = service(
            "gateway", GATEWAY, "1.0.0", telemetry=None, routes={"/charge": [["work", 0.02]]}
        )
        price = ["query", "SELECT price FROM seats WHERE id = {row}"]
        quote = [["cached", price, ["work", 0.3]], ["work", 0.006]]
        self.pricing = service(
            "pricing", PRICING, "2.3.1",
            database=self.postgres.client,
            cache=self.cache,
            routes={"/quote": quote, "/offers": [price, ["work_alone", 0.04]]},
        )  # fmt: skip
        reserve = [
            ["query", "SELECT price FROM seats WHERE md5(id::text) = md5('{row}')"],
            ["call", "card-gateway", "/charge"],
            ["query", "INSERT INTO bookings VALUES ({row})"],
            ["publish"],
        ]
        self.booking = service(
            "booking", BOOKING, "4.11.0",
            database=self.postgres.client,
            queue=queue,
            peers={"card-gateway": {"via": [self.gateway.address]}},
            routes={"/reserve": reserve},
        )  # fmt: skip
        self.link = running.enter_context(Link(f"{self.host(PRICING)}:18000", self.pricing.address))
        peers = {"pricing": {"via": [self.link.address]}, "booking": {"via": [self.booking.address]}}
        routes = {
            "/events": [["call", "pricing", "/quote"], ["work", 0.008]],
            "/search": [["call", "pricing", "/offers"], ["work", 0.004]],
            "/book": [["call", "booking", "/reserve"], ["work", 0.004]],
        }
        self.web = [service("web", number, "7.2.0", peers=peers, routes=routes) for number in WEB]

    def scrape_configs(self) -> list[Config]:
        host = self.host
        return [
            job("node", f"{host(NODE)}:9100"),
            job("nginx", f"{host(NGINX)}:9113"),
            job("web", *(f"{host(number)}:8000" for number in WEB)),
            job("pricing", f"{host(PRICING)}:8000"),
            job("booking", f"{host(BOOKING)}:8000"),
            job("mailer", f"{host(MAILER)}:8000"),
            job("postgres", f"{host(POSTGRES)}:9187"),
            job("redis", f"{host(REDIS)}:9121"),
            job("rabbitmq", f"{host(RABBITMQ)}:15692"),
            probes("blackbox", "http_2xx", f"{host(NODE)}:9115", f"http://{host(NGINX)}:8080/events"),
        ]

    def rules(self) -> list[Config]:
        failed, served = 'http_requests_total{job="web",status=~"5.."}', 'http_requests_total{job="web"}'
        memory = 'process_resident_memory_bytes{job=~"web|pricing|booking|mailer"}'
        free = f'node_filesystem_avail_bytes{{mountpoint="{self.folder}/uploads"}}'
        return [
            alert("WebLatencyHigh", f"{_p95('web')} > 0.23"),
            alert(
                "WebErrorRateHigh",
                f"sum by (job) (rate({failed}[15s])) / sum by (job) (rate({served}[15s])) > 0.1",
            ),
            alert("SiteDown", "probe_success == 0"),
            alert("InstanceDown", "up == 0"),
            alert("QueueBacklog", "rabbitmq_queue_messages_ready > 20", "warning"),
            alert(
                "ProcessMemoryHigh",
                f"{memory} > {_MEMORY_LIMIT:.0f}",
                "warning",
            ),
            alert(
                "DiskAlmostFull",
                f"{free} / node_filesystem_size_bytes < 0.1",
                "warning",
            ),
        ]

    def faults(self) -> list[Fault | Leak]:
        host = self.host
        postgres = [named("postgres", "postgresql", host(POSTGRES))]
        redis = [named("redis", host(REDIS))]
        pricing = [named("pricing", host(PRICING))]
        booking = [named("booking", host(BOOKING))]
        mailer = [named("mailer", host(MAILER))]
        web = [named("web", *map(host, WEB))]
        nginx = [named("nginx", host(NGINX))]
        lock = ("BEGIN", "LOCK TABLE bookings")
        tight = alert("BookingLatencyObjective", f"{_p95('booking')} > 0.01", "warning")
        crowded = alert("RabbitmqTooManyConnections", "rabbitmq_connections > 1", "warning")
        faults: list[Fault | Leak] = [
            Fault("table-lock", "lock_waits", postgres,
                  "a session holds LOCK TABLE bookings in PostgreSQL",
                  lambda: self.postgres.session(*lock), times=2),
            Fault("dropped-index", "scans", postgres,
                  "an index on seats is dropped, so PostgreSQL scans the table",
                  lambda: self.postgres.altered("DROP INDEX seats_code", _INDEX)),
            Fault("postgres-connections", "connections_exhausted", postgres,
                  "a client takes all of PostgreSQL's connections",
                  lambda: self.postgres.crowded()),
            Fault("postgres-stopped", "down", postgres,
                  "PostgreSQL is shut down",
                  lambda: self.postgres.down()),
            Fault("postgres-exporter-killed", "blind_spot", postgres,
                  "PostgreSQL's exporter is killed; the database is well",
                  lambda: self.postgres_exporter.down()),
            Fault("redis-evictions", "evictions", redis,
                  "a batch job fills Redis, which evicts the prices",
                  self._cache_filled),
            Fault("rabbitmq-frozen", "frozen", [named("rabbitmq", "rabbit", host(RABBITMQ))],
                  "RabbitMQ is frozen with SIGSTOP",
                  lambda: self.broker.frozen()),
            Fault("mailer-stopped", "stopped_consumer", mailer,
                  "mailer stays up but lets go of its queue",
                  lambda: self.mailer.defective(paused=True)),
            Fault("web-replica-slow", "slow_replica", replica("web", host(WEB[1])),
                  "one of three web replicas waits 500 ms a request",
                  lambda: self.web[1].defective(delay=0.5), times=2),
            Fault("web-replica-failing", "bad_replica", replica("web", host(WEB[2])),
                  "one of three web replicas fails 90% of requests",
                  lambda: self.web[2].defective(failing=0.9)),
            Fault("pricing-bad-deploy", "deploy", pricing,
                  "a new version of pricing fails half of its requests",
                  lambda: bad_release([self.pricing], failing=0.5), times=2),
            Fault("pricing-descriptors", "descriptors_exhausted", pricing,
                  "pricing leaks all its descriptors in 12 s",
                  lambda: self.pricing.leaking_descriptors(1.0, 12)),
            Fault("booking-pool-leak", "pool_exhausted", booking,
                  "booking leaks the connections of its pool",
                  lambda: self.booking.defective(leak_connections=2)),
            Fault("booking-cpu-during-deploy", "cpu", booking,
                  "booking spends 180 ms of CPU a request, while web has a harmless deploy",
                  lambda: during_deploy(self.web, self.booking.defective(burn=0.18))),
            Fault("gateway-slow", "slow_dependency", [named("card-gateway")],
                  "the card gateway, which exports nothing, takes 700 ms",
                  lambda: self.gateway.defective(delay=0.7)),
            Fault("pricing-path-slow", "slow_path", web + pricing,
                  "the network from web to pricing adds 400 ms",
                  lambda: self.link.delayed(0.4)),
            Fault("nginx-bad-reload", "reload", nginx,
                  "nginx is reloaded with a wrong port for web",
                  self._bad_reload),
            Fault("search-flood", "flood", nginx + web,
                  "a crawler sends 30 searches a second",
                  lambda: users(self.entrance, {"/search": 30}, 0)),
            Fault("spurious-tight-rule", "none", [],
                  "no fault: a rule with a 10 ms limit is loaded",
                  lambda: self.with_rule(tight),
                  ),
            Fault("spurious-connections-rule", "none", [],
                  "no fault: a rule is loaded that allows RabbitMQ one connection",
                  lambda: self.with_rule(crowded),
                  ),
            Leak("mailer-memory-leak", "memory_leak", mailer,
                 "mailer slowly leaks memory",
                 lambda seconds: self.mailer.leaking_memory(_MEMORY_LIMIT, seconds), "ProcessMemoryHigh"),
        ]  # fmt: skip
        if os.geteuid() == 0:
            volume = [named("node", "uploads", f"{host(NODE)}:9100")]
            faults.append(
                Leak(
                    "uploads-fill",
                    "disk_full",
                    volume,
                    "a volume slowly fills",
                    self._filling,
                    "DiskAlmostFull",
                )
            )
        return faults

    def _configure_nginx(self, port: int) -> None:
        upstreams = " ".join(f"server {self.host(number)}:{port} max_fails=0;" for number in WEB)
        (self.folder / "nginx.conf").write_text(_NGINX.format(servers=upstreams, address=self.entrance))

    @contextlib.contextmanager
    def _bad_reload(self) -> Iterator[None]:
        self._configure_nginx(8001)
        self.nginx.child.send_signal(signal.SIGHUP)
        yield
        self._configure_nginx(8000)
        self.nginx.child.send_signal(signal.SIGHUP)

    def _warm_cache(self) -> None:
        with open_cache(self.cache) as cache:
            cache.mset(dict.fromkeys(HOT_KEYS, b"x" * 500))

    @contextlib.contextmanager
    def _cache_filled(self) -> Iterator[None]:
        with open_cache(self.cache) as cache:
            with repeating(lambda: cache.set(b"report:" + os.urandom(8), bytes(100_000), ex=5), lambda: 0.02):
                yield
            cache.delete(*cache.keys("report:*"))
        self._warm_cache()

    @contextlib.contextmanager
    def _volume(self) -> Iterator[None]:
        """A small file system that is 30% full. Only root can mount one."""
        uploads = self.folder / "uploads"
        uploads.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={_VOLUME_BYTES}", "tmpfs", uploads], check=True)
        try:
            (uploads / "old").write_bytes(bytes(int(0.3 * _VOLUME_BYTES)))
            yield
        finally:
            subprocess.run(["umount", "--lazy", uploads], check=True)

    @contextlib.contextmanager
    def _filling(self, seconds: float) -> Iterator[None]:
        path, piece = self.folder / "uploads/new", bytes(int(0.6 * _VOLUME_BYTES / seconds))
        with path.open("wb", buffering=0) as file:

            def grow() -> None:
                with contextlib.suppress(OSError):
                    file.write(piece)

            with repeating(grow, lambda: 1.0):
                yield
        path.unlink()


def _p95(service: str) -> str:
    buckets = f'http_request_duration_seconds_bucket{{job="{service}"}}'
    return f"histogram_quantile(0.95, sum by (job, le) (rate({buckets}[15s])))"
