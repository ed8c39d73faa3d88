"""Polling a server's pending and firing alerts, cheaply however many rules and alerts it has."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from connectors.alert import Alert
from connectors.errors import RefusedError, RejectedError, ServerError
from connectors.prometheus import responses
from connectors.rules import AlertingRule

# For new alerts the rules are read again, but on average no more of them than this in a second; and than
# that for an alert whose rule is not among them.
_RULES_PER_SECOND, _RULES_PER_SECOND_IF_UNKNOWN = 20, 400
_RETRY_SECONDS = 300.0


class AlertPoll:
    """For one thread at a time.

    The list of alerts is small, but lacks their expressions. The list of rules has both, and can run to
    megabytes. So the first is polled, and the second is read when an alert is new.
    """

    def __init__(self, read_alerts: Callable[[], Any], read_rules: Callable[[], list[AlertingRule]]) -> None:
        """Each makes one request: for the `data` of /api/v1/alerts, and for the alerting rules."""
        self._read_alerts, self._read_rules = read_alerts, read_rules
        self._known: dict[tuple[object, ...], Alert] = {}
        self._rules: dict[str, list[AlertingRule]] = {}
        self._expressions: dict[str, str] = {}
        """By key, of the alerts that were active when the rules were read."""
        self._rules_read_at = self._refused_at = -math.inf

    def alerts(self) -> list[Alert]:
        """An alert that has not changed is the same object as last time. Raises ServerError."""
        if time.monotonic() - self._refused_at > _RETRY_SECONDS:
            try:
                return self._with_expressions(self._read_alerts())
            except (RejectedError, RefusedError):
                # A proxy may let only the rules through.
                self._refused_at = time.monotonic()
        return [alert for rule in self._read_rules() for alert in rule.alerts]

    def _with_expressions(self, data: Any) -> list[Alert]:
        try:
            listed = {_identity(one): one for one in data["alerts"] or () if responses.is_active(one)}
            new = {key: responses.alert_of(listed[key]) for key in listed.keys() - self._known.keys()}
        except (AttributeError, LookupError, TypeError, ValueError):
            raise RejectedError("The list of alerts has an unexpected form.") from None
        if new:
            unknown = any(alert.name not in self._rules for alert in new.values())
            self._refresh_rules(_RULES_PER_SECOND_IF_UNKNOWN if unknown else _RULES_PER_SECOND)
        known = self._known | {
            key: replace(one, expression=self._expression(one)) for key, one in new.items()
        }
        self._known = {key: known[key] for key in listed}
        return list(self._known.values())

    def _refresh_rules(self, per_second: float) -> None:
        if time.monotonic() - self._rules_read_at < sum(map(len, self._rules.values())) / per_second:
            return
        self._rules_read_at = time.monotonic()
        # Without its expression an alert is still analysed, by its name.
        with suppress(ServerError):
            rules, self._rules = self._read_rules(), defaultdict(list)
            for rule in rules:
                self._rules[rule.name].append(replace(rule, alerts=()))
            self._expressions = {alert.key: rule.expr for rule in rules for alert in rule.alerts}

    def _expression(self, alert: Alert) -> str:
        """Empty if its name and labels fit several rules."""
        fitting = {
            rule.expr
            for rule in self._rules.get(alert.name, ())
            if all(
                "{{" in value or alert.labels.get(name, "") == value for name, value in rule.labels.items()
            )
        }
        return fitting.pop() if len(fitting) == 1 else self._expressions.get(alert.key, "")


def _identity(fields: Mapping[str, Any]) -> tuple[object, ...]:
    return (fields["activeAt"], fields["state"], *fields["labels"].items())
