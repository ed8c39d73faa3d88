"""Range queries in chunks that suit the server, our memory and the budget."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from connectors import promql
from connectors.errors import InputError, ServerError, TooExpensiveError
from connectors.frame import Frame, Signal
from connectors.prometheus.budget import Account, OverBudgetError
from connectors.prometheus.query_shape import combines_series
from connectors.prometheus.responses import Matrix
from connectors.times import format_time

MAX_STEPS = 10_000
"""Prometheus refuses more than 11,000."""
MAX_POINTS = 300_000
"""In one answer: about 7 MB of JSON."""
MAX_SAMPLES = 2_000_000
"""Read for one answer: about a second of the server's time, so that urgent work never waits long."""
MAX_HALVINGS = 6
MAX_FRAME_POINTS = 50_000_000
_PROBES = 5

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class ReadMatrix(Protocol):
    def __call__(
        self,
        query: str,
        start: float,
        step: float,
        count: int,
        *,
        account: Account,
        estimate: int,
        sized: bool,
    ) -> Matrix: ...


def steps_per_request(series: float, samples_per_step: float) -> int:
    return max(1, int(min(MAX_STEPS, MAX_POINTS / max(1, series), MAX_SAMPLES / max(1, samples_per_step))))


def in_parallel(work: Callable[[_Job], _Result], jobs: Sequence[_Job], account: Account) -> Iterator[_Result]:
    """The results in the jobs' order, using as many threads as the account has slots."""
    threads = min(len(jobs), account.budget.slots(urgent=account.urgent))
    if threads <= 1:
        yield from map(work, jobs)
        return
    pool = ThreadPoolExecutor(threads, "prometheus")
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def halving(
    fetch: Callable[[int, int], Matrix], first: int, count: int, halvings: int = MAX_HALVINGS
) -> Iterator[tuple[int, Matrix]]:
    """`fetch(first, count)`, in halves while the server finds it too large; each part with its first step."""
    try:
        yield first, fetch(first, count)
    except TooExpensiveError as error:
        if count == 1 or not halvings or isinstance(error, OverBudgetError):
            raise
        half = count // 2
        yield from halving(fetch, first + half, count - half, halvings - 1)
        yield from halving(fetch, first, half, halvings - 1)


def warnings_of(account: Account) -> list[str]:
    """As notes. One warning repeated for every metric must not drown the report."""
    return [f"Prometheus warned: {warning.rstrip('.')}." for warning in account.warnings[:3]]


def fetch_range(
    matrix: ReadMatrix, query: str, start: float, end: float, step: float, account: Account
) -> Frame:
    if not step >= 0.001 or not 0 <= (end - start) / step < MAX_FRAME_POINTS:
        raise InputError(f"A range of {end - start:g} s cannot be read in steps of {step:g} s.")
    times = start + step * np.arange(math.floor((end - start) / step + 1e-6) + 1, dtype=np.float64)

    # A few points across the range say how many series come back and what a step costs.
    probes = min(_PROBES, len(times))
    stride = max(1, (len(times) - 1) // max(1, probes - 1))
    first = float(times[-1 - stride * (probes - 1)])
    probe = matrix(query, first, step * stride, probes, account=account, estimate=1, sized=False)
    if probes == len(times):
        return _frame(query, times, [(0, probe)], warnings_of(account))
    per_step = max(1.0, probe.samples / max(1, int(np.isfinite(probe.values).any(axis=0).sum()) or probes))
    affordable = int(min(account.left / per_step, MAX_FRAME_POINTS / max(1, len(probe.labels))))
    oldest = max(0, len(times) - max(1, affordable))
    size = steps_per_request(len(probe.labels), per_step)

    def fetch(first: int, count: int) -> Matrix:
        estimate = math.floor(per_step * count)
        return matrix(query, float(times[first]), step, count, account=account, estimate=estimate, sized=True)

    def read(stop: int) -> list[tuple[int, Matrix]] | ServerError:
        first = max(oldest, stop - size)
        try:
            return list(halving(fetch, first, stop - first))
        except ServerError as error:
            return error

    outcomes = list(in_parallel(read, range(len(times), oldest, -size), account))
    parts = [part for outcome in outcomes if isinstance(outcome, list) for part in outcome]
    errors = [outcome for outcome in outcomes if isinstance(outcome, ServerError)]
    if not parts:
        raise errors[0]
    notes = [f"Part of the range could not be read: {error}" for error in errors[:1]]
    if oldest:
        notes.append(f"The query budget cut off what lies before {format_time(times[oldest])}.")
    return _frame(query, times, parts, notes + warnings_of(account))


def _frame(
    query: str, times: NDArray[np.float64], parts: Sequence[tuple[int, Matrix]], notes: Iterable[str]
) -> Frame:
    keys = [[tuple(sorted(labels.items())) for labels in matrix.labels] for _, matrix in parts]
    rows = {key: row for row, key in enumerate(sorted({key for part in keys for key in part}))}
    values = np.full((len(rows), len(times)), np.nan)
    unknown = np.ones(values.shape, dtype=np.bool_)
    for (first, matrix), part in zip(parts, keys, strict=True):
        columns = slice(first, first + matrix.values.shape[1])
        if not (matrix.partial and combines_series(query)):
            values[[rows[key] for key in part], columns] = matrix.values
        unknown[:, columns] = np.isnan(values[:, columns]) if matrix.partial else False
    signals = tuple(_signal(query, dict(key), alone=len(rows) == 1) for key in rows)
    return Frame(times, signals, values, unknown, tuple(notes))


def _signal(query: str, labels: dict[str, str], alone: bool) -> Signal:
    name = labels.pop("__name__", "")
    if name and promql.parse_selector(query):
        series = promql.selector(name, labels)
        return Signal(series, name, labels, series)
    one = query if alone else one_series_of(query, labels)
    return Signal(one, name, labels, one, "expression")


def one_series_of(query: str, labels: dict[str, str]) -> str:
    """The one series of any query that has these labels. `absent` makes a series from its matchers."""
    names = ", ".join(promql.label_name(label) for label in sorted(labels))
    closing = "\n)" if "#" in query else ")"
    return f"({query}{closing} and on ({names}) absent({promql.selector('labels:only', labels)})"
