"""One request to Prometheus: paid for, bounded in time, and tried again when that may help."""

import random
import time
from typing import Any, Self, cast

import requests
from prometheus_api_client.prometheus_connect import PrometheusConnect

from connectors.errors import (
    RefusedError,
    RejectedError,
    ServerError,
    TooExpensiveError,
    UnavailableError,
)
from connectors.http import Session, parse_json
from connectors.prometheus.budget import Account, Cost
from connectors.prometheus.responses import parse_answer

BACKOFF = (0.2, 0.8)
"""Seconds before the second and the third attempt."""
LONGEST_RETRY_AFTER = 5.0
# A request that failed sooner than this cannot have read much, so its samples are given back.
_QUICK_FAILURE = 1.0
_NO_SUCH_API = (404, 405, 501)
_POSTED = ("/query", "/query_range", "/labels")


class Exchange:
    """Stands in for the session, and the response, of one call to prometheus-api-client.

    Left alone, that library puts a POST's query in the URL, drops warnings, has no deadline and builds
    Python objects for every point.
    """

    verify = cert = None
    status_code = 200

    def __init__(self, session: Session, account: Account, estimate: int = 0, *, retry: bool = True) -> None:
        self._session = session
        self._account = account
        self._estimate = estimate
        self._backoff = BACKOFF if retry else ()
        self._retry_after = 0.0
        self._answer: dict[str, Any] = {}
        self.status = 0
        """Of the last attempt; 0 without an answer."""
        self.samples = 0
        self.optional = False
        """Whether a server may lack this API, or a proxy forbid it."""

    @property
    def client(self) -> Any:
        return PrometheusConnect(self._session.endpoint.url, session=cast(Any, self), method="POST")

    def mount(self, *_adapter: object) -> None:
        """The library's own retries would bypass the budget."""

    def json(self) -> dict[str, Any]:
        return self._answer

    def get(self, path: str, **params: Any) -> Any:
        """The `data` of an API that the library lacks."""
        return self.request(url=path, params=params).json()["data"]

    def request(self, *, url: str, params: dict[str, Any], **_unused: Any) -> Self:
        account, pauses = self._account, list(self._backoff)
        while True:
            with account.slot():
                began = time.monotonic()
                try:
                    self._answer = self._attempt(url, params)
                    account.succeeded()
                    return self
                except RefusedError as error:
                    if not self.optional:
                        account.failed(error)
                    raise
                except UnavailableError as error:
                    slow = time.monotonic() - began > self._session.endpoint.timeout / 2
                    stop = slow or self._retry_after > LONGEST_RETRY_AFTER
                    if stop or not pauses or max(pauses[0], self._retry_after) > account.seconds_left:
                        account.failed(error, final=stop)
                        raise
            time.sleep(max(self._retry_after, pauses.pop(0) * random.uniform(0.75, 1.0)))

    def _attempt(self, url: str, params: dict[str, Any]) -> dict[str, Any]:
        account = self._account
        charge = account.reserve(self._estimate)
        self.status, self._retry_after = 0, 0.0
        began = time.monotonic()
        cost = Cost(1, self._estimate, 1)
        try:
            answer = self._parse(self._send(url, params))
            self.samples = self._samples_read(answer["data"])
            cost = Cost(1, self.samples)
            return answer
        except ServerError as error:
            missing = self.status in _NO_SUCH_API
            quick = time.monotonic() - began < _QUICK_FAILURE
            cost = Cost(1, 0 if quick else self._estimate, not (missing and self.optional))
            if missing and self.optional:
                raise RejectedError(str(error)) from None
            if missing and isinstance(error, RejectedError):
                raise RefusedError(
                    f"{str(error).rstrip('.')}, so no query API is there; check the path "
                    "(Mimir's is /prometheus, a VictoriaMetrics cluster's /select/0/prometheus)."
                ) from None
            raise
        finally:
            account.settle(charge, cost)

    def _send(self, url: str, params: dict[str, Any]) -> requests.Response:
        endpoint = self._session.endpoint
        timeout = max(0.001, min(endpoint.timeout, self._account.seconds_left))
        if "query" in params:
            # With `timeout`, the server stops working when we stop waiting.
            params = {**params, "stats": "true", "timeout": f"{timeout:.3f}"}
        posted = url.endswith(_POSTED)
        return self._session.request(
            "POST" if posted else "GET",
            url,
            **{"data" if posted else "params": params},
            # Compressing costs Prometheus more than it saves, except on the far links that TLS suggests.
            headers={"Accept-Encoding": "gzip" if endpoint.url.startswith("https") else "identity"},
            hooks={"response": self._note_headers},
            timeout=timeout,
        )

    def _note_headers(self, response: requests.Response, **_options: Any) -> None:
        self.status = response.status_code
        seconds = response.headers.get("Retry-After", "")
        self._retry_after = float(seconds) if seconds.isdecimal() else 0.0

    def _parse(self, response: requests.Response) -> dict[str, Any]:
        endpoint = self._session.endpoint
        try:
            answer = parse_answer(response.content)
        except (ValueError, LookupError, TypeError, AttributeError):
            answer = parse_json(endpoint, response)
        if isinstance(answer, dict) and answer.get("status") == "error":
            reason = " ".join(str(answer.get("error")).split())[:300]
            kind = {"bad_data": RejectedError, "execution": TooExpensiveError}
            raise kind.get(str(answer.get("errorType")), UnavailableError)(f"{endpoint} failed ({reason}).")
        if not isinstance(answer, dict) or answer.get("status") != "success":
            raise RefusedError(f"{endpoint.url} answers, but not as Prometheus does; check the URL.")
        for warning in answer.get("warnings") or ():
            self._account.warn(" ".join(str(warning).split())[:300])
        if answer.get("isPartial"):
            self._account.warn("the answer is partial")
        answer.setdefault("data", None)
        return answer

    def _samples_read(self, data: Any) -> int:
        if not isinstance(data, dict) or "resultType" not in data:
            return 0
        try:
            return max(0, int(data["stats"]["samples"]["totalQueryableSamples"]))
        except (LookupError, TypeError, ValueError):
            result = data.get("result")
            return max(self._estimate, len(result)) if isinstance(result, list) and result else 0
