"""Keeps the service's query plan current: says when discovery is due, and runs it."""

import math
from collections.abc import Mapping
from contextlib import suppress

from alert_rules.rule_files import read_rule_files
from connectors.prometheus import Account, OverBudgetError, Prometheus
from connectors.rules import Rules
from plugin.config import Settings
from plugin.signals.prometheus.discovery import discover
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.query_plan import COSTLY_POINT, Plan
from plugin.signals.prometheus.remembered import Remembered

INTERVAL = 5.0
REDISCOVER = 300.0
"""At the latest. A new metric or rule starts a discovery at once."""
RULES_PER_SECOND = 15
"""The rules are read for changes at each step, but no faster than this: 2,000 of them are over a megabyte.
Their active alerts come with them, and count too."""
DISCOVERY_SHARE = 0.25
"""Of the background's samples."""


class Planner:
    def __init__(self, prometheus: Prometheus, settings: Settings, history: History) -> None:
        """Raises InputError for a bad rule file."""
        self._prometheus, self._settings, self._history = prometheus, settings, history
        self.rule_files = read_rule_files(settings.rules)
        self.plan: Plan | None = None
        self._saved = Remembered()
        self.external_labels: Mapping[str, str] = {}
        self.beginning: float | None = None
        """A time shortly before the server's first sample."""
        self.samples = 0
        """What the last discovery read."""
        self.first = math.inf
        """When the first discovery ran."""
        self._discovered = self._checked = self._rules_read = -math.inf

    @property
    def remembered(self) -> Remembered:
        """What to save for a restart."""
        return Remembered.of(self.plan) if self.plan else self._saved

    def resume(self, saved: Remembered) -> None:
        """Takes up what was saved before a restart, for the first discovery."""
        self._saved = saved

    def current(self, account: Account, now: float) -> Plan:
        """The plan, discovered again if that is due and the budget allows it. Raises ServerError."""
        plan = self.plan
        if plan is None:
            return self.discover(account, now)
        if self._is_due(plan, account, now):
            with suppress(OverBudgetError):
                return self.discover(account, now)
        return plan

    def discover(self, account: Account, now: float) -> Plan:
        """Makes a new plan, and drops the history that it no longer needs. Raises ServerError."""
        before = account.cost.samples
        census = Census(self._prometheus, account, now, now)
        held = {signal.id for signal in self._history.signals()}
        self.external_labels = self._prometheus.external_labels(account=account)
        rules = self._rules(account)
        plan = discover(census, self._settings, rules, previous=self.plan, saved=self._saved, held=held)
        if plan.context.inventory.head:
            self.beginning = census.beginning(now - self._settings.signals.history, plan.step, self.beginning)
        self._history.restrict({watch.key for watch in plan.watches}, plan.capacity, plan.cut)
        self.plan = plan
        self.first, self._discovered, self._checked = min(self.first, now), now, now
        self._rules_read = now
        self.samples = account.cost.samples - before
        return plan

    def _is_due(self, plan: Plan, account: Account, now: float) -> bool:
        # The age is negative after the clock has stepped back.
        age = abs(now - self._discovered)
        if age < self.samples / (self._settings.budget.background_samples * DISCOVERY_SHARE) * 60:
            return False
        # Soon after the start, targets are still appearing and their intervals are not yet known.
        pause = min(REDISCOVER, max(INTERVAL / 2, self._discovered - self.first))
        if age >= (REDISCOVER if plan.samples_per_point > COSTLY_POINT else pause):
            return True
        if now - self._checked < (plan.step if plan.context.inventory.scrapes else 0):
            return False
        self._checked = now
        names = Census(self._prometheus, account, now, now).values("__name__")
        if not plan.context.inventory.scrapes or not plan.context.inventory.names.issuperset(names):
            return True
        listed = sum(1 + len(rule.alerts) for rule in plan.rules.alerting)
        if abs(now - self._rules_read) < listed / RULES_PER_SECOND:
            return False
        self._rules_read = now
        return self._rules(account).expressions != plan.rules.expressions

    def _rules(self, account: Account) -> Rules:
        return self.rule_files + self._prometheus.rules(account=account)
