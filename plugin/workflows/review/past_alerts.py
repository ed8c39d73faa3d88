"""Past alerts, from the series `ALERTS`, which has a sample for each evaluation of an active alert."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors import promql
from connectors.alert import Alert
from connectors.errors import TooExpensiveError
from connectors.frame import Frame
from connectors.prometheus import Prometheus
from connectors.times import format_time
from detectors.arrays import Floats

METRIC = "ALERTS"
_STATE = "alertstate"
# Prometheus's default, for alerts that are too short to show their rule's own.
_USUAL_INTERVAL, _LONGEST_INTERVAL = 60.0, 300.0
# One missed evaluation does not end an alert.
_LONGEST_GAP = 2.5
_FIRST_SPAN, _SHORTEST_SPAN, _LONGEST_SPAN = 600.0, 30.0, 6 * 3600.0
_SAMPLES_AT_ONCE = 300_000
# Of a minute's budget. The analyses need the rest.
_BUDGET_SHARE = 0.25

Series = tuple[Mapping[str, str], Floats]
"""Labels, and the times of the samples."""


@dataclass(frozen=True)
class PastAlerts:
    alerts: Sequence[Alert]
    """One for each time that an alert fired, the earliest first. One that still fires has no end."""
    start: float
    """Later than was asked for, if the budget did not reach so far back."""
    notes: Sequence[str] = ()


def read_past_alerts(
    prometheus: Prometheus,
    start: float,
    end: float,
    matchers: Sequence[promql.Matcher],
    progress: Callable[[str], None] = lambda _: None,
) -> PastAlerts:
    """Returns the alerts that fired in that time, as far back as the budget reaches.

    It reads backwards from `end`, in pieces that suit the number of alerts. Raises ServerError.
    """
    selector, account = promql.selector(METRIC, None, *matchers), prometheus.budget.account()
    series: list[Series] = []
    reached, span, samples = end, _FIRST_SPAN, 0
    while reached > start and samples < _BUDGET_SHARE * prometheus.budget.analysis_samples:
        progress(f"Finding past alerts: back to {format_time(reached)}")
        span = min(span, reached - start)
        try:
            found = prometheus.raw(selector, reached, span, account=account)
        except TooExpensiveError:
            if span <= _SHORTEST_SPAN:
                raise
            span /= 4
            continue
        series += ((labels, points[:, 0].copy()) for labels, points in found)
        read = sum(len(points) for _, points in found)
        reached, samples = reached - span, samples + read
        span = min(max(span * min(_SAMPLES_AT_ONCE / max(read, 1), 4), _SHORTEST_SPAN), _LONGEST_SPAN)
    if reached <= start:
        return PastAlerts(alerts_in(series, end), start)
    note = (
        f"Alerts before {format_time(reached)} did not fit into budget.analysis_samples; "
        "review them with --end, or leave out lasting alerts with alerts.matchers."
    )
    return PastAlerts(alerts_in(series, end), reached, [note])


def past_alerts_in(frame: Frame, start: float, end: float, matchers: Sequence[promql.Matcher]) -> PastAlerts:
    """Returns the alerts that fired in that time, from an export that includes `ALERTS`."""
    frame = frame.between(start, end)
    series = [
        (signal.labels, frame.times[frame.values[row] > 0])
        for row, signal in enumerate(frame.signals)
        if signal.name == METRIC and all(matcher.matches(signal.labels) for matcher in matchers)
    ]
    return PastAlerts(alerts_in(series, end, frame.step or _USUAL_INTERVAL), start)


def alerts_in(series: Iterable[Series], end: float, usual_interval: float = _USUAL_INTERVAL) -> list[Alert]:
    """Returns an alert for each firing in these series of `ALERTS`, which may come in several pieces."""
    samples: dict[frozenset[tuple[str, str]], dict[str, list[Floats]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for labels, times in series:
        own = frozenset((name, value) for name, value in labels.items() if name not in ("__name__", _STATE))
        samples[own][labels.get(_STATE, "firing")].append(times)
    found = [
        alert
        for labels, by_state in samples.items()
        for alert in _firings(
            dict(sorted(labels)),
            _joined(by_state["pending"]),
            _joined(by_state["firing"]),
            end,
            usual_interval,
        )
    ]
    return sorted(found, key=lambda alert: (alert.fired_at, alert.key))


def _joined(pieces: Sequence[Floats]) -> Floats:
    return np.unique(np.concatenate([np.empty(0), *pieces]))


def _firings(
    labels: Mapping[str, str], pending: Floats, firing: Floats, end: float, usual_interval: float
) -> Iterator[Alert]:
    active = np.union1d(pending, firing)
    gaps = np.diff(active)
    # The gaps between two firings can be the most common ones, if each is a single sample.
    interval = float(np.quantile(gaps, 0.25)) if len(gaps) else usual_interval
    interval = interval if interval <= max(_LONGEST_INTERVAL, usual_interval) else usual_interval
    is_firing = np.isin(active, firing)
    # An alert also starts anew where it is pending again.
    breaks = (gaps > _LONGEST_GAP * interval) | (is_firing[:-1] & ~is_firing[1:])
    for run in np.split(np.arange(len(active)), np.flatnonzero(breaks) + 1):
        if len(fired := active[run[is_firing[run]]]):
            ongoing = end - fired[-1] <= _LONGEST_GAP * interval
            yield Alert(
                labels,
                starts_at=float(active[run[0]]),
                state="firing" if ongoing else "resolved",
                ends_at=None if ongoing else float(fired[-1]) + interval,
                fired_at=float(fired[0]),
            )
