"""Which of several instances leads, and what each may do.

The leader renews a lease in the database. A standby takes it when it has watched it go unrenewed for
`LEASE_SECONDS`. Each measures that time for itself, so their clocks need not agree.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from connectors.errors import InputError
from plugin.service.scheduler import Work
from plugin.store.lease import Lease, LeaseState
from plugin.store.shared import NotLeaderError, SharedStore

log = logging.getLogger(__name__)

LEASE_SECONDS = 8.0
_RENEW_EVERY = 1.0
# The leader stops this much before a standby may begin, so that a write which is on its way can arrive.
_MARGIN = 1.0
# A process that has not run for this long was frozen.
_STALL_SECONDS = 3.0

# These keep a standby warm, or finish what someone asked of it. Its polls of Alertmanager post nothing.
_ON_EVERY_INSTANCE = frozenset(
    {"pending_alerts", "history", "graph", "dask", "replica_discovery", "alertmanager", "rule_renewal"}
    | {"store", "leadership", "shared_state", "standby"}
)
# These go on while the database is down. If a second instance runs them too, Alertmanager still holds each
# alert once. Every other task needs the lease.
_WITHOUT_THE_DATABASE = frozenset(
    {"grouping", "analysis", "first_notifications", "incident_views"}
    | {"training", "prediction", "warning_alerts"}
)


class InstanceRole:
    """Says what this instance may do. This base class has the store to itself, and always leads."""

    def __init__(self) -> None:
        self.on_change: list[Callable[[bool], None]] = []
        """Each reloads a part from the store, before the instance begins to lead (True) or to stand by."""
        self.on_standby: list[Callable[[], object]] = []
        """Each is called every few seconds while the instance stands by."""

    def leads(self) -> bool:
        """Whether no other instance can be leading at this moment."""
        return True

    def acts(self) -> bool:
        """Whether it leads, or did until the database stopped answering."""
        return True

    def require_lead(self) -> None:
        """Raises NotLeaderError unless it leads. Call it before a write that must not be made twice."""
        if not self.leads():
            raise NotLeaderError

    def gate(self, task: str, work: Work) -> Work:
        """Returns the task's work, wrapped so that it is skipped while it is not this instance's to do."""
        return work

    def stop(self) -> None:
        pass


class Leadership(InstanceRole):
    """The role of one of several instances, which leads while it holds the lease.

    `pulse`, `contend` and `settle` each run on a thread of their own, so that none delays another.
    """

    def __init__(self, store: SharedStore, lease: Lease, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._store, self._lease, self._clock = store, lease, clock
        self.is_warm: Callable[[], bool] = lambda: True
        """Until then, the lease is left to the others."""
        self.on_term: Callable[[], None] = lambda: None
        """Called when the lease has been won or lost, so that `settle` is due."""
        self._term = 0
        self._settled_term: int | None = None
        self._seen: tuple[LeaseState, float] | None = None
        """The lease of another, and since when it has been seen like that."""
        self._renewed_at = self._asked_at = -math.inf
        self._pulse_at = self._thawed_at = clock()
        self._failure: InputError | None = None
        self._stopping, self._asking = threading.Event(), threading.Lock()
        self._reloading = threading.Lock()

    def leads(self) -> bool:
        return self._is_in_office() and self._clock() < self._renewed_at + LEASE_SECONDS - _MARGIN

    def acts(self) -> bool:
        # After a freeze, another may have taken over. Only a question to the database can tell.
        awake = self._clock() < self._pulse_at + _STALL_SECONDS and self._asked_at >= self._thawed_at
        return self.leads() or (awake and self._is_in_office())

    def gate(self, task: str, work: Work) -> Work:
        may_run = self.acts if task in _WITHOUT_THE_DATABASE else self.leads

        def gated() -> float | None:
            with suppress(NotLeaderError):
                if task in _ON_EVERY_INSTANCE or may_run():
                    return work()
            return None

        return gated

    def start(self) -> None:
        """Starts the threads of `pulse` and `contend`.

        They are not tasks, because the lease must outlast the tasks and the last save.
        """
        for step in (self.pulse, self.contend):
            threading.Thread(target=self._repeat, args=(step,), name=step.__name__, daemon=True).start()

    def stop(self) -> None:
        """Gives up the lease, so that a standby need not wait for it to run out."""
        self._stopping.set()
        with self._asking, suppress(InputError):
            held, self._term = self._term, 0
            self._store.for_leader.term = 0
            if held and not self._failure:
                self._lease.release()
        self._lease.close()

    def pulse(self) -> None:
        """Notes that the process is running, and whether it has just been frozen."""
        now = self._clock()
        if now >= self._pulse_at + _STALL_SECONDS:
            self._thawed_at = now
        self._pulse_at = now

    def contend(self) -> None:
        """Renews the lease, or takes it if it is free or has run out."""
        with self._asking:
            if self._stopping.is_set():
                return
            asked_at = self._clock()
            try:
                state = self._lease.renew()
                if state.holder != self._lease.holder and self._has_run_out(state) and self.is_warm():
                    state = self._lease.take(state)
            except InputError as error:
                # The leader could not renew either. It holds what is unsaved, so it gets a whole lease anew.
                self._failure, self._seen = error, None
            else:
                self._failure = None
                self._note(state, asked_at)
            self._asked_at = asked_at

    def settle(self) -> bool:
        """Reloads every part if the lease was won or lost, and returns whether it did. Raises StoreError."""
        term = self._term
        if self._failure:
            raise self._failure.with_traceback(None)
        if term == self._settled_term:
            return False
        with self._reloading:
            self._store.for_leader.term, self._settled_term = 0, None
            for reload in self.on_change:
                reload(bool(term))
            self._store.for_leader.term = self._settled_term = term
        log.info("This instance %s.", f"leads, in term {term}" if term else "stands by")
        return True

    def follow(self) -> None:
        """Keeps a standby's parts up with the leader's. Raises StoreError."""
        with self._reloading:
            for follow in self.on_standby if self._settled_term == 0 else ():
                follow()

    def _is_in_office(self) -> bool:
        return bool(self._term) and self._term == self._settled_term

    def _has_run_out(self, state: LeaseState) -> bool:
        if self._seen is None or self._seen[0] != state:
            self._seen = (state, self._clock())
        return not state.holder or self._clock() - self._seen[1] >= LEASE_SECONDS

    def _note(self, state: LeaseState, asked_at: float) -> None:
        before, self._term = self._term, state.term if state.holder == self._lease.holder else 0
        if self._term:
            self._renewed_at = asked_at
        elif before:
            log.warning("Another instance has taken the lead: %s.", state.holder or "it has since stopped")
        if self._term != before:
            self.on_term()

    def _repeat(self, step: Callable[[], None]) -> None:
        while not self._stopping.is_set():
            try:
                step()
            except Exception:
                log.exception("leadership: unexpected failure")
            self._stopping.wait(_RENEW_EVERY)
