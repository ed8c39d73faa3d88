"""PostgreSQL and MariaDB with their exporters, and what careless clients do to them."""

import contextlib
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from benchmarks.lab import programs
from benchmarks.lab.processes import Command, Process
from benchmarks.lab.service.clients import connect
from benchmarks.lab.traffic import repeating
from plugin.demo.harness.loopback import wait_for

_MAX_CONNECTIONS = 40


class Database(Process):
    """`client` is the application's login, and `admin` the superuser's."""

    client: dict[str, Any]
    admin: dict[str, Any]

    def execute(self, *statements: str) -> None:
        with self.session(*statements):
            pass

    @contextlib.contextmanager
    def session(self, *statements: str) -> Iterator[None]:
        """Runs the statements, and keeps their connection and its locks."""
        with connect(self.admin) as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            yield

    @contextlib.contextmanager
    def altered(self, change: str, undo: str) -> Iterator[None]:
        self.execute(change)
        try:
            yield
        finally:
            self.execute(undo)

    @contextlib.contextmanager
    def crowded(self) -> Iterator[None]:
        """A client takes every connection that is or becomes free."""
        with contextlib.ExitStack() as held:

            def take() -> None:
                # Each driver has its own error for a full server.
                with contextlib.suppress(Exception):
                    held.enter_context(connect(self.client))

            with repeating(take, lambda: 0.1):
                yield


class Postgres(Database):
    def __init__(self, folder: Path, host: str, name: str, port: int = 5432) -> None:
        """As root it runs as nobody, so `folder` belongs in a `scratch_folder`."""
        settings = {
            "listen_addresses": host,
            "port": port,
            "unix_socket_directories": "",
            "max_connections": _MAX_CONNECTIONS,
            "max_parallel_workers_per_gather": 0,
            "jit": "off",
            "fsync": "off",
        }
        command: Command = [programs.find("postgres"), "-Ddata", *(f"--{k}={v}" for k, v in settings.items())]
        super().__init__(folder, f"{host}:{port}", command, user="nobody" if os.geteuid() == 0 else None)
        self.client = {"system": "postgresql", "host": host, "port": port, "name": name, "user": "app"}
        self.admin = self.client | {"user": "postgres"}

    def __enter__(self) -> Self:
        if self._user:
            shutil.chown(self.folder, self._user)
        command: Command = [programs.find("initdb"), "-Ddata", "-Upostgres", "--auth=trust", "--no-sync"]
        _initialise(command, self.folder, self._user)
        (self.folder / "data/pg_hba.conf").write_text("host all all 127.0.0.0/8 trust\n")
        with contextlib.ExitStack() as on_failure:
            self.start()
            on_failure.callback(self.stop)
            with wait_for(self._first_connection, "PostgreSQL to accept a login") as connection:
                connection.execute("CREATE ROLE app LOGIN IN ROLE pg_read_all_data, pg_write_all_data")
                connection.execute("ALTER ROLE app SET statement_timeout = '2500ms'")
                connection.execute(f"CREATE DATABASE {self.client['name']}")
            on_failure.pop_all()
        return self

    def stop(self) -> None:
        # Its backends leave the process group, so only the postmaster can end them.
        self.child.send_signal(signal.SIGINT)
        self.child.communicate()

    def exporter(self, address: str) -> Process:
        login = f"postgresql://postgres@{self.address}/{self.client['name']}?sslmode=disable"
        command: Command = [programs.find("postgres-exporter"), f"--web.listen-address={address}"]
        return Process(
            self.folder.with_name("postgres-exporter"),
            address,
            command,
            environment={"DATA_SOURCE_NAME": login},
        )

    def _first_connection(self) -> Any:
        import psycopg

        with contextlib.suppress(psycopg.OperationalError):
            return connect(self.admin | {"name": "postgres"})
        return None


class MariaDB(Database):
    def __init__(self, folder: Path, host: str, name: str) -> None:
        server = programs.find("mariadbd")
        self._options = ["--no-defaults", f"--basedir={server.parents[1]}", f"--datadir={folder / 'data'}"]
        self._options += ["--innodb-log-file-size=16M", *(["--user=root"] if os.geteuid() == 0 else [])]
        settings = {
            "bind-address": host,
            "socket": folder / "socket",
            "init-file": folder / "init.sql",
            "max-connections": _MAX_CONNECTIONS,
            "innodb-flush-log-at-trx-commit": 0,
            "innodb-lock-wait-timeout": 2,
            "lock-wait-timeout": 2,
        }
        command: Command = [
            server,
            *self._options,
            "--skip-name-resolve",
            *(f"--{k}={v}" for k, v in settings.items()),
        ]
        super().__init__(folder, f"{host}:3306", command)
        self.client = {"system": "mariadb", "host": host, "port": 3306, "name": name, "user": "app"}
        self.admin = self.client | {"user": "admin", "timeout": 120}

    def __enter__(self) -> Self:
        name = self.client["name"]
        (self.folder / "init.sql").write_text(
            f"CREATE DATABASE IF NOT EXISTS {name};\n"
            "CREATE USER IF NOT EXISTS app, admin;\n"
            f"GRANT ALL ON {name}.* TO app;\n"
            "GRANT ALL ON *.* TO admin;\n"
        )
        # The installer runs this helper, which is in another package.
        programs.find("my_print_defaults")
        installer = programs.find("mariadb-install-db")
        _initialise([installer, *self._options, "--skip-test-db", "--force"], self.folder, None)
        return super().__enter__()

    def exporter(self, address: str) -> Process:
        command: Command = [programs.find("mysqld-exporter"), f"--web.listen-address={address}"]
        login = {"DATA_SOURCE_NAME": f"admin@({self.address})/"}
        return Process(self.folder.with_name("mysqld-exporter"), address, command, environment=login)


def _initialise(command: Command, folder: Path, user: str | None) -> None:
    done = subprocess.run(
        command,
        cwd=folder,
        user=user,
        env=programs.environment(),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise ChildProcessError(f"{Path(command[0]).name} failed: {done.stdout[-700:]}{done.stderr[-700:]}")
