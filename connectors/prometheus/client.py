"""Lists, counts and fetches. Every call is charged to an account, by default a new urgent one."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from connectors import promql
from connectors.alert import Alert
from connectors.endpoint import Endpoint
from connectors.errors import RefusedError, RejectedError, UnavailableError
from connectors.frame import Frame
from connectors.http import Session
from connectors.prometheus import responses
from connectors.prometheus.budget import Account, Budget, Cost
from connectors.prometheus.freshness import Freshness
from connectors.prometheus.ranges import fetch_range
from connectors.prometheus.request import Exchange
from connectors.prometheus.responses import Matrix, Rule, Sample

POLL_SECONDS = 5.0
"""A poll that takes longer has been overtaken by the next ones."""


@dataclass(frozen=True)
class HeadStatus:
    """The series of the last few hours."""

    series: int
    largest: Mapping[str, int]
    """The series of the largest metrics, by name."""


class Prometheus:
    """Safe to share between threads. Failures are ServerErrors."""

    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        self.endpoint = endpoint
        self.budget = budget or Budget()
        self._session = Session(endpoint)
        self._freshness = Freshness()
        # Polls read no samples and must not queue behind queries.
        self._polls = Budget(concurrency=2 * self.budget.concurrency + 2)

    @property
    def spent(self) -> Cost:
        """Since the start, polls aside. `budget.spent` tells urgent from background work."""
        return self.budget.spent(urgent=True) + self.budget.spent(urgent=False)

    def close(self) -> None:
        self._session.close()

    def probe(self, seconds: float = POLL_SECONDS, *, retry: bool = False) -> None:
        """Raises unless the server answers queries. Its root page proves nothing: Mimir has none."""
        with self._exchange(self._polls.account(seconds=seconds), retry=retry) as exchange:
            responses.samples_of(exchange.client.custom_query("vector(1)"))

    def query(
        self, query: str, at: float | None = None, *, account: Account | None = None, estimate: int = 1
    ) -> list[Sample]:
        """An instant query. `estimate` is the samples that it will read."""
        with self._exchange(account, estimate) as exchange:
            params = {} if at is None else {"time": _time(at)}
            return responses.samples_of(exchange.client.custom_query(query, params))

    def raw(
        self, selector: str, at: float, seconds: float, *, account: Account | None = None
    ) -> list[tuple[dict[str, str], NDArray[np.float64]]]:
        """Each series' labels and stored (time, value) rows of the `seconds` up to `at`."""
        with self._exchange(account, 1) as exchange:
            result = exchange.client.custom_query(f"{selector}[{math.ceil(seconds)}s]", {"time": _time(at)})
            return [(responses.labels_of(series), responses.points_of(series)) for series in result]

    def query_range(
        self, query: str, start: float, end: float, step: float, *, account: Account | None = None
    ) -> Frame:
        """Any PromQL at `start`, `start + step`... up to `end`, measured first and then read in chunks.

        Points that the budget or a failure cut off are unknown, with a note. It raises when nothing came.
        """
        return fetch_range(self, query, start, end, step, account or self.budget.account())

    def matrix(
        self, query: str, start: float, step: float, count: int, *, account: Account, estimate: int
    ) -> Matrix:
        """One range request, for callers that have sized it."""
        read = partial(self._matrix, account=account)
        asked_step, asked = self._freshness.widened(start, step, count, time.time(), read)
        found = read(query, start, asked_step, asked, estimate=estimate * asked // count)
        return replace(found, values=found.values[:, :count], samples=found.samples * count // asked)

    def _matrix(
        self, query: str, start: float, step: float, count: int, *, account: Account, estimate: int = 0
    ) -> Matrix:
        params = {"start": _time(start), "end": _time(start + step * (count - 1))}
        if start % step:
            # VictoriaMetrics moves such a grid to suit its cache.
            params["nocache"] = "1"
        # The library rounds these to seconds, so `params` overrides them.
        unused = datetime.fromtimestamp(0, UTC)
        with self._exchange(account, estimate) as exchange:
            result = exchange.client.custom_query_range(query, unused, unused, _time(step), params)
            return responses.matrix_of(result, start, step, count, exchange.samples)

    def label_names(
        self, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        with self._exchange(account) as exchange:
            return _strings(exchange.client.get_label_names(_span(start, end, match)))

    def label_values(
        self, label: str, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        """From the index, which reads no samples and may add values from hours around the interval."""
        with self._exchange(account) as exchange:
            return _strings(exchange.client.get_label_values(_in_path(label), _span(start, end, match)))

    def metric_types(self, *, account: Account | None = None) -> dict[str, str]:
        """By family. Recorded and backfilled series have none, nor has a family that targets disagree on."""
        with self._optional(account) as exchange:
            declared = exchange.get("/api/v1/metadata") or {}
            types = {name: {entry["type"] for entry in entries} for name, entries in declared.items()}
            return {name: str(min(found)) for name, found in types.items() if len(found) == 1}
        return {}

    def head_status(self, *, account: Account | None = None) -> HeadStatus | None:
        """None for any server but Prometheus itself."""
        with self._optional(account) as exchange:
            status = exchange.get("/api/v1/status/tsdb") or {}
            if "headStats" in status:
                largest = {row["name"]: int(row["value"]) for row in status["seriesCountByMetricName"] or ()}
                return HeadStatus(int(status["headStats"]["numSeries"]), largest)
        return None

    def external_labels(self, *, account: Account | None = None) -> dict[str, str]:
        """What the server adds to the alerts that it sends, and no local series has."""
        with self._optional(account or self._polls.account(seconds=POLL_SECONDS)) as exchange:
            text = exchange.get("/api/v1/status/config")["yaml"]
            # Prometheus prints `global` first; the scrape configurations after it can run to megabytes.
            section = text.partition("\nscrape_configs:")[0]
            labels = ((yaml.load(section, yaml.BaseLoader) or {}).get("global") or {}).get("external_labels")
            return {str(name): str(value) for name, value in (labels or {}).items()}
        return {}

    def rules(self, *, account: Account | None = None) -> list[Rule]:
        """The alerting rules; none where that API is missing, or fails and an `account` takes the note.

        Behind Thanos, Mimir and VictoriaMetrics they come from another process, which can be down alone.
        """
        try:
            with self._optional(account) as exchange:
                return responses.rules_of(exchange.get("/api/v1/rules", type="alert") or {})
        except UnavailableError as error:
            if account is None or exchange.status < 500:
                raise
            account.note(f"The alerting rules could not be read, so they set no thresholds. {error}")
        return []

    def active_alerts(self) -> list[Alert]:
        """Pending and firing, without external labels. One attempt, for a caller that polls."""
        try:
            with self._exchange(self._polls.account(seconds=POLL_SECONDS), retry=False) as exchange:
                exchange.optional = True
                rules = responses.rules_of(exchange.get("/api/v1/rules", type="alert") or {})
        except RejectedError:
            return []
        except RefusedError:
            # A token may allow queries and no more. If it does not even that, this raises.
            self.probe()
            return []
        return [alert for rule in rules for alert in rule.alerts]

    def reload(self) -> None:
        """Makes the server read its rule files again."""
        try:
            self._session.request("POST", "/-/reload")
        except RefusedError as error:
            if "Lifecycle" not in str(error):
                raise
            raise RefusedError(f"{self.endpoint} reloads only with --web.enable-lifecycle.") from None

    @contextmanager
    def _exchange(self, account: Account | None, estimate: int = 0, retry: bool = True) -> Iterator[Exchange]:
        try:
            yield Exchange(self._session, account or self.budget.account(), estimate, retry=retry)
        except (LookupError, TypeError, ValueError, AttributeError, yaml.YAMLError):
            raise UnavailableError(f"{self.endpoint} sent an answer of an unexpected form.") from None

    @contextmanager
    def _optional(self, account: Account | None) -> Iterator[Exchange]:
        """For APIs that other servers lack, or that a proxy forbids: the block is then left early."""
        try:
            with self._exchange(account) as exchange:
                exchange.optional = True
                yield exchange
        except (RejectedError, RefusedError):
            return


def _time(seconds: float) -> str:
    # Some servers return nothing for bounds finer than a millisecond.
    return promql.number(round(seconds, 3))


def _span(start: float, end: float, match: str) -> dict[str, str]:
    span = {"start": str(max(0, math.floor(start))), "end": str(max(0, math.ceil(end)))}
    return {**span, "match[]": match} if match else span


def _strings(values: Any) -> list[str]:
    if not isinstance(values, list | None):
        raise TypeError("not a list")
    return sorted(str(value) for value in values or ())


def _in_path(label: str) -> str:
    """Prometheus 3's escaping of a dotted or UTF-8 label name."""
    if promql.label_name(label) == label:
        return label
    return "U__" + "".join(
        "__" if c == "_" else c if c.isascii() and c.isalnum() else f"_{ord(c):x}_" for c in label
    )
