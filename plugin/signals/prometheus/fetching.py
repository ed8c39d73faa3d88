"""Fills a history with the points that it lacks: newest first, for as long as the budget lasts."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from connectors import promql
from connectors.errors import RejectedError, ServerError, TooExpensiveError
from connectors.prometheus import Account, Matrix, OverBudgetError, Prometheus
from connectors.prometheus.budget import MINUTE
from connectors.prometheus.clock import TOLERANCE
from connectors.prometheus.query_shape import combines_series
from connectors.prometheus.ranges import MAX_POINTS, MAX_SAMPLES, halving, in_parallel, steps_per_request
from connectors.promql import Matcher
from plugin.signals.prometheus import grid
from plugin.signals.prometheus.families import Family, MetricFamily
from plugin.signals.prometheus.grid import Times
from plugin.signals.prometheus.history import NEVER, Block, History, is_partial
from plugin.signals.prometheus.inventory import PART, Census, joined, names_matcher
from plugin.signals.prometheus.watches import Watch

FIRST_ROUND = 120
"""Points fetched before all older ones, so that there is soon something to work with."""
MAX_JOINED = 25
MAX_JOINED_POINTS = 1_000
"""Joining queries saves requests but costs the server a little for each point. This is about even."""
MAX_JOINED_NAMES = 200
SHARDS = 8
LONGEST_PARTIAL_WAIT = 300.0
"""The background asks again for a point of a partial answer after half the point's age, or after this."""
_NEAR_THE_PRESENT = 3600.0
_SHARD_LABELS = ("namespace", "service", "job", "instance")
_MIN_SPARSE_POINTS = 5


@dataclass(frozen=True, eq=False)
class _Request:
    watches: Sequence[Watch]
    times: Times
    scrape: float = 0.0
    """When set, the interval of those days, which was longer than today's."""

    def family(self, watch: Watch) -> Family:
        family = watch.family
        return (
            replace(family, scrape=self.scrape)
            if self.scrape and isinstance(family, MetricFamily)
            else family
        )


@dataclass
class Fetcher:
    prometheus: Prometheus
    account: Account
    now: float
    settle: float = 0.0
    """A point asked for sooner than this after its time may have missed a scrape, and is asked for again."""
    pause: float = 0.0
    """But not more often than this."""
    floor: float = 0.0
    """Samples that are kept for the newest points, of this and of later calls."""
    overflow: History | None = None
    """Also gets the answers of families that have more signals than room, for the times that it holds."""
    between_steps: float = math.nan
    """An extra time after the last step, at which limits are not read: they hardly ever change."""
    error: ServerError | None = None
    """The first failure."""
    cut_before: float | None = None
    """The oldest time that the budget reached, if it ended a fill."""

    @property
    def left(self) -> float:
        return max(0.0, self.account.left - self.floor)

    def fill(
        self,
        history: History,
        watches: Sequence[Watch],
        times: Times,
        *,
        spare: float = 0.0,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        """For all but the newest minute, it leaves `spare` samples unspent above the floor.

        `progress` gets the share of the points that is done, after each answer.
        """
        times = self._up_to_now(history, times)
        history.hold(times)
        watches = [watch for watch in watches if not watch.refused]
        wanted = self._wanted(history, watches, times)
        columns = np.flatnonzero(wanted.any(axis=0))[::-1]
        done = 0
        while done < len(columns) and not self._has_given_up():
            costs = np.array([watch.samples for watch in watches]) @ wanted[:, columns[done:]]
            kept = np.where(times[columns[done:]] >= times[-1] - MINUTE, 0.0, self.floor + spare)
            count = int(np.searchsorted(np.cumsum(costs) + kept, self.account.left, "right"))
            if not count:
                self.cut_before = float(times[min(columns[done] + 1, len(times) - 1)])
                return
            now = np.sort(columns[done : done + (count if done else min(count, FIRST_ROUND))])
            alike = defaultdict(list)
            for watch, lacks in zip(watches, wanted[:, now], strict=True):
                alike[lacks.tobytes()].append(watch)
            requests = [
                request
                for lacks, group in alike.items()
                for run in grid.runs(times[now[np.frombuffer(lacks, dtype=np.bool_)]])
                for request in _requests(group, run)
            ]
            for answered in self._run(history, requests):
                progress((done + len(now) * answered / len(requests)) / len(columns))
            self._reread_sparse(history, watches, times[now])
            done += len(now)

    def _up_to_now(self, history: History, times: Times) -> Times:
        """The times that have come by the server's clock. A later point would stay absent for good."""
        recent = times.max(initial=0.0) > self.prometheus.now() - _NEAR_THE_PRESENT
        present = self.prometheus.now(ask=recent)
        self.now = min(self.now, present)
        history.forget_after(present + 2 * TOLERANCE)
        return times[times <= present + 0.001]

    def _wanted(self, history: History, watches: Sequence[Watch], times: Times) -> NDArray[np.bool_]:
        """For each watch and time, whether it is new, was not yet final, or came in a partial answer."""
        asked = history.asked_at([watch.key for watch in watches], times)
        unsettled = (asked < times + self.settle) & (np.abs(asked) + self.pause < self.now)
        wanted: NDArray[np.bool_] = (asked == NEVER) | unsettled
        is_limit = np.array([watch.role == "limit" for watch in watches], dtype=np.bool_)
        wanted &= ~np.outer(is_limit, times == self.between_steps)
        if not self.account.urgent and (partial := is_partial(asked)).any():
            wait = np.minimum((-asked - times) / 2, LONGEST_PARTIAL_WAIT)
            wanted &= ~partial | (-asked + wait < self.now)
        return wanted

    def _has_given_up(self) -> bool:
        try:
            self.account.check()
        except ServerError as error:
            self.error = self.error or error
            return True
        return False

    def _run(self, history: History, requests: Sequence[_Request]) -> Iterator[int]:
        """Asks and stores, and yields the number of requests that are done after each."""
        answered = zip(requests, in_parallel(self._answer, requests, self.account), strict=True)
        # Answers are stored in the order asked, so which signals find room does not depend on timing.
        for done, (request, answers) in enumerate(answered, 1):
            for watch, parts in answers.items():
                partial = max(matrix.partial for _, matrix in parts)
                # A sum over the stores that answered is not a smaller part of the truth, but a false fall.
                usable = [] if partial and combines_series(watch.family.query) else parts
                blocks = [
                    Block([watch.signal(labels) for labels in m.labels], at, m.values) for at, m in usable
                ]
                answer = (watch.key, request.times, blocks, self.now, watch.family.operator == "min", partial)
                if not history.put(*answer) and self.overflow is not None and self.overflow is not history:
                    self.overflow.put(*answer)
            yield done

    def _answer(self, request: _Request) -> dict[Watch, list[tuple[int, Matrix]]]:
        watches = request.watches
        try:
            return self._ask_joined(request) if len(watches) > 1 else {watches[0]: self._ask_one(request)}
        except OverBudgetError as error:
            self.error = self.error or error
        except (RejectedError, TooExpensiveError) as error:
            if len(watches) > 1:
                halves = watches[: len(watches) // 2], watches[len(watches) // 2 :]
                return {
                    w: m for half in halves for w, m in self._answer(replace(request, watches=half)).items()
                }
            watches[0].refused = type(error)(*error.args)
        except ServerError as error:
            self.error = self.error or error
        return {}

    def _ask(self, query: str, watches: Sequence[Watch], times: Times, share: float = 1.0) -> Matrix:
        estimate = math.floor(sum(watch.samples for watch in watches) * len(times) * share)
        step = float(times[1] - times[0]) if len(times) > 1 else 1.0
        matrix = self.prometheus.matrix(
            query, float(times[0]), step, len(times), account=self.account, estimate=estimate, sized=True
        )
        if matrix.samples > estimate > 0:
            for watch in watches:
                watch.samples *= matrix.samples / estimate
        return matrix

    def _ask_joined(self, request: _Request) -> dict[Watch, list[tuple[int, Matrix]]]:
        families = [request.family(watch) for watch in request.watches]
        shared = _shared_matchers(request.watches[0])
        if shared is not None and all(_shared_matchers(watch) == shared for watch in request.watches):
            keys, label = [family.name for family in families], "__name__"
            query = promql.selector("", None, names_matcher(keys), *shared)
        else:
            keys, label = [str(at) for at in range(len(families))], PART
            query = joined([family.query for family in families])
        matrix = self._ask(query, request.watches, request.times)
        rows = defaultdict(list)
        for row, labels in enumerate(matrix.labels):
            rows[labels.pop(label, "")].append(row)
        return {
            watch: [(0, matrix.take(rows[key]))] for key, watch in zip(keys, request.watches, strict=True)
        }

    def _ask_one(self, request: _Request) -> list[tuple[int, Matrix]]:
        """Too large a query is halved in time and, if one step is still too large, divided by a label."""
        (watch,) = request.watches
        family = request.family(watch)

        def ask(query: str, share: float) -> list[tuple[int, Matrix]]:
            def fetch(first: int, count: int) -> Matrix:
                return self._ask(query, [watch], request.times[first : first + count], share)

            return list(halving(fetch, 0, len(request.times), len(request.times).bit_length()))

        if not watch.shards:
            try:
                return ask(family.query, 1.0)
            except TooExpensiveError as error:
                watch.shards = (
                    () if isinstance(error, OverBudgetError) else self._shards(family, request.times)
                )
                if not watch.shards:
                    raise
        assert isinstance(family, MetricFamily)
        queries = [replace(family, partition=(*family.partition, shard)).query for shard in watch.shards]
        return [part for query in queries for part in ask(query, 1 / len(queries))]

    def _shards(self, family: Family, times: Times) -> tuple[Matcher, ...]:
        if not isinstance(family, MetricFamily):
            return ()
        census = Census(self.prometheus, self.account, float(times[0]), float(times[-1]))
        for label in filter(family.keeps, _SHARD_LABELS):
            values = census.values(label, family.selector)
            if len(values) > 1:
                named = [values[at::SHARDS] for at in range(1, min(SHARDS, len(values)))]
                # The last shard takes all other values, so that new ones are not lost.
                rest = Matcher(label, "!~", promql.any_of(value for part in named for value in part))
                return (*(Matcher(label, "=~", promql.any_of(part)) for part in named), rest)
        return ()

    def _reread_sparse(self, history: History, watches: Sequence[Watch], times: Times) -> None:
        """Where samples were once further apart than today's window, rates need a longer one."""
        rated = {w.key: w for w in watches if isinstance(w.family, MetricFamily) and w.family.window}
        if not rated or len(times) < _MIN_SPARSE_POINTS:
            return
        blank = times[history.blank(rated, times)]
        stretches = [run for run in grid.runs(blank) if len(run) >= _MIN_SPARSE_POINTS]
        if not stretches:
            return
        moment = float(np.median(max(stretches, key=len)))
        census = Census(self.prometheus, self.account, moment, moment)
        try:
            names = set(census.values("__name__"))
            then = sorted((w for w in rated.values() if w.family.name in names), key=lambda w: w.samples)
            found = census.intervals(promql.selector(then[0].family.name)) if then else {}
        except ServerError:
            return
        scrape = max(found.values(), default=0.0)
        sparse = [w for w in then if isinstance(w.family, MetricFamily) and w.family.window < 3 * scrape]
        requests = [replace(r, scrape=scrape) for run in stretches for r in _requests(sparse, run)]
        list(self._run(history, requests))


def _shared_matchers(watch: Watch) -> tuple[Matcher, ...] | None:
    """Plain gauges with the same matchers can share one selector, which costs the server nothing extra."""
    family = watch.family
    return (
        (*family.matchers, *family.partition)
        if isinstance(family, MetricFamily) and family.is_plain
        else None
    )


def _requests(watches: Sequence[Watch], times: Times) -> Iterator[_Request]:
    """Small families share a request, and large ones are cut in time."""
    joinable = defaultdict(list)
    for watch in watches:
        size, shared = steps_per_request(watch.series, watch.samples), _shared_matchers(watch)
        small = watch.series * len(times) <= MAX_JOINED_POINTS
        if size >= len(times) and not watch.shards and (small or shared is not None):
            joinable[shared].append(watch)
        else:
            stops = range(len(times), 0, -size)
            yield from (_Request([watch], times[max(0, stop - size) : stop]) for stop in stops)
    for shared, group in joinable.items():
        batch: list[Watch] = []
        for watch in group:
            grown = [*batch, watch]
            if batch and (
                len(grown) > (MAX_JOINED if shared is None else MAX_JOINED_NAMES)
                or sum(w.series for w in grown) * len(times) > MAX_POINTS
                or sum(w.samples for w in grown) * len(times) > MAX_SAMPLES
            ):
                yield _Request(batch, times)
                grown = [watch]
            batch = grown
        yield _Request(batch, times)
