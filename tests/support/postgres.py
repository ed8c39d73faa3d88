"""A real PostgreSQL on loopback, and instances that share it on a clock of the test's own."""

import contextlib
import itertools
import os
import signal

import psutil

from benchmarks.lab.databases import Postgres
from benchmarks.lab.processes import scratch_folder
from connectors.endpoint import Secret
from plugin.demo.harness.loopback import HOST, free_port, wait_for
from plugin.incidents.shared_repository import SharedIncidents
from plugin.service.leadership import LEASE_SECONDS, Leadership
from plugin.store.lease import Lease
from plugin.store.shared import SharedStore

PASSWORD = "not-to-be-shown"
_numbers = itertools.count()


class Server(Postgres):
    def new_database(self, options=""):
        """The URL of an empty database, for an owner who is no superuser."""
        name = f"foreshock{next(_numbers)}"
        self.execute(f"CREATE ROLE {name} LOGIN", f"CREATE DATABASE {name} OWNER {name} {options}")
        return f"postgresql://{name}:{PASSWORD}@{self.address}/{name}"

    def start(self):
        super().start()
        wait_for(self._first_connection, "PostgreSQL to accept a login").close()

    @contextlib.contextmanager
    def frozen(self):
        """Each backend has a process group of its own."""
        self.child.send_signal(signal.SIGSTOP)
        backends = [child.pid for child in psutil.Process(self.child.pid).children()]
        try:
            _signal(backends, signal.SIGSTOP)
            yield
        finally:
            _signal([*backends, self.child.pid], signal.SIGCONT)


def _signal(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


@contextlib.contextmanager
def running_postgres():
    """Raises MissingProgramError."""
    with scratch_folder() as folder, Server(folder / "postgres", HOST, "lab", free_port()) as server:
        yield server


class Instance:
    def __init__(self, url, name, clock):
        self.store, self.lease = SharedStore(Secret(url)), Lease(Secret(url), name)
        self.role = Leadership(self.store, self.lease, clock)
        self.incidents = SharedIncidents(self.store, self.role.acts)
        self.role.on_change.append(self.incidents.reload)

    def close(self):
        self.lease.close()
        self.store.close()


class Pair:
    """`a` leads, and `b` stands by."""

    def __init__(self, url):
        self.now = 0.0
        self.a, self.b = (Instance(url, name, lambda: self.now) for name in "ab")
        self.run(1, self.a, self.b)

    def run(self, seconds, *instances):
        """The instances that are not named are frozen meanwhile."""
        for _ in range(int(seconds)):
            self.now += 1
            for one in instances:
                one.role.pulse()
                one.role.contend()
                if not one.role._failure:
                    one.role.settle()

    def fail_over(self):
        self.run(LEASE_SECONDS + 1, self.b)
        assert self.b.role.leads()

    def close(self):
        self.a.close()
        self.b.close()
