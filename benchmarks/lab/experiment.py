"""Runs faults one after another, and notes the first notification of each."""

import contextlib
import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.lab.faults import LEAK_TURNS, Fault, Leak
from benchmarks.lab.monitoring import Monitoring, Notification

log = logging.getLogger(__name__)

# Seconds: how long a fault may take to page, how long it lasts after that, and how long it may linger.
_PAGE_DEADLINE, _AFTER_PAGE, _RECOVERY_DEADLINE = 90, 12, 120
# A leak reaches its threshold this many seconds into its own turn.
_LEAK_MARGIN = 10


class Experiment:
    def __init__(self, monitoring: Monitoring, order: Sequence[Fault | Leak], cycle: float) -> None:
        self._monitoring, self._order, self._cycle = monitoring, order, cycle
        self._leak_alerts = {fault.alert for fault in order if isinstance(fault, Leak)}
        self.incidents: list[dict[str, Any]] = []
        self.unalerted: list[dict[str, Any]] = []

    def run(self) -> None:
        began = time.time()
        leaks: dict[int, tuple[float, contextlib.ExitStack]] = {}
        with contextlib.ExitStack() as all_leaks:
            for turn, fault in enumerate(self._order):
                time.sleep(max(0, began + turn * self._cycle - time.time()))
                if not _within(
                    _RECOVERY_DEADLINE, lambda: set(self._monitoring.active()) <= self._leak_alerts
                ):
                    log.warning("Still active before %s: %s", fault.name, self._monitoring.active())
                for due, leak in enumerate(self._order):
                    if isinstance(leak, Leak) and max(0, due - LEAK_TURNS) == turn:
                        leaks[due] = time.time(), all_leaks.enter_context(contextlib.ExitStack())
                        leaks[due][1].enter_context(leak.inject((due - turn) * self._cycle + _LEAK_MARGIN))
                injected, injection = (
                    (time.time(), fault.inject()) if isinstance(fault, Fault) else leaks[turn]
                )
                with injection:
                    self._observe(fault, injected)

    def save(self, folder: Path) -> None:
        (folder / "incidents.json").write_text(json.dumps(self.incidents, indent=1))
        (folder / "unalerted.json").write_text(json.dumps(self.unalerted, indent=1))

    def _observe(self, fault: Fault | Leak, injected: float) -> None:
        entry = {
            "name": fault.name,
            "kind": fault.kind,
            "fault": fault.description,
            "causes": list(fault.causes),
            "injected_at": int(injected),
        }
        if not _within(_PAGE_DEADLINE, lambda: self._first_page(fault, injected)):
            log.warning("%s fired no alert", fault.name)
            self.unalerted.append(entry | {"removed_at": int(time.time())})
            return
        page = self._first_page(fault, injected)
        assert page
        log.info("%s: %s after %.0f s", fault.name, page.alert, page.received - injected)
        time.sleep(_AFTER_PAGE)
        times = {
            "start": math.ceil(page.active_at),
            "end": int(page.received),
            "removed_at": int(time.time()),
        }
        self.incidents.append(entry | times | {"alert": page.alert, "slow": isinstance(fault, Leak)})

    def _first_page(self, fault: Fault | Leak, injected: float) -> Notification | None:
        for page in self._monitoring.notifications(injected):
            if page.alert == fault.alert if isinstance(fault, Leak) else page.alert not in self._leak_alerts:
                return page
        return None


def _within(seconds: float, probe: Callable[[], object]) -> bool:
    give_up = time.monotonic() + seconds
    while not probe():
        if time.monotonic() > give_up:
            return False
        time.sleep(1)
    return True
