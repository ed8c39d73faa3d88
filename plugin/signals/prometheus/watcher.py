"""The service's view of Prometheus: history kept up in the background, and incidents read at alert time."""

import logging
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from connectors.alert import Alert
from connectors.errors import InputError, ServerError
from connectors.external_labels import without_external
from connectors.frame import Signal
from connectors.prometheus import Account, Cost, OverBudgetError, Prometheus
from plugin.catalog import load
from plugin.config import Settings
from plugin.signals.observation import Observation
from plugin.signals.prometheus import drill_down, grid
from plugin.signals.prometheus.alert_subjects import places_of, symptom_of
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import NEVER, History
from plugin.signals.prometheus.history_file import fingerprint_of, load_history, save_history
from plugin.signals.prometheus.incident_fetch import IncidentFetch, held_observation
from plugin.signals.prometheus.planner import INTERVAL, Planner
from plugin.signals.prometheus.query_plan import COSTLY_POINT, Plan
from plugin.signals.prometheus.summary import Summary, summarise
from plugin.signals.rule_signals import merged

log = logging.getLogger(__name__)

LONGEST_BACKOFF = 30.0
REFRESH_SECONDS = 60.0
SAVE_EVERY = 900.0
OBSERVE_SECONDS = 8.0
"""Well inside the usual `group_wait`. What has not come by then is unknown, and the next call asks again."""
LATER_LOOKS_SHARE = 0.2
"""Of an analysis's samples: kept from its baseline, so that it can follow the incident."""
RECENT_POINTS = drill_down.BASELINE_POINTS + 30
"""Of every signal of a standing set: a short baseline, and the time until an alert."""
CATCH_UP_SAMPLES, SHORTEST_BASELINE = 3_000_000, 8
"""Soon after the first start on a large server, an alert reads this much of a baseline: at least these
points. A whole one would take all of its time, and leave none for its own series."""
LOOKS_PER_STEP = 6
"""Between two steps, the newest scrapes are read at most this often."""


@dataclass
class _Schedule:
    saved: float = -math.inf
    failure: ServerError | None = None
    failed_at: float = 0.0
    backoff: float = 0.0


class Watcher:
    """Thread-safe. It does nothing until it is called."""

    interval = INTERVAL

    def __init__(self, prometheus: Prometheus, settings: Settings, state_dir: Path | None = None) -> None:
        """Resumes from `state_dir`. Raises InputError for a bad rule file or catalogue file."""
        self.last_cost = Cost()
        """Of the last call to `observe`."""
        self._prometheus = prometheus
        self._settings = settings
        load(settings.signals.catalog)
        self._history = History(settings.budget.signals)
        self._drill = drill_down.Drill()
        self._planner = Planner(prometheus, settings, self._history)
        self._aliases: Mapping[str, str] = {}
        self._fingerprint = fingerprint_of(prometheus.endpoint, settings)
        self._now = -math.inf
        self._ready = False
        self._schedule = _Schedule()
        self._refreshing, self._saving = threading.Lock(), threading.Lock()
        self._path = state_dir and state_dir / "history.npz"
        if self._path and (
            reason := load_history(self._history, self._path, self._fingerprint, self._planner.resume)
        ):
            log.warning("%s is not used, since %s; history is fetched again.", self._path, reason)

    @property
    def ready(self) -> bool:
        """Whether discovery has succeeded and the most recent history has been read."""
        return self._ready

    @property
    def signal_count(self) -> int:
        """The signals that have a long history."""
        return len({signal.id for signal in self._history.signals()})

    @property
    def external_labels(self) -> Mapping[str, str]:
        return self._planner.external_labels

    @property
    def _plan(self) -> Plan | None:
        return self._planner.plan

    def refresh(self, now: float) -> None:
        """Rediscovers when due, and fetches what is lacking as far as the background's budget goes.

        Raises ServerError. After a failure it leaves Prometheus alone for a while, and repeats the error.
        """
        if not self._refreshing.acquire(blocking=False):
            return
        schedule = self._schedule
        try:
            self._now = now = min(now, self._prometheus.now(ask=True))
            if schedule.failure and schedule.failed_at <= now < schedule.failed_at + schedule.backoff:
                raise type(schedule.failure)(*schedule.failure.args)
            try:
                self._refresh(now)
            except ServerError as error:
                schedule.backoff = min(LONGEST_BACKOFF, max(1.0, 2 * schedule.backoff))
                schedule.failure, schedule.failed_at = type(error)(*error.args), now
                raise
            schedule.failure, schedule.backoff = None, 0.0
            self._save_when_due(now)
        finally:
            self._refreshing.release()

    def history(self, signals: Sequence[Signal] | None = None, seconds: float = math.inf) -> Observation:
        """What is held of the `seconds` up to the last step that has been fetched.

        With `signals`, only those, and their siblings, which say whether a missing rate is zero.
        """
        plan, times = self._plan, self._history.times
        if plan:
            asked = self._history.asked_at([watch.key for watch in plan.watches], times) > -np.inf
            times = times[(times % plan.step == 0) & (times <= times[asked.any(axis=0)].max(initial=0))]
        times = times[times >= times.max(initial=0) - seconds]
        if signals is None:
            return self._noted(merged(held_observation(plan, self._history, times)))
        kin = {(signal.name, signal.component) for signal in signals if signal.derivation == "rate"}
        ids = {signal.id for signal in signals}
        ids.update(held.id for held in self._history.signals() if (held.name, held.component) in kin)
        return held_observation(plan, self._history, times, ids=ids)

    def observe(
        self, alerts: Sequence[Alert], start: float, end: float, *, suspects: Sequence[str] = ()
    ) -> Observation:
        """History up to `end`, the alerts' symptoms and the drill-down, for an incident that is going on.

        It reads only what it lacks. If Prometheus fails, that stays unknown, with a note.
        """
        present = self._prometheus.now(ask=True)
        self._now, end = min(self._now, present), min(end, present)
        account = self._prometheus.budget.account(seconds=OBSERVE_SECONDS)
        try:
            return self._observe(account, alerts, min(start, end), end, suspects)
        except (ServerError, InputError) as error:
            held = held_observation(self._plan, self._history, self._held_until(end))
            return replace(held, frame=held.frame.noting(f"Nothing new could be read: {error}"))
        finally:
            self.last_cost = account.cost

    def holds_in_full(self, start: float) -> bool:
        """Whether `observe` has every step from `start` on, and half of its fine history as a baseline."""
        plan = self._plan
        signals = self._settings.budget.signals
        return plan is not None and self._now - start <= grid.fine_seconds(plan.step, signals) / 2

    def places(self, labels: Mapping[str, str]) -> frozenset[str]:
        """The component that an alert's labels point at, and its node or machine if that is a single one."""
        return places_of(self._plan, self._local(labels), self._settings.group_by, self._aliases)

    def summary(self) -> Summary:
        """Free after a refresh. Before one, it discovers and reads one point, and may raise ServerError."""
        plan = self._plan or self._preview(self._prometheus.now(ask=True))
        return summarise(plan, self._history, self._planner, self._settings.budget)

    def save(self) -> None:
        """Raises OSError."""
        if self._path and len(self._history):
            with self._saving:
                save_history(self._history, self._path, self._fingerprint, self._planner.remembered)

    def _save_when_due(self, now: float) -> None:
        if now - max(self._schedule.saved, self._planner.first) >= SAVE_EVERY:
            self._schedule.saved = now
            try:
                self.save()
            except OSError as error:
                log.warning("History cannot be saved, so a restart will fetch it again: %s", error)

    def _preview(self, now: float) -> Plan:
        account = self._prometheus.budget.account()
        plan = self._planner.discover(account, now)
        fetcher = Fetcher(self._prometheus, account, now)
        fetcher.fill(self._history, plan.watches, np.array([float(math.floor(now))]))
        if fetcher.error:
            raise fetcher.error
        return plan

    def _refresh(self, now: float) -> None:
        account = self._prometheus.budget.account(urgent=False, seconds=REFRESH_SECONDS)
        self._drill.forget(now)
        plan = self._planner.current(account, now)
        times = self._grid(plan, now, now)
        held = self._history.times
        self._history.release(np.setdiff1d(held[held <= times.max(initial=-np.inf)], times))
        # Points are fetched once they are final, so that none is paid for twice.
        times = times[times <= now - plan.settle]
        floor = plan.samples_per_minute + self._planner.samples
        fetcher = Fetcher(self._prometheus, account, now, plan.settle, floor=floor)
        if plan.cut:
            # Signals without room keep their recent points, so that an alert need not read them again.
            keys = [watch.key for watch in plan.watches]
            fetcher.overflow = self._drill.holding(times[-RECENT_POINTS:], now, keys)
        self._history.hold(times)
        if not self._ready:
            fetcher.fill(self._history, plan.watches, times[-drill_down.BASELINE_POINTS :])
            self._ready = not fetcher.error or len(self._history) > 0
        fetcher.fill(self._history, plan.watches, times)
        self._prepare_for_alerts(plan, fetcher, times)
        if fetcher.error and not isinstance(fetcher.error, OverBudgetError):
            raise fetcher.error

    def _prepare_for_alerts(self, plan: Plan, fetcher: Fetcher, times: grid.Times) -> None:
        """Reads what a saved history lacks of the signals without room, and reads the map of a new plan."""
        crowded = self._history.turned_away()
        if watches := [watch for watch in plan.watches if plan.cut and watch.key in crowded]:
            self._drill.fill(fetcher, watches, times[-RECENT_POINTS:])
        if plan.folds_pods and not fetcher.error:
            self._drill.calls(plan, chain(self._history.signals(), self._drill.history.signals()))

    def _observe(
        self, account: Account, alerts: Sequence[Alert], start: float, end: float, suspects: Sequence[str]
    ) -> Observation:
        now = max(self._now, end)
        plan = self._plan or self._planner.discover(account, now)
        symptoms = [symptom_of(plan, alert, self._local(alert.labels)) for alert in alerts]
        times = self._grid(plan, now, end)
        is_costly = plan.samples_per_point > COSTLY_POINT
        if is_costly:
            times = self._within_reach(plan, times, start)
        pause = plan.step if is_costly else max(1.0, plan.step / LOOKS_PER_STEP)
        # Round times are shared between looks, but a page does not wait for one.
        held = self._history.times
        read_already = held[(end - pause < held) & (held <= end)][::-1].tolist() if is_costly else []
        moments: list[float] = [end // pause * pause, *read_already, float(math.floor(end))]
        newest = next((at for at in moments if at >= start), math.floor(end * 1000) / 1000)
        if not len(times) or newest > times[-1]:
            times = np.append(times, newest)
        floor = self._settings.budget.analysis_samples * LATER_LOOKS_SHARE
        short = drill_down.short_times(times, start)
        overflow = self._drill.holding(short, now)
        fetcher = Fetcher(self._prometheus, account, now, plan.settle, pause, floor, overflow)
        if is_costly and newest % plan.step:
            fetcher.between_steps = newest
        reserved = fetcher.left * plan.drill_share
        fetcher.fill(self._history, plan.watches, short, spare=reserved)
        incident = IncidentFetch(
            plan, self._history, self._drill, fetcher, times, start, self._settings.budget.signals
        )
        return self._noted(incident.observe(symptoms, suspects))

    def _within_reach(self, plan: Plan, times: grid.Times, start: float) -> grid.Times:
        """The times without the old ones that the background has not reached, but for a short baseline."""
        asked = (self._history.asked_at([watch.key for watch in plan.watches], times) > NEVER).any(axis=0)
        points = max(SHORTEST_BASELINE, CATCH_UP_SAMPLES // plan.samples_per_point)
        oldest = float(times[asked].min(initial=start - points * plan.step))
        return times[times >= oldest]

    def _noted(self, observation: Observation) -> Observation:
        self._aliases = observation.system.aliases
        return observation

    def _local(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Without the labels that Prometheus adds on the way out, unless series have them too."""
        on_series = self._plan.context.inventory.labels if self._plan else frozenset()
        return without_external(labels, self.external_labels, on_series - {"cluster"})

    def _grid(self, plan: Plan, now: float, end: float) -> grid.Times:
        history = self._settings.signals.history
        oldest = max(now - history, self._planner.beginning or 0.0)
        times = grid.tiered(plan.step, oldest, now, now, history, self._settings.budget.signals)
        return times[times <= end]

    def _held_until(self, end: float) -> grid.Times:
        """What is held, and one unknown point at `end`."""
        times = self._history.times
        return np.append(times[times < end], end)
