"""The session that prometheus-api-client sends with, and what the Prometheus API's failures mean.

With a plain session, that library puts a POST's query in the URL, drops warnings and statistics, and builds
Python objects for every point.
"""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import requests

from connectors.endpoint import Endpoint
from connectors.errors import (
    BadQueryError,
    NotFoundError,
    RefusedError,
    RejectedError,
    ServerError,
    TimedOutError,
    TooExpensiveError,
    UnavailableError,
)
from connectors.http import Session, parse_json, reason_in
from connectors.prometheus.responses import parse_answer

_NO_SUCH_API = (404, 405, 501)
_SHOWN_CHARACTERS = 300
# The engine's remarks on a query. Any other warning comes from a store.
_REMARKS = ("PromQL info", "PromQL warning")
# The API gives one status, 422, for a slow query, a large one, a failed store and a failed join alike, so
# only its words can tell. The first pattern that fits decides.
_REASONS: tuple[tuple[str, type[ServerError]], ...] = (
    (r"parse error|cannot parse|unparsed data|invalid parameter", BadQueryError),
    (r"deadline ?exceeded|timed out|timeout exceeded", TimedOutError),
    (r"too many (unhealthy|outstanding)", UnavailableError),
    (r"too many|exceed|limit|too large|ResourceExhausted|err-mimir-max-", TooExpensiveError),
    (
        r"rpc error|proxy (Series|LabelNames|LabelValues)\(\)|(fetch|receive) (series|label)|No StoreAPIs"
        r"|store-gateway|consistency.check|vmstorage|connection (refused|reset)",
        UnavailableError,
    ),
)


@dataclass
class Exchange:
    """One request's deadline, and the parts of its answer that the library does not return."""

    timeout: float
    samples: int | None = None
    """What the server says it has read."""
    warnings: tuple[str, ...] = ()

    @property
    def partial(self) -> str:
        """The warning that says that series may be missing; empty for a whole answer."""
        return next((warning for warning in self.warnings if not warning.startswith(_REMARKS)), "")


class ParsedResponse(requests.Response):
    """A response whose series hold their points as arrays."""

    def __init__(self, response: requests.Response, answer: dict[str, Any]) -> None:
        super().__init__()
        self.status_code, self.headers, self.url = response.status_code, response.headers, response.url
        self._answer = answer

    def json(self, **_options: Any) -> dict[str, Any]:
        return self._answer


class PrometheusSession(Session):
    """Safe to share between threads: each has its own current exchange."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        # Compressing costs Prometheus more than it saves, except on the far links that TLS suggests.
        self.headers["Accept-Encoding"] = "gzip" if endpoint.url.startswith("https") else "identity"
        self._thread = threading.local()

    @contextmanager
    def exchange(self, timeout: float) -> Iterator[Exchange]:
        """Every call of the library goes inside one."""
        self._thread.exchange = exchange = Exchange(timeout)
        try:
            yield exchange
        except (LookupError, TypeError, ValueError, AttributeError):
            raise UnavailableError(f"{self.endpoint} sent an answer of an unexpected form.") from None
        finally:
            del self._thread.exchange

    def request(self, method: Any, url: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        exchange: Exchange = self._thread.exchange
        params = options.get("params") or {}
        if "query" in params:
            # With `timeout`, the server stops working when we stop waiting.
            params = {**params, "stats": "true", "timeout": f"{exchange.timeout:.3f}"}
        place = "data" if method == "POST" else "params"
        response = super().request(method, url, timeout=exchange.timeout, **{place: params})
        answer = self._parse(response)
        warnings = [
            *(answer.get("warnings") or ()),
            *(["the answer is partial"] * bool(answer.get("isPartial"))),
        ]
        exchange.warnings = tuple(" ".join(str(one).split())[:_SHOWN_CHARACTERS] for one in warnings)
        exchange.samples = _samples_read(answer.setdefault("data", None))
        return ParsedResponse(response, answer)

    def reload(self) -> None:
        """The library lacks this request, whose answer is not JSON."""
        super().request("POST", "/-/reload")

    def error_for(self, response: requests.Response) -> ServerError:
        error = super().error_for(response)
        if isinstance(error, RefusedError):
            return error
        if response.status_code in _NO_SUCH_API:
            return NotFoundError(*error.args)
        meant = self._meaning(response)
        if isinstance(error, RejectedError):
            return (meant or RejectedError)(*error.args)
        return TimedOutError(*error.args) if meant is TimedOutError else error

    def _meaning(self, response: requests.Response) -> type[ServerError] | None:
        # A failure may quote series or the query, and `kube_pod_container_resource_limits` is about no limit.
        words = re.sub(
            r"""\{[^}]*|"(?:[^"\\]|\\.)*"|\w+_\w+""", "", reason_in(self.endpoint, response)[:5000]
        )
        return next((kind for pattern, kind in _REASONS if re.search(pattern, words, re.IGNORECASE)), None)

    def _parse(self, response: requests.Response) -> dict[str, Any]:
        try:
            answer = parse_answer(response.content)
        except (ValueError, LookupError, TypeError, AttributeError):
            answer = parse_json(self.endpoint, response)
        status = answer.get("status") if isinstance(answer, dict) else None
        if status == "error":
            # A server that streams has sent its 200 before it fails.
            raise (self._meaning(response) or UnavailableError)(f"{self.describe(response)}.")
        if status != "success":
            raise RefusedError(f"{self.endpoint.url} answers, but not as Prometheus does; check the URL.")
        return dict(answer)


def _samples_read(data: Any) -> int | None:
    try:
        return max(0, int(data["stats"]["samples"]["totalQueryableSamples"]))
    except (LookupError, TypeError, ValueError):
        return None
