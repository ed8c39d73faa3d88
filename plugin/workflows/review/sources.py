"""Where a review looks: a server or files, for their past alerts and for the signals around each."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from connectors.alert import Alert
from connectors.errors import InputError
from connectors.files.frames import read_documents
from connectors.promql import Matcher
from connectors.times import format_duration
from plugin.config import Settings
from plugin.signals.files.columns import may_accumulate
from plugin.signals.files.source import load_documents, observe_documents, read_options
from plugin.signals.observation import Observation
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.source import observe_prometheus
from plugin.workflows.review.past_alerts import METRIC, PastAlerts, past_alerts_in, read_past_alerts

NOTIFIED_AFTER = 30.0
"""Alertmanager's default group_wait. A past alert is analysed as far as its first page could have seen."""
# Alerts of one name that fire within this time are one firing of the rule.
_TOGETHER = 60.0
# An analysis waits for this share of a minute's budget, or for twice what the costliest has taken.
_LEAST_FREE, _MOST_FREE = 0.5, 0.95
_BUDGET_PAUSE = 1.0


class ReviewSource(Protocol):
    """A source of past alerts, and of the signals around each."""

    now: float
    """The server's time, or the last in the files."""

    def alerts(self, start: float, end: float, matchers: Sequence[Matcher]) -> PastAlerts: ...

    def observe(self, alert: Alert, start: float, end: float) -> Observation:
        """Returns the signals of that time, with the alert's series as symptom if it can still be found."""

    def close(self) -> None: ...


class ServerReviewSource:
    def __init__(self, url: str, settings: Settings, progress: Callable[[str], None]) -> None:
        self._settings, self._progress = settings, progress
        self._prometheus = prometheus = connect_prometheus(settings, url)
        self._costliest = 0
        # Incidents that are close in time share most of their baselines.
        self._history = History(settings.budget.signals)
        progress(f"Asking {prometheus.endpoint} what it holds")
        prometheus.probe(prometheus.endpoint.timeout, retry=True)
        self.now = prometheus.now()

    def alerts(self, start: float, end: float, matchers: Sequence[Matcher]) -> PastAlerts:
        return read_past_alerts(self._prometheus, start, end, matchers, self._progress)

    def observe(self, alert: Alert, start: float, end: float) -> Observation:
        return _with_or_without_symptom(lambda name: self._observe(name, alert, start, end), alert)

    def close(self) -> None:
        self._prometheus.close()

    def _observe(self, name: str | None, alert: Alert, start: float, end: float) -> Observation:
        prometheus, budget = self._prometheus, self._prometheus.budget
        wanted = max(2 * self._costliest, _LEAST_FREE * budget.analysis_samples)
        while budget.account().left < min(wanted, _MOST_FREE * budget.analysis_samples):
            self._progress("Waiting for the query budget (budget.analysis_samples) to refill")
            time.sleep(_BUDGET_PAUSE)
        before = prometheus.spent.samples
        try:
            return observe_prometheus(
                prometheus,
                self._settings,
                start=start,
                end=end,
                screen=True,
                alert=name,
                alert_labels=alert.labels,
                progress=self._progress,
                share=1.0,
                history=self._history,
            )
        finally:
            self._costliest = max(self._costliest, prometheus.spent.samples - before)


class FileReviewSource:
    def __init__(self, paths: Sequence[str], settings: Settings, caution: Callable[[str], None]) -> None:
        self._settings, self._caution = settings, caution
        self._documents = load_documents(paths, settings)
        self._frame = read_documents(self._documents, read_options(settings), may_accumulate).frame
        if all(signal.name != METRIC for signal in self._frame.signals):
            raise InputError(
                f"The files have no series {METRIC}, so no past alert can be found; "
                "export it too, or use `foreshock analyze` with --start and --end."
            )
        self.now = float(self._frame.times[-1])

    def alerts(self, start: float, end: float, matchers: Sequence[Matcher]) -> PastAlerts:
        return past_alerts_in(self._frame, start, end, matchers)

    def observe(self, alert: Alert, start: float, end: float) -> Observation:
        # Once is enough for a caution about the files.
        caution, self._caution = self._caution, lambda _: None
        return _with_or_without_symptom(
            lambda name: observe_documents(
                self._documents, self._settings, alert=name, during=(start, end), caution=caution
            ),
            alert,
        )

    def close(self) -> None:
        """Does nothing, since no file is held open."""


def window_of(alerts: Sequence[Alert], now: float) -> tuple[float, float]:
    """Returns the time to analyse: from the first pending alert to the first notification or their end."""
    notified = min(alert.fired_at or alert.starts_at for alert in alerts) + NOTIFIED_AFTER
    ended = max(alert.resolved_at or now for alert in alerts)
    return min(alert.starts_at for alert in alerts), min(notified, ended, now)


def latest_firing(past: ReviewSource, name: str, look_back: float) -> Alert:
    """Returns the first alert of that rule's latest firing. Raises InputError if there is none."""
    alerts = past.alerts(past.now - look_back, past.now, [Matcher("alertname", "=", name)]).alerts
    if not alerts:
        raise InputError(
            f"No alert named {name} has fired in the last {format_duration(look_back)}, going by {METRIC}; "
            "check the name, or give --start and --end."
        )
    latest = alerts[-1].fired_at or 0.0
    return next(alert for alert in alerts if (alert.fired_at or 0.0) >= latest - _TOGETHER)


def _with_or_without_symptom(observe: Callable[[str | None], Observation], alert: Alert) -> Observation:
    try:
        return observe(alert.name or None)
    except InputError:
        observation = observe(None)
    note = f"The rule of {alert.name} or its series cannot be found, so it was analysed without its symptom."
    return replace(observation, frame=observation.frame.noting(note))
