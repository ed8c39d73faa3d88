"""Instant and range queries, and the samples that they cost."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from connectors import promql
from connectors.endpoint import Endpoint
from connectors.errors import RejectedError, ServerError
from connectors.frame import Frame
from connectors.prometheus import query_shape, responses
from connectors.prometheus.backend import BackendFeature
from connectors.prometheus.budget import Account, Budget
from connectors.prometheus.connection import Connection
from connectors.prometheus.exact_names import name_by_name, restore_name
from connectors.prometheus.ranges import fetch_range
from connectors.prometheus.responses import Matrix, Sample
from connectors.prometheus.time_grid import TimeGrid

T = TypeVar("T")


class Queries(Connection):
    def __init__(self, endpoint: Endpoint, budget: Budget | None = None) -> None:
        super().__init__(endpoint, budget)
        self._grid = TimeGrid()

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


def _time(seconds: float) -> str:
    # Some servers return nothing for bounds finer than a millisecond.
    return promql.number(round(seconds, 3))
