"""What we may ask of a server: samples a minute, and queries at once.

Work is urgent (someone waits for it) or in the background. Each kind has its own samples, and the
background never takes every slot, so urgent queries do not queue behind it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from connectors.errors import ServerError, TimedOutError, TooExpensiveError

MINUTE = 60.0
MAX_FAILURES = 3
"""After this many failed requests in a row, a piece of work leaves the server alone."""


class OverBudgetError(TooExpensiveError):
    """Our own budget refuses the query; the server was not asked."""


@dataclass(frozen=True)
class Cost:
    queries: int = 0
    """Requests of any kind that were charged to an account, each attempt counted."""
    samples: int = 0
    """As the server reports having read them; our estimate where it does not say."""
    failures: int = 0

    def __str__(self) -> str:
        return f"{self.queries:,} {'query' if self.queries == 1 else 'queries'}, {self.samples:,} samples"

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.queries + other.queries, self.samples + other.samples, self.failures + other.failures
        )

    def __sub__(self, other: "Cost") -> "Cost":
        return Cost(
            self.queries - other.queries, self.samples - other.samples, self.failures - other.failures
        )


@dataclass(eq=False)
class Charge:
    at: float
    samples: int


class Budget:
    def __init__(
        self,
        concurrency: int = 4,
        analysis_samples: int = 50_000_000,
        background_samples: int = 10_000_000,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Both limits hold for any one minute on `clock`."""
        self.concurrency = concurrency
        self.analysis_samples = analysis_samples
        self.background_samples = background_samples
        self._clock = clock
        self._changed = threading.Condition()
        self._charges: dict[bool, deque[Charge]] = {True: deque(), False: deque()}
        self._recent = {True: 0, False: 0}
        self._totals = {True: Cost(), False: Cost()}
        self._running = {True: 0, False: 0}
        self._urgent_waiting = 0

    def account(self, *, urgent: bool = True, seconds: float = math.inf, share: float = 1.0) -> "Account":
        """For one piece of work, which must end within `seconds` and may use a `share` of the samples.

        The rest of each minute's samples stays free for others, however many such accounts there are.
        """
        limit = self.analysis_samples * share if urgent else math.inf
        spared = self.analysis_samples - limit if urgent else 0.0
        return Account(self, urgent, time.monotonic() + seconds, limit, spared)

    def spent(self, *, urgent: bool) -> Cost:
        """Since the start."""
        return self._totals[urgent]

    def slots(self, *, urgent: bool) -> int:
        return self.concurrency if urgent else max(1, self.concurrency // 2)

    def _left(self, urgent: bool) -> int:
        charges, horizon = self._charges[urgent], self._clock() - MINUTE
        while charges and charges[0].at <= horizon:
            expired = charges.popleft()
            self._recent[urgent] -= expired.samples
            expired.at = -math.inf
        return (self.analysis_samples if urgent else self.background_samples) - self._recent[urgent]

    def _has_slot(self, urgent: bool) -> bool:
        if sum(self._running.values()) >= self.concurrency:
            return False
        return urgent or (not self._urgent_waiting and self._running[False] < self.slots(urgent=False))


class Account:
    """One piece of work's share of the budget, what it has cost, and what the server said on the way."""

    def __init__(self, budget: Budget, urgent: bool, deadline: float, limit: float, spared: float) -> None:
        self.budget = budget
        self.urgent = urgent
        self.deadline = deadline
        self.cost = Cost()
        self.on_answer: Callable[[Cost], None] | None = None
        """Gets the cost so far after each request, to show progress."""
        self._limit, self._spared = limit, spared
        self._warnings: set[str] = set()
        self._notes: set[str] = set()
        self._failures: list[ServerError] = []

    @property
    def left(self) -> int:
        """The samples that may be spent now."""
        with self.budget._changed:
            free = self.budget._left(self.urgent) - self._spared
            return int(max(0, min(free, self._limit - self.cost.samples)))

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def warnings(self) -> list[str]:
        with self.budget._changed:
            return sorted(self._warnings)

    def warn(self, warning: str) -> None:
        with self.budget._changed:
            self._warnings.add(warning)

    @property
    def notes(self) -> list[str]:
        """What the work itself had to leave out."""
        with self.budget._changed:
            return sorted(self._notes)

    def note(self, sentence: str) -> None:
        with self.budget._changed:
            self._notes.add(sentence)

    def succeeded(self) -> None:
        self._failures = []

    def failed(self, error: ServerError, *, final: bool = False) -> None:
        """`final` ends the work at once, as for a server that hangs or asks for a long pause."""
        self._failures = [*self._failures, *[error] * (MAX_FAILURES if final else 1)]

    def check(self) -> None:
        """Raises when the work should stop: the server keeps failing, or the time is up."""
        failures = self._failures
        if len(failures) >= MAX_FAILURES or (failures and self.seconds_left <= 0):
            raise type(failures[-1])(*failures[-1].args)
        if self.seconds_left <= 0:
            raise TimedOutError("Prometheus answered too slowly for everything to be read in time.")

    def reserve(self, samples: int) -> Charge:
        """Raises OverBudgetError. Every charge is then settled."""
        budget = self.budget
        with budget._changed:
            if samples > (left := self.left):
                raise OverBudgetError(
                    f"A query would read {samples:,} samples and the budget has {left:,} left; raise "
                    f"budget.{'analysis' if self.urgent else 'background'}_samples."
                )
            charge = Charge(budget._clock(), samples)
            budget._charges[self.urgent].append(charge)
            budget._recent[self.urgent] += samples
            self.cost += Cost(samples=samples)
            return charge

    def settle(self, charge: Charge, cost: Cost) -> None:
        budget = self.budget
        with budget._changed:
            if math.isfinite(charge.at):
                budget._recent[self.urgent] += cost.samples - charge.samples
            self.cost += cost - Cost(samples=charge.samples)
            budget._totals[self.urgent] += cost
            charge.samples = cost.samples
        if self.on_answer:
            self.on_answer(self.cost)

    def correct(self, samples: int) -> None:
        """Adds to, or takes from, what a settled request was charged, once its true cost is known."""
        budget = self.budget
        with budget._changed:
            budget._charges[self.urgent].append(Charge(budget._clock(), samples))
            budget._recent[self.urgent] += samples
            budget._totals[self.urgent] += Cost(samples=samples)
            self.cost += Cost(samples=samples)

    @contextmanager
    def slot(self) -> Iterator[None]:
        budget = self.budget
        with budget._changed:
            budget._urgent_waiting += self.urgent
            try:
                while not budget._has_slot(self.urgent):
                    self.check()
                    budget._changed.wait(max(0.0, min(self.seconds_left, MINUTE)))
                self.check()
            finally:
                budget._urgent_waiting -= self.urgent
                budget._changed.notify_all()
            budget._running[self.urgent] += 1
        try:
            yield
        finally:
            with budget._changed:
                budget._running[self.urgent] -= 1
                budget._changed.notify_all()
