"""One request to Prometheus: paid for, bounded in time, and tried again when that may help."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from connectors.errors import NotFoundError, RefusedError, ServerError, UnavailableError
from connectors.prometheus.budget import Account, Cost
from connectors.prometheus.session import PrometheusSession

BACKOFF = (0.2, 0.8)
"""Seconds before the second and the third attempt."""
LONGEST_RETRY_AFTER = 5.0
# A request that failed sooner than this cannot have read much, so its samples are given back.
_QUICK_FAILURE = 1.0

T = TypeVar("T")


@dataclass(frozen=True)
class Answer(Generic[T]):
    value: T
    samples: int | None
    """What the server says it has read."""
    partial: str
    """The server's warning, if series may be missing."""


@dataclass(frozen=True)
class Request:
    session: PrometheusSession
    account: Account
    estimate: int = 0
    """The samples that are reserved for it, and charged unless the server says what it read."""
    retry: bool = True
    optional: bool = False
    """Whether a server may lack this API, or a proxy forbid it. That then counts as no failure."""

    def send(self, call: Callable[[], T]) -> Answer[T]:
        """The result of `call`, which makes one request on the session. Raises ServerError."""
        account, pauses = self.account, list(BACKOFF if self.retry else ())
        while True:
            with account.slot():
                began = time.monotonic()
                try:
                    answer = self._attempt(call)
                except RefusedError as error:
                    if not self.optional:
                        account.failed(error)
                    raise
                except UnavailableError as error:
                    slow = time.monotonic() - began > self.session.endpoint.timeout / 2
                    stop = slow or error.retry_after > LONGEST_RETRY_AFTER
                    if stop or not pauses or max(pauses[0], error.retry_after) > account.seconds_left:
                        account.failed(error, final=stop)
                        raise
                    pause = max(error.retry_after, pauses.pop(0) * random.uniform(0.75, 1.0))
                else:
                    account.succeeded()
                    return answer
            time.sleep(pause)

    def _attempt(self, call: Callable[[], T]) -> Answer[T]:
        account = self.account
        charge = account.reserve(self.estimate)
        began = time.monotonic()
        cost = Cost(1, self.estimate, 1)
        timeout = max(0.001, min(self.session.endpoint.timeout, account.seconds_left))
        try:
            with self.session.exchange(timeout) as exchange:
                value = call()
            cost = Cost(1, self.estimate if exchange.samples is None else exchange.samples)
        except ServerError as error:
            missing = isinstance(error, NotFoundError)
            quick = time.monotonic() - began < _QUICK_FAILURE
            cost = Cost(1, 0 if quick else self.estimate, not (missing and self.optional))
            # With 501, Azure refuses a feature of PromQL, not the API.
            if missing and not self.optional and error.status != 501:
                raise RefusedError(
                    f"{str(error).rstrip('.')}, so no query API is there; check the path "
                    "(Mimir's is /prometheus, a VictoriaMetrics cluster's /select/0/prometheus)."
                ) from None
            raise
        finally:
            account.settle(charge, cost)
        for warning in exchange.warnings:
            account.warn(warning)
        return Answer(value, exchange.samples, exchange.partial)
