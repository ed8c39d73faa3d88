"""The connection to one server: its budget, its clock, and how a request is sent."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from prometheus_api_client.prometheus_connect import PrometheusConnect

from connectors.endpoint import Endpoint
from connectors.errors import RefusedError, RejectedError, ServerError
from connectors.prometheus.backend import BackendFeature
from connectors.prometheus.budget import MINUTE, Account, Budget, Cost
from connectors.prometheus.clock import ServerClock
from connectors.prometheus.request import Answer, Request
from connectors.prometheus.session import PrometheusSession

POLL_SECONDS = 5.0
"""A poll that takes longer has been overtaken by the next ones."""
_CLOCK_SECONDS = 1.0

T = TypeVar("T")


class Connection:
    """What queries, label lists and status requests share. Every request is charged to an account."""

    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        self.endpoint = endpoint
        self.budget = budget or Budget()
        self.clock = ServerClock()
        self.lacks: set[BackendFeature] = set()
        """What the server has been seen to lack."""
        self._session = PrometheusSession(endpoint)
        # The library's own retries would bypass the budget.
        self._api: Any = PrometheusConnect(endpoint.url, session=self._session, method="POST", retry=0)
        self._last_partial = (-math.inf, "")
        # Polls read no samples and must not queue behind queries.
        self._polls = Budget(concurrency=2 * self.budget.concurrency + 2)

    @property
    def spent(self) -> Cost:
        """Since the start, polls aside. `budget.spent` tells urgent from background work."""
        return self.budget.spent(urgent=True) + self.budget.spent(urgent=False)

    def close(self) -> None:
        self._session.close()

    def now(self, *, ask: bool = False) -> float:
        """The server's time. With `ask`, it is measured anew if that is due and the server answers."""
        if ask and self.clock.is_due:
            with suppress(ServerError):
                self.probe(_CLOCK_SECONDS)
        return self.clock.now()

    def problems(self) -> dict[str, str]:
        """What is wrong although the server answers: `clock` and `partial_answers`, each as a sentence."""
        found = {"clock": self.clock.problem()}
        at, warning = self._last_partial
        if time.monotonic() - at < MINUTE:
            found["partial_answers"] = f"{self.endpoint} gives partial answers ({warning.rstrip('.')})."
        return {name: text for name, text in found.items() if text}

    def probe(self, seconds: float = POLL_SECONDS, *, retry: bool = False) -> None:
        """Raises unless the server answers queries, and reads its clock. Mimir has no root page to ask."""

        def call() -> None:
            asked_at = self.clock.asking()
            for series in self._api.custom_query("vector(1)"):
                self.clock.told(float(series["value"][0]), asked_at)

        Request(self._session, self._polls.account(seconds=seconds), retry=retry).send(call)

    def _poll(self, call: Callable[[], T]) -> T:
        account = self._polls.account(seconds=POLL_SECONDS)
        return Request(self._session, account, retry=False, optional=True).send(call).value

    def _get(self, api: str, **params: str) -> Any:
        """The `data` of an API that the library lacks."""
        return self._session.get(f"/api/v1/{api}", params=params).json()["data"]

    def _send(
        self, account: Account | None, estimate: int, call: Callable[[], T], *, optional: bool = False
    ) -> Answer[T]:
        answer = Request(self._session, account or self.budget.account(), estimate, optional=optional).send(
            call
        )
        if answer.partial:
            self._last_partial = (time.monotonic(), answer.partial)
        return answer

    def _optional(self, account: Account | None, call: Callable[[], T]) -> T | None:
        """None where the server lacks the API, or a proxy forbids it."""
        try:
            return self._send(account, 0, call, optional=True).value
        except (RejectedError, RefusedError):
            return None
