"""The service's view of Prometheus: history kept up in the background, and incidents read at alert time."""

import hashlib
import logging
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from alert_rules.conditions import conditions_of
from alert_rules.rule_files import read_rule_files
from connectors.alert import Alert, expression_in
from connectors.errors import InputError, ServerError
from connectors.external_labels import without_external
from connectors.frame import Signal
from connectors.prometheus import Account, Cost, OverBudgetError, Prometheus
from connectors.promql import Expression
from connectors.rules import Rules
from plugin.catalog import load
from plugin.catalog.coverage import Coverage
from plugin.config import Settings
from plugin.signals.observation import Observation
from plugin.signals.prometheus import drill_down, grid
from plugin.signals.prometheus.discovery import discover
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.history_file import load_history, save_history
from plugin.signals.prometheus.incident_fetch import IncidentFetch, Symptom, coverage_notes, held_observation
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.query_plan import Mode, Plan
from plugin.signals.rule_signals import merged
from plugin.system.addresses import host_of, is_loopback
from plugin.system.components import namespace_of
from plugin.system.survey import Surveyor
from plugin.system.views import assigned

log = logging.getLogger(__name__)

INTERVAL = 5.0
REDISCOVER = 300.0
"""At the latest. A new metric or rule starts a discovery at once."""
RULES_PER_SECOND = 15
"""The rules are read for changes at each step, but no faster than this: 2,000 of them are over a megabyte."""
DISCOVERY_SHARE = 0.25
"""Of the background's samples."""
LONGEST_BACKOFF = 30.0
REFRESH_SECONDS = 60.0
SAVE_EVERY = 900.0
OBSERVE_SECONDS = 8.0
"""Well inside the usual `group_wait`. What has not come by then is unknown, and the next call asks again."""
LATER_LOOKS_SHARE = 0.2
"""Of an analysis's samples: kept from its baseline, so that it can follow the incident."""
RECENT_POINTS = drill_down.BASELINE_POINTS + 30
"""Of every signal of a standing set: a short baseline, and the time until an alert."""
LOOKS_PER_STEP = 6
"""Between two steps, the newest scrapes are read at most this often."""
COSTLY_POINT = 100_000
"""Samples. Such a point takes a server about a second, so it is read once a step, even in an outage."""


@dataclass(frozen=True)
class Summary:
    """What discovery found and what it will cost. Samples are upper bounds."""

    series: int
    mode: Mode
    signals: int
    components: int
    step: float
    rules: int
    samples_per_minute: int
    """To keep history up, once it has been filled."""
    samples_per_analysis: int
    """For an alert while history is up to date, the drill-down's reserve included."""
    notes: tuple[str, ...] = ()
    coverage: Coverage = field(default_factory=Coverage)


@dataclass
class _Schedule:
    first: float = math.inf
    discovered: float = -math.inf
    discovery_samples: int = 0
    checked: float = -math.inf
    rules_read: float = -math.inf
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
        self.external_labels: Mapping[str, str] = {}
        self._prometheus = prometheus
        self._settings = settings
        self._rule_files = read_rule_files(settings.rules)
        load(settings.signals.catalog)
        self._history = History(settings.budget.signals)
        self._drill = drill_down.Drill()
        self._plan: Plan | None = None
        self._aliases: Mapping[str, str] = {}
        self._beginning: float | None = None
        self._now = -math.inf
        self._ready = False
        self._schedule = _Schedule()
        self._refreshing, self._saving = threading.Lock(), threading.Lock()
        self._path = state_dir and state_dir / "history.npz"
        if self._path and (reason := load_history(self._history, self._path, self._fingerprint())):
            log.warning("%s is not used, since %s; history is fetched again.", self._path, reason)

    @property
    def ready(self) -> bool:
        """Whether discovery has succeeded and the most recent history has been read."""
        return self._ready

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
        plan, labels = self._plan, self._local(labels)
        surveyor = plan.surveyor if plan else Surveyor(group_by=self._settings.group_by)
        series = Signal("", self._metric_of(labels.get("alertname", ""), surveyor), labels)
        component = assigned(series, surveyor.group_by, surveyor.layout, surveyor.catalog).component
        component = self._aliases.get(component, component)
        nodes = plan.cluster.nodes(labels, component) if plan else frozenset()
        places = {component, *(f"node/{node}" for node in nodes if len(nodes) == 1)}
        # Every target on a laptop shares the loopback address.
        if (host := host_of(labels)) and not is_loopback(host) and not namespace_of(labels):
            places.add(f"host/{host}")
        return frozenset(places - {""})

    def summary(self) -> Summary:
        """Free after a refresh. Before one, it discovers and reads one point, and may raise ServerError."""
        plan = self._plan or self._preview(self._prometheus.now(ask=True))
        signals = {signal.id: signal.component for signal in self._history.signals()}
        budget = self._settings.budget
        crowded = self._history.turned_away()
        per_analysis = (
            plan.samples_per_point * (2 + (plan.settle + INTERVAL) // plan.step)
            + sum(watch.samples for watch in plan.watches if watch.key in crowded)
            * drill_down.BASELINE_POINTS
            + budget.analysis_samples * plan.drill_share
        )
        return Summary(
            series=plan.series,
            mode=plan.mode,
            signals=len(signals),
            components=len(set(signals.values())),
            step=plan.step,
            rules=len(plan.rules.alerting),
            samples_per_minute=round(
                self._keep_up(plan) + self._schedule.discovery_samples * 60 / REDISCOVER
            ),
            samples_per_analysis=round(min(per_analysis, budget.analysis_samples)),
            notes=(*coverage_notes(plan, self._history), *self._rule_files.notes),
            coverage=plan.coverage,
        )

    def save(self) -> None:
        """Raises OSError."""
        if self._path and len(self._history):
            with self._saving:
                save_history(self._history, self._path, self._fingerprint())

    def _save_when_due(self, now: float) -> None:
        if now - max(self._schedule.saved, self._schedule.first) >= SAVE_EVERY:
            self._schedule.saved = now
            try:
                self.save()
            except OSError as error:
                log.warning("History cannot be saved, so a restart will fetch it again: %s", error)

    def _preview(self, now: float) -> Plan:
        account = self._prometheus.budget.account()
        plan = self._discover(account, now)
        fetcher = Fetcher(self._prometheus, account, now)
        fetcher.fill(self._history, plan.watches, np.array([float(math.floor(now))]))
        if fetcher.error:
            raise fetcher.error
        return plan

    def _refresh(self, now: float) -> None:
        account = self._prometheus.budget.account(urgent=False, seconds=REFRESH_SECONDS)
        self._drill.forget(now)
        plan = self._plan
        if plan is None or self._is_discovery_due(plan, account, now):
            try:
                plan = self._discover(account, now)
            except OverBudgetError:
                if plan is None:
                    raise
        times = self._grid(plan, now, now)
        held = self._history.times
        self._history.release(np.setdiff1d(held[held <= times.max(initial=-np.inf)], times))
        # Points are fetched once they are final, so that none is paid for twice.
        times = times[times <= now - plan.settle]
        floor = self._keep_up(plan) + self._schedule.discovery_samples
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

    def _is_discovery_due(self, plan: Plan, account: Account, now: float) -> bool:
        schedule = self._schedule
        # The age is negative after the clock has stepped back.
        age = abs(now - schedule.discovered)
        if (
            age
            < schedule.discovery_samples / (self._settings.budget.background_samples * DISCOVERY_SHARE) * 60
        ):
            return False
        # Soon after the start, targets are still appearing and their intervals are not yet known.
        pause = min(REDISCOVER, max(INTERVAL / 2, schedule.discovered - schedule.first))
        if age >= (REDISCOVER if plan.samples_per_point > COSTLY_POINT else pause):
            return True
        if now - schedule.checked < (plan.step if plan.context.inventory.scrapes else 0):
            return False
        schedule.checked = now
        names = Census(self._prometheus, account, now, now).values("__name__")
        if not plan.context.inventory.scrapes or not plan.context.inventory.names.issuperset(names):
            return True
        if abs(now - schedule.rules_read) < len(plan.rules.alerting) / RULES_PER_SECOND:
            return False
        schedule.rules_read = now
        return self._rules(account).expressions != plan.rules.expressions

    def _rules(self, account: Account) -> Rules:
        return self._rule_files + self._prometheus.rules(account=account)

    def _discover(self, account: Account, now: float) -> Plan:
        before = account.cost.samples
        census = Census(self._prometheus, account, now, now)
        held = {signal.id for signal in self._history.signals()}
        self.external_labels = self._prometheus.external_labels(account=account)
        plan = discover(census, self._settings, self._rules(account), previous=self._plan, held=held)
        if plan.context.inventory.head:
            self._beginning = census.beginning(
                now - self._settings.signals.history, plan.step, self._beginning
            )
        self._history.restrict({watch.key for watch in plan.watches}, plan.capacity, plan.cut)
        self._plan = plan
        schedule = self._schedule
        schedule.first, schedule.discovered, schedule.checked = min(schedule.first, now), now, now
        schedule.rules_read = now
        schedule.discovery_samples = account.cost.samples - before
        return plan

    def _observe(
        self, account: Account, alerts: Sequence[Alert], start: float, end: float, suspects: Sequence[str]
    ) -> Observation:
        now = max(self._now, end)
        plan = self._plan or self._discover(account, now)
        symptoms = [self._symptom(plan, alert) for alert in alerts]
        times = self._grid(plan, now, end)
        is_costly = plan.samples_per_point > COSTLY_POINT
        pause = plan.step if is_costly else max(1.0, plan.step / LOOKS_PER_STEP)
        # Round times are shared between looks, but a page does not wait for one.
        moments = (end // pause * pause, float(math.floor(end)))
        newest = next((at for at in moments if at >= start), math.floor(end * 1000) / 1000)
        if not len(times) or newest > times[-1]:
            times = np.append(times, newest)
        floor = self._settings.budget.analysis_samples * LATER_LOOKS_SHARE
        short = drill_down.short_times(times, start)
        overflow = self._drill.holding(short, now)
        fetcher = Fetcher(self._prometheus, account, now, plan.settle, pause, floor, overflow)
        reserved = fetcher.left * plan.drill_share
        fetcher.fill(self._history, plan.watches, short, spare=reserved)
        incident = IncidentFetch(
            plan, self._history, self._drill, fetcher, times, start, self._settings.budget.signals
        )
        return self._noted(incident.observe(symptoms, suspects))

    def _symptom(self, plan: Plan, alert: Alert) -> Symptom:
        own = alert.expression or expression_in(alert.generator_url)
        # Someone who asks for an analysis may give a rule's name in place of PromQL.
        if rules := [rule for rule in plan.rules.alerting if not alert.name and rule.name == own.strip()]:
            own = ""
        rules = rules or [rule for rule in plan.rules.alerting if rule.name == alert.name]
        conditions = [c for expr in ([own] if own else [r.expr for r in rules]) for c in conditions_of(expr)]
        static = frozenset(label for rule in rules for label in rule.labels)
        return Symptom(conditions, self._local(alert.labels), static)

    def _metric_of(self, alert: str, surveyor: Surveyor) -> str:
        """The metric that the rule of this name reads, where its labels name a subject; else nothing."""
        rules = (rule for rule in self._plan.rules.alerting if rule.name == alert) if self._plan else ()
        name = next((Expression(rule.expr).name for rule in rules), "")
        known = surveyor.catalog.known(name) if name else None
        has_view = known and (known.entry.subject or known.file.programs)
        return name if has_view and not name.startswith("kube") else ""

    def _noted(self, observation: Observation) -> Observation:
        self._aliases = observation.system.aliases
        return observation

    def _local(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Without the labels that Prometheus adds on the way out, unless series have them too."""
        on_series = self._plan.context.inventory.labels if self._plan else frozenset()
        return without_external(labels, self.external_labels, on_series - {"cluster"})

    def _grid(self, plan: Plan, now: float, end: float) -> grid.Times:
        history = self._settings.signals.history
        oldest = max(now - history, self._beginning or 0.0)
        times = grid.tiered(plan.step, oldest, now, now, history, self._settings.budget.signals)
        return times[times <= end]

    def _held_until(self, end: float) -> grid.Times:
        """What is held, and one unknown point at `end`."""
        times = self._history.times
        return np.append(times[times < end], end)

    def _keep_up(self, plan: Plan) -> float:
        return plan.samples_per_point * 60 / plan.step

    def _fingerprint(self) -> str:
        endpoint, settings = self._prometheus.endpoint, self._settings
        tenant = sorted(
            (name.lower(), value)
            for name, value in endpoint.headers.items()
            if "org" in name.lower() or "tenant" in name.lower()
        )
        identity = (endpoint.url, tenant, settings.group_by, settings.signals.exclude)
        return hashlib.sha256(repr(identity).encode()).hexdigest()
