"""What the daily training reads from Prometheus beside the kept history, within the background budget."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from connectors.errors import ServerError
from connectors.frame import Frame
from connectors.prometheus import OverBudgetError, Prometheus
from connectors.times import format_duration
from detectors.arrays import runs
from detectors.prolego.resampling import usual_step
from plugin.config.signals import BudgetSettings
from plugin.incidents.repository import IncidentRepository
from plugin.signals.prometheus.grid import multiples, step_at_least
from plugin.workflows.predict.training import Interval

log = logging.getLogger(__name__)

# Two weeks in steps of five minutes, and of one minute where a short lead time asks for it.
_USUAL_POINTS, _MOST_POINTS = 4_032, 20_160
_STEPS_IN_LEAD = 12
_FIRING = 'count by (alertname) (ALERTS{alertstate="firing",severity!~"none|info"})'
_MOST_INCIDENTS = 1_000
# Trouble starts before its alert: by this share of the history, if that is more than the alert lasted.
_LEAD_IN_SHARE = 0.02
_QUERY_SECONDS = 60.0
# The background budget refills within a minute, and keeping history up has the first claim on it.
_BUDGET_PAUSE, _BUDGET_TRIES = 20.0, 6
_SPARED_SHARE = 0.25


class TrainingData:
    def __init__(
        self,
        prometheus: Prometheus,
        incidents: IncidentRepository,
        budget: BudgetSettings,
        pause: Callable[[float], bool],
    ) -> None:
        """`pause` waits that many seconds, and says whether the service is stopping."""
        self._prometheus, self._incidents, self._pause = prometheus, incidents, pause
        self._spared = _SPARED_SHARE * budget.background_samples

    def coarse_labels(self, first: float, last: float, warnings: Sequence[Interval]) -> list[Interval]:
        """Past incidents and alerts, each with its lead-in, or with the warning that announced it."""
        incidents = self._incidents.summaries(_MOST_INCIDENTS, active_since=first)
        found = [(one.started_at, one.ended_at or last) for one in incidents if one.alert_count]
        try:
            alerts = self._read(_FIRING, first, last, step_at_least((last - first) / _USUAL_POINTS))
            found += [
                (float(alerts.times[run.start]), float(alerts.times[run.stop - 1]))
                for firing in alerts.values
                for run in runs(firing > 0)
            ]
        except ServerError as error:
            log.warning("Training knows only Foreshock's own incidents, not older alerts: %s", error)
        intervals = []
        for start, end in found:
            earliest = start - max(end - start, _LEAD_IN_SHARE * (last - first))
            announced = [began for began, ended in warnings if began < start and ended >= earliest]
            # A warning comes once a change is well under way, so as much again goes before it.
            intervals.append((min([earliest, *(2 * began - start for began in announced)]), end))
        return intervals

    def in_detail(self, frame: Frame, lead: float | None) -> Frame:
        """Old history is held in steps of most of an hour, from which a warning would come hours late."""
        first, last = float(frame.times[0]), float(frame.times[-1])
        wanted = min((last - first) / _USUAL_POINTS, lead / _STEPS_IN_LEAD if lead else np.inf)
        step = step_at_least(max(frame.step, wanted, (last - first) / _MOST_POINTS))
        if step >= usual_step(frame.times):
            return frame
        times = multiples(step, first, last)
        values = np.full((len(frame.signals), len(times)), np.nan)
        _, ours, held = np.intersect1d(times, frame.times, return_indices=True)
        values[:, ours] = frame.values[:, held]
        try:
            for row, signal in enumerate(frame.signals):
                if signal.query and len((read := self._read(signal.query, first, last, step)).signals):
                    _, ours, theirs = np.intersect1d(times, read.times, return_indices=True)
                    values[row, ours] = np.fmax(values[row, ours], np.fmax.reduce(read.values)[theirs])
        except ServerError as error:
            return frame.noting(f"Trained on steps of {format_duration(usual_step(frame.times))}: {error}")
        return Frame.of(times, frame.signals, values)

    def _read(self, query: str, first: float, last: float, step: float) -> Frame:
        start = np.ceil(first / step) * step
        for attempt in range(_BUDGET_TRIES):
            if self._pause(_BUDGET_PAUSE if attempt else 0.0):
                raise ServerError("Foreshock is stopping.")
            account = self._prometheus.budget.account(urgent=False, seconds=_QUERY_SECONDS)
            if account.left < self._spared:
                continue
            try:
                frame = self._prometheus.query_range(query, float(start), last, step, account=account)
            except OverBudgetError:
                continue
            if not frame.unknown.any():
                return frame
        raise OverBudgetError("finer ones did not fit into budget.background_samples.")
