"""Adds what the user asks for to a file's signals: thresholds, rules' left sides, and the symptom."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alert_rules.conditions import Condition, conditions_of
from alert_rules.rule_files import read_rule_files
from connectors import promql
from connectors.errors import InputError, shown, some
from connectors.frame import Frame, Signal
from connectors.prometheus.ranges import one_series_of
from connectors.promql import Expression
from connectors.rules import AlertingRule
from plugin.config import Settings
from plugin.signals.exclusions import Exclusions
from plugin.signals.files.columns import Column, Columns, frame_of
from plugin.signals.files.promql.evaluate import Evaluator
from plugin.signals.files.promql.operators import NotEvaluableError, Result
from plugin.signals.observation import Threshold
from plugin.signals.symptoms import choose
from plugin.signals.thresholds import threshold_of, tighter, watched_conditions

Span = tuple[float, float]

_TRAILING_COMPARISON = re.compile(r"(.*\S)\s*(?<![<>=!])([<>]=?|[=!]=)\s*([^\s<>=]+)", re.DOTALL)
_SUGGESTION_POOL = 2000
"""difflib is quadratic in a header's length, so only this many are compared with a mistyped one."""


class Watchlist:
    def __init__(self, columns: Columns, derived: Sequence[Column], settings: Settings) -> None:
        self._columns, self._settings = columns, settings
        self.rules = read_rule_files(settings.rules)
        self.notes = list(self.rules.notes)
        self._evaluator = Evaluator(columns, self.rules.recording)
        self._exclusions = Exclusions(settings.signals.exclude)
        self._derived = {row: column for column in derived for row in column.rows}
        kept = derived if settings.signals.discover else ()
        self.watched = {column.signal.id: column for column in kept if not self._excluded(column.signal)}
        self.thresholds: dict[str, Threshold] = {}

    def add_configured(self) -> None:
        signals = self._settings.signals
        for entry in (*signals.add, *signals.thresholds):
            for condition in (one for one in _conditions(entry, self._columns) if not one.guard):
                try:
                    if not self._watch(condition, configured=True):
                        self.notes.append(f"The setting {shown(entry, 200)} matches no column.")
                except NotEvaluableError as error:
                    self.notes.append(f"The setting {shown(entry, 200)} was skipped: {error}.")

    def add_rules(self, alert: str | None = None) -> None:
        """`symptoms` deals with the rule that `alert` names, and says what is wrong with it."""
        skipped: defaultdict[str, list[str]] = defaultdict(list)
        for rule in self.rules.of_users:
            if (reason := self._add_rule(rule)) and rule.name != (alert or "").strip():
                skipped[reason].append(rule.name)
        self.notes += (
            f"Skipped the rule{'s' * (len(names) > 1)} {some(names)}: {reason}."
            for reason, names in skipped.items()
        )

    def _add_rule(self, rule: AlertingRule) -> str:
        """Why it gives no threshold, if it gives none."""
        conditions = watched_conditions(rule.expr)
        limits = [condition for condition in conditions if condition.threshold is not None]
        if not limits:
            return (
                "no comparison with a number gives a threshold"
                if conditions
                else "not PromQL that selects series"
            )
        try:
            found = [self._watch(condition, excluding=True) for condition in limits]
        except NotEvaluableError as error:
            return str(error)
        return "" if any(found) else "no column matches"

    def symptoms(self, alert: str, during: Span | None) -> tuple[str, ...]:
        """The ids that `alert` names, the most alarming first."""
        alert = unicodedata.normalize("NFC", alert.strip())
        is_header = alert in self._columns.frame.row_of
        named = [rule.expr for rule in self.rules.alerting if rule.name == alert and not is_header] or [alert]
        if direct := next((expr for expr in named if expr in self.watched), None):
            return (direct,)
        conditions = [self._evaluable(one) for expr in named for one in _conditions(expr, self._columns)]
        compared = {side for c in conditions if c.op not in (None, "absent") for side in (c.left, c.right)}
        columns: dict[str, Column] = {}

        def series_of(query: str) -> Frame:
            try:
                found = self._evaluated(query, as_it_stands=query in compared)
            except NotEvaluableError:
                found = []
            columns.update({column.signal.id: column for column in found})
            return frame_of(self._columns.frame, found)

        try:
            for condition in (one for one in conditions if not one.guard):
                self._watch(condition)
        except NotEvaluableError as error:
            raise self._unmatched(alert, f"cannot be evaluated on a file: {error}") from None
        times = self._columns.frame.times
        choice = choose(conditions, series_of, *(during or (times[len(times) // 2], times[-1])))
        if not choice.symptoms:
            raise self._unmatched(alert, "matches no column")
        for id_ in choice.guards:
            self.thresholds.pop(id_, None)
        for one in choice.symptoms:
            self._add(columns[one.signal.id], one.threshold)
        return tuple(dict.fromkeys(one.signal.id for one in choice.symptoms))

    def _evaluable(self, condition: Condition) -> Condition:
        """An alert that uses what a file cannot give is still about the series that it reads."""
        try:
            self._evaluator.vector(condition.left)
        except NotEvaluableError as error:
            reads = Expression(condition.left).reads
            if reads and not condition.guard and promql.is_valid(condition.left):
                self.notes.append(f"The alert's symptom is {shown(reads[0].selector, 200)} itself: {error}.")
                return Condition(reads[0].selector)
        return condition

    def _excluded(self, signal: Signal) -> bool:
        return self._exclusions.covers(signal.name, signal.labels)

    def _watch(self, condition: Condition, configured: bool = False, excluding: bool = False) -> list[Column]:
        threshold = threshold_of(condition, configured)
        found = self._evaluated(condition.left, as_it_stands=condition.op not in (None, "absent"))
        for column in found:
            if not (excluding and self._excluded(column.signal)):
                self._add(column, threshold)
        return found

    def _add(self, column: Column, threshold: Threshold | None) -> None:
        self.watched.setdefault(column.signal.id, column)
        if limit := tighter(self.thresholds.get(column.signal.id), threshold):
            self.thresholds[column.signal.id] = limit

    def _evaluated(self, query: str, as_it_stands: bool) -> list[Column]:
        expression, results = Expression(query), self._evaluator.vector(query)
        found = ((self._column(expression, one, as_it_stands), one.row) for one in results)
        return [column for column, row in found if row is not None or not np.isnan(column.values).all()]

    def _column(self, expression: Expression, result: Result, as_it_stands: bool) -> Column:
        """A bare counter means its rate, unless it is compared with a number."""
        frame = self._columns.frame
        if result.row is not None:
            own = self._columns.column(result.row)
            return own if as_it_stands else self._derived.get(result.row, own)
        matchers = [promql.Matcher(label, "=", value) for label, value in sorted(result.labels.items())]
        text = expression.narrowed(matchers) or one_series_of(expression.text, dict(result.labels))
        labels = {**expression.pinned, **result.labels}
        signal = Signal(text, result.name or expression.name, labels, text, "expression", result.window)
        values = np.where(np.isfinite(result.values), result.values, np.nan)
        # Until its first window is full, an expression has had no chance to yield a value.
        unseen = (
            self._columns.gaps | (frame.times <= frame.times[0] + result.window) | np.isinf(result.values)
        )
        return Column(
            signal,
            np.where(self._columns.gaps, np.nan, values),
            self._columns.gaps | (unseen & np.isnan(values)),
        )

    def _unmatched(self, alert: str, problem: str) -> InputError:
        headers = [signal.id for signal in self._columns.frame.signals]
        name = re.split(r"[{\s<>=!]", alert)[0]
        names = difflib.get_close_matches(name[:200], list(self._columns.named)[:_SUGGESTION_POOL], n=1)
        pool = [headers[row] for row in self._columns.named[names[0]]] if names else headers
        pool = [header for header in pool[:_SUGGESTION_POOL] if len(header) < 300]
        close = difflib.get_close_matches(alert[:300], pool, n=1, cutoff=0.5)
        remedy = f"did you mean {close[0]}?" if close else f"the columns are {some(headers)}."
        return InputError(f"--alert {alert} {problem}; {remedy}")


def _conditions(text: str, columns: Columns) -> list[Condition]:
    """As PromQL, unless it is a header, perhaps compared with a number. Legends are no PromQL."""
    headers = columns.frame.row_of
    if text in headers:
        return [Condition(text)]
    if (found := _TRAILING_COMPARISON.fullmatch(text[:1000])) and found[1] in headers:
        return [replace(one, left=found[1]) for one in conditions_of(f"x {found[2]} {found[3]}")]
    return conditions_of(text)
