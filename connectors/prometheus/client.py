"""Lists, counts and fetches. Every call is charged to an account, by default a new urgent one."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar

import numpy as np
import yaml
from numpy.typing import NDArray
from prometheus_api_client.prometheus_connect import PrometheusConnect

from connectors import promql
from connectors.alert import Alert
from connectors.endpoint import Endpoint
from connectors.errors import ForbiddenError, RefusedError, RejectedError, ServerError, UnavailableError
from connectors.frame import Frame
from connectors.prometheus import query_shape, responses
from connectors.prometheus.alerts import AlertPoll
from connectors.prometheus.backend import PROMETHEUS, Backend, BackendFeature, identify
from connectors.prometheus.budget import MINUTE, Account, Budget, Cost
from connectors.prometheus.clock import ServerClock
from connectors.prometheus.exact_names import name_by_name, restore_name
from connectors.prometheus.ranges import fetch_range
from connectors.prometheus.request import Answer, Request
from connectors.prometheus.responses import Matrix, Sample
from connectors.prometheus.session import PrometheusSession
from connectors.prometheus.time_grid import TimeGrid
from connectors.rules import AlertingRule, Rules

POLL_SECONDS = 5.0
"""A poll that takes longer has been overtaken by the next ones."""
_CLOCK_SECONDS = 1.0

T = TypeVar("T")


@dataclass(frozen=True)
class HeadStatus:
    """The series of the last few hours."""

    series: int
    largest: Mapping[str, int]
    """The series of the largest metrics, by name."""


class Prometheus:
    """Safe to share between threads. Failures are ServerErrors.

    What a backend lacks is learnt from its first refusal, and done another way from then on.
    """

    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        self.endpoint = endpoint
        self.budget = budget or Budget()
        self.clock = ServerClock()
        self.lacks: set[BackendFeature] = set()
        """What the server has been seen to lack."""
        self._session = PrometheusSession(endpoint)
        # The library's own retries would bypass the budget.
        self._api: Any = PrometheusConnect(endpoint.url, session=self._session, method="POST", retry=0)
        self._grid = TimeGrid()
        self._backend: Backend | None = None
        self._newest_lists: dict[str, tuple[float, list[str]]] = {}
        self._last_partial = (-math.inf, "")
        # Polls read no samples and must not queue behind queries.
        self._polls = Budget(concurrency=2 * self.budget.concurrency + 2)
        self._alert_poll = AlertPoll(
            partial(self._poll, partial(self._get, "alerts")), partial(self._poll, self._read_rules)
        )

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

    def backend(self, *, account: Account | None = None) -> Backend:
        if self._backend is None:
            build = self._optional(account, lambda: dict(self._get("status/buildinfo") or {}))
            self._backend = identify(self.endpoint, build)
        return self._backend

    def missing_features(self) -> list[BackendFeature]:
        """Tries each with a request that reads next to nothing."""
        account, now = self.budget.account(), self.now()
        nothing = promql.Matcher("__name__", "=~", promql.any_of(["foreshock_none", "foreshock_nothing"]))
        self.matrix(promql.selector("", None, nothing), now // 1, 1.0, 1, account=account, estimate=1)
        self.label_values("job", now, now, "up", account=account)
        self.label_values("__name__", now, now, '{job="foreshock_none"}', account=account)
        found = {
            BackendFeature.RULES: self._optional(account, lambda: self._get("rules", type="alert")),
            BackendFeature.METADATA: self.metric_types(account=account),
            BackendFeature.HEAD_STATUS: self.head_status(account=account),
        }
        return [
            feature for feature in BackendFeature if feature in self.lacks or not found.get(feature, True)
        ]

    def query(
        self, query: str, at: float | None = None, *, account: Account | None = None, estimate: int = 1
    ) -> list[Sample]:
        """An instant query. `estimate` is the samples that it will read."""
        account = account or self.budget.account()
        params = {} if at is None else {"time": _time(at)}

        def ask(query: str, share: float) -> list[Sample]:
            reserved = math.ceil(estimate * share)
            answer = self._send(
                account, reserved, lambda: responses.samples_of(self._api.custom_query(query, params))
            )
            if answer.samples is None:
                values = np.array([sample.value for sample in answer.value])
                read = self._count_samples(query, values, self.now() if at is None else at, 1.0, 1, account)
                account.correct(read - reserved)
            return [replace(sample, labels=restore_name(dict(sample.labels))) for sample in answer.value]

        return [sample for samples in self._by_exact_names(query, ask) for sample in samples]

    def raw(
        self, selector: str, at: float, seconds: float, *, account: Account | None = None
    ) -> list[tuple[dict[str, str], NDArray[np.float64]]]:
        """Each series' labels and stored (time, value) rows of the `seconds` up to `at`."""
        account = account or self.budget.account()

        def call() -> list[tuple[dict[str, str], NDArray[np.float64]]]:
            result = self._api.custom_query(f"{selector}[{math.ceil(seconds)}s]", {"time": _time(at)})
            return [(responses.labels_of(series), responses.points_of(series)) for series in result]

        answer = self._send(account, 1, call)
        if answer.samples is None:
            account.correct(sum(len(points) for _, points in answer.value) - 1)
        return answer.value

    def query_range(
        self, query: str, start: float, end: float, step: float, *, account: Account | None = None
    ) -> Frame:
        """Any PromQL at `start`, `start + step`... up to `end`, measured first and then read in chunks.

        Points that the budget or a failure cut off are unknown, with a note. It raises when nothing came.
        """
        return fetch_range(self.matrix, query, start, end, step, account or self.budget.account())

    def matrix(
        self,
        query: str,
        start: float,
        step: float,
        count: int,
        *,
        account: Account,
        estimate: int,
        sized: bool = False,
    ) -> Matrix:
        """A range that is small enough for one request. `estimate` is the samples that it will read.

        Where the server reports no statistics, the estimate is charged if the caller has `sized` the query
        from counts of its series. Otherwise the samples are counted.
        """
        probe = partial(self._range, account=account, estimate=0, sized=True)
        if self._grid.needs_single_points(start, step, count, probe):
            point = partial(self.matrix, account=account, estimate=estimate // count, sized=sized)
            return responses.side_by_side([point(query, start + at * step, 1.0, 1) for at in range(count)])
        asked_step, asked = self._grid.widened(start, step, count, self.now(), probe)

        def ask(query: str, share: float) -> Matrix:
            reserved = math.ceil(estimate * asked // count * share)
            return self._range(
                query, start, asked_step, asked, account=account, estimate=reserved, sized=sized
            )

        parts = self._by_exact_names(query, ask)
        found = parts[0] if len(parts) == 1 else responses.stacked(parts)
        return replace(found, values=found.values[:, :count], samples=found.samples * count // asked)

    def _range(
        self,
        query: str,
        start: float,
        step: float,
        count: int,
        *,
        account: Account,
        estimate: int,
        sized: bool,
    ) -> Matrix:
        end = start + step * (count - 1)
        # The library rounds both times to seconds, and lets parameters override them.
        params = {"start": _time(start), "end": _time(end)} if start % 1 or end % 1 else {}
        if start % step:
            # VictoriaMetrics moves such a grid to suit its cache.
            params["nocache"] = "1"

        def call() -> Matrix:
            first, last = datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC)
            result = self._api.custom_query_range(query, first, last, _time(step), params)
            return responses.matrix_of(result, start, step, count)

        answer = self._send(account, estimate, call)
        found, samples = answer.value, answer.samples
        if samples is None:
            self.lacks.add(BackendFeature.STATISTICS)
            if sized:
                # Before a series begins, nothing is read. But a filter reads what it does not return.
                with_points = np.isfinite(found.values).any(axis=0).mean()
                samples = round(estimate * (1.0 if query_shape.filters_series(query) else with_points))
            else:
                samples = self._count_samples(query, found.values, start, step, count, account)
            account.correct(samples - estimate)
        return Matrix(list(map(restore_name, found.labels)), found.values, samples, answer.partial)

    def _count_samples(
        self, query: str, values: NDArray[np.float64], start: float, step: float, count: int, account: Account
    ) -> int:
        """The samples that a query has read to yield `values`, for a server that does not say."""
        points = int(np.isfinite(values).sum())
        expression = promql.Expression(query)
        if expression.is_selector:
            return points
        if query_shape.counts_its_samples(expression.tree):
            return int(np.nansum(values))
        samples = 0.0
        for counting, repeats in query_shape.sample_counts(expression).items():
            with suppress(ServerError):
                samples += (
                    repeats * self.matrix(counting, start, step, count, account=account, estimate=1).samples
                )
        return max(points, round(samples))

    def _by_exact_names(self, query: str, ask: Callable[[str, float], T]) -> list[T]:
        """`ask(query, 1)`, or `ask(part, its share)` for each part where names are matched only exactly."""
        if BackendFeature.NAME_PATTERNS not in self.lacks or not name_by_name(query):
            try:
                return [ask(query, 1.0)]
            except RejectedError:
                if not name_by_name(query):
                    raise
        parts = name_by_name(query)
        answers = [ask(part, 1 / len(parts)) for part in parts]
        self.lacks.add(BackendFeature.NAME_PATTERNS)
        return answers

    def label_names(
        self, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        """From the index. Where that cannot be filtered by `match`, they are those of all series."""
        if match:
            with suppress(RejectedError):
                return self._listed("", start, end, match, account)
        return self._listed("", start, end, "", account)

    def label_values(
        self, label: str, start: float, end: float, match: str = "", *, account: Account | None = None
    ) -> list[str]:
        """From the index, which reads no samples and may add values from hours around the interval.

        Where the index cannot be filtered, metrics are picked by their names alone. Where it lists no other
        label, the values are those at `end` of the series that `match` selects, by default of `up`.
        """
        feature = BackendFeature.INDEX_FILTERS if label == "__name__" else BackendFeature.LABEL_VALUES
        if label == "__name__" and not match:
            return self._listed(label, start, end, "", account)
        if feature not in self.lacks:
            with suppress(RejectedError):
                return self._listed(label, start, end, match, account)
        if label == "__name__":
            name, matchers = promql.parse_selector(match) or ("", ())
            wanted = [matcher for matcher in matchers if matcher.label == label]
            listed = self._listed(label, start, end, "", account)
            values = [
                one for one in listed if name in ("", one) and all(m.matches({label: one}) for m in wanted)
            ]
        else:
            query = f"count by (__name__, {promql.label_name(label)}) ({match or 'up'})"
            values = sorted(
                {one.labels.get(label, "") for one in self.query(query, end, account=account)} - {""}
            )
        self.lacks.add(feature)
        return values

    def _listed(self, label: str, start: float, end: float, match: str, account: Account | None) -> list[str]:
        """A label's values, or without one the labels' names."""
        span = {"start": str(max(0, math.floor(start))), "end": str(max(0, math.ceil(end)))}
        params = {**span, "match[]": match} if match else span
        call = partial(self._api.get_label_values, _in_path(label)) if label else self._api.get_label_names
        optional = bool(match) or label not in ("", "__name__")
        answer = self._send(account, 0, lambda: _strings(call(params)), optional=optional)
        if optional:
            return answer.value
        newest_end, newest = self._newest_lists.get(label, (-math.inf, []))
        if answer.partial:
            # Discovery would otherwise drop the history of the metrics that a failed store holds.
            return sorted({*answer.value, *newest})
        if end >= newest_end:
            self._newest_lists[label] = (end, answer.value)
        return answer.value

    def metric_types(self, *, account: Account | None = None) -> dict[str, str]:
        """By family. Recorded and backfilled series have none, nor has a family that targets disagree on."""
        types = defaultdict(set)
        for entry in self._optional(account, lambda: self._api.get_metric_metadata("")) or ():
            types[entry["metric_name"]].add(str(entry["type"]))
        return {name: min(found) for name, found in types.items() if len(found) == 1}

    def head_status(self, *, account: Account | None = None) -> HeadStatus | None:
        """None for any server but Prometheus itself. Thanos has this API too, for its receivers alone."""

        def call() -> HeadStatus | None:
            status = self._get("status/tsdb") or {}
            if "headStats" not in status:
                return None
            largest = {row["name"]: int(row["value"]) for row in status["seriesCountByMetricName"] or ()}
            return HeadStatus(int(status["headStats"]["numSeries"]), largest)

        return (
            self._optional(account, call) if self.backend(account=account).name in (PROMETHEUS, "") else None
        )

    def external_labels(self, *, account: Account | None = None) -> dict[str, str]:
        """What the server adds to the alerts that it sends, and no local series has."""

        def call() -> dict[str, str]:
            # Prometheus prints `global` first; the scrape configurations after it can run to megabytes.
            section = self._get("status/config")["yaml"].partition("\nscrape_configs:")[0]
            try:
                config = yaml.load(section, yaml.BaseLoader) or {}
            except yaml.YAMLError as error:
                raise ValueError from error
            labels = (config.get("global") or {}).get("external_labels") or {}
            return {str(name): str(value) for name, value in labels.items()}

        return self._optional(account or self._polls.account(seconds=POLL_SECONDS), call) or {}

    def rules(self, *, account: Account | None = None) -> Rules:
        """Its rules; none where that API is missing, or fails and an `account` takes the note.

        Behind Thanos, Mimir and VictoriaMetrics they come from another process, which can be down alone.
        """

        def call() -> Rules:
            data = self._get("rules") or {}
            return Rules(responses.rules_of(data), responses.recording_rules_of(data))

        try:
            return self._optional(account, call) or Rules()
        except UnavailableError as error:
            if account is None or error.status < 400:
                raise
            account.note(f"The alerting rules could not be read, so they set no thresholds. {error}")
        return Rules()

    def active_alerts(self) -> list[Alert]:
        """Pending and firing, without external labels. One attempt, for a caller that polls.

        It also keeps `now` in step with the server.
        """
        self.now(ask=True)
        try:
            return self._alert_poll.alerts()
        except RejectedError:
            return []
        except RefusedError:
            # A token may allow queries and no more. If it does not even that, this raises.
            self.probe()
            return []

    def _poll(self, call: Callable[[], T]) -> T:
        account = self._polls.account(seconds=POLL_SECONDS)
        return Request(self._session, account, retry=False, optional=True).send(call).value

    def reload(self) -> None:
        """Makes the server read its rule files again."""
        try:
            self._session.reload()
        except ForbiddenError as error:
            if "Lifecycle" not in str(error):
                raise
            raise RefusedError(f"{self.endpoint} reloads only with --web.enable-lifecycle.") from None

    def _read_rules(self) -> list[AlertingRule]:
        return responses.rules_of(self._get("rules", type="alert") or {})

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


def _time(seconds: float) -> str:
    # Some servers return nothing for bounds finer than a millisecond.
    return promql.number(round(seconds, 3))


def _strings(values: Sequence[Any] | None) -> list[str]:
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
