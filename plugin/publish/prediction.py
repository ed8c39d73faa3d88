"""Early warnings out: as series of /metrics, as a region in Grafana, and as alerts that page nobody."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager
from connectors.errors import ServerError
from connectors.safe_text import printable
from plugin.publish.grafana.annotations import Region
from plugin.render.prediction.warnings import describe_drift, track_record
from plugin.workflows.analyze.phrases import short
from plugin.workflows.predict.report import EarlyWarning, ModelSummary

ALERT_NAME = "ForeshockEarlyWarning"
# A region that grows is rewritten only this often.
_REGION_SECONDS = 60
_LONGEST_LABEL = 300
# As Prometheus does: send each minute, and let an alert lapse after four.
_RESEND_SECONDS, _LAPSE_SECONDS = 60.0, 240.0


@dataclass(frozen=True)
class Outlook:
    """What early warnings say now."""

    model: ModelSummary | None
    score: float | None = None
    warnings: Sequence[EarlyWarning] = ()
    """One for each component, the most urgent first."""
    silence: str = ""
    """Why the model gives no warnings; empty if it may."""
    limit_count: int = 0
    """Signals that are watched for a trend towards a known limit."""
    is_fresh: bool = True
    """Whether there are recent readings behind it."""


class PredictionSeries(Collector):
    """Four series, and two at most for each of the warnings' signals, which are few."""

    def __init__(self, read: Callable[[], Outlook | None]) -> None:
        self._read = read

    def collect(self) -> Iterator[GaugeMetricFamily]:
        outlook = self._read()
        model = outlook.model if outlook else None
        yield GaugeMetricFamily(
            "foreshock_prediction_score",
            "The predictor's newest score; 1 is the threshold.",
            value=outlook.score if outlook else None,
        )
        warning = GaugeMetricFamily(
            "foreshock_prediction_warning",
            "1 for each signal behind the early warning, while it lasts.",
            labels=["component", "signal"],
        )
        limit = GaugeMetricFamily(
            "foreshock_prediction_limit_timestamp_seconds",
            "When a signal behind an early warning will reach its limit, if it keeps its pace.",
            labels=["component", "signal"],
        )
        drifts = [drift for one in (outlook.warnings if outlook else ()) for drift in one.drifts]
        for labels, drift in {(_label(one.component), _label(one.id)): one for one in drifts}.items():
            warning.add_metric(labels, 1)
            if drift.reaches_threshold_at is not None:
                limit.add_metric(labels, drift.reaches_threshold_at)
        yield warning
        yield limit
        yield GaugeMetricFamily(
            "foreshock_predictor_silent",
            "1 while the model gives no warnings: it has too little history, or failed its validation.",
            value=float(bool(outlook.silence)) if outlook else None,
        )
        yield GaugeMetricFamily(
            "foreshock_predictor_false_warnings_per_day",
            "Of the model in use, on history that it had not learnt from.",
            value=model.false_warnings_per_day if model else None,
        )
        yield GaugeMetricFamily(
            "foreshock_predictor_trained_timestamp_seconds",
            "The end of the history that the model in use was trained on.",
            value=model.trained_until if model else None,
        )


def warning_region(warning: EarlyWarning, model: ModelSummary | None) -> Region:
    return Region(
        start=warning.start,
        end=math.ceil(warning.end / _REGION_SECONDS) * _REGION_SECONDS,
        lines=(
            f"Early warning: {short(warning.component or warning.drifts[0].label)}",
            *_lines(warning, model),
        ),
        tags=("warning",),
    )


def warning_alerts(outlook: Outlook, external_labels: Mapping[str, str], ends_at: float) -> list[Alert]:
    """One alert for each warning. Its summary describes the most urgent signal."""
    alerts = []
    for warning in outlook.warnings:
        labels = {**external_labels, "alertname": ALERT_NAME, "severity": "info", "foreshock": "warning"}
        labels |= {"component": _label(warning.component)} if warning.component else {}
        annotations = {
            "summary": printable(describe_drift(warning.drifts[0])),
            "description": printable("\n".join(_lines(warning, outlook.model))),
        }
        alerts.append(Alert(labels, warning.start, ends_at=ends_at, annotations=annotations))
    return alerts


def _lines(warning: EarlyWarning, model: ModelSummary | None) -> list[str]:
    lines = [f"{describe_drift(drift)}: {drift.id}" for drift in warning.drifts]
    if model and any(drift.found_by == "model" for drift in warning.drifts):
        lines.append(f"This model's record: {track_record(model)}")
    return lines


class WarningSender:
    """Keeps each Alertmanager replica's alerts in line with the warnings."""

    def __init__(
        self,
        outlook: Callable[[], Outlook | None],
        replicas: Callable[[], Sequence[Alertmanager]],
        external_labels: Callable[[], Mapping[str, str]],
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._outlook, self._replicas, self._external_labels = outlook, replicas, external_labels
        self._sent: dict[str, tuple[float, dict[str, Alert]]] = {}

    def send(self) -> None:
        """Raises the last ServerError, once every replica has been tried."""
        now, outlook, failure = self._clock(), self._outlook(), None
        # Without readings, nothing is known: the alerts lapse by themselves.
        if outlook is None or not outlook.is_fresh:
            return
        alerts = {
            one.key: one for one in warning_alerts(outlook, self._external_labels(), now + _LAPSE_SECONDS)
        }
        for replica in self._replicas():
            sent_at, sent = self._sent.get(replica.endpoint.url, (0.0, {}))
            if alerts.keys() == sent.keys() and (not alerts or now - sent_at < _RESEND_SECONDS):
                continue
            resolved = [replace(alert, ends_at=now) for key, alert in sent.items() if key not in alerts]
            try:
                replica.post([*alerts.values(), *resolved])
                self._sent[replica.endpoint.url] = (now, alerts)
            except ServerError as error:
                failure = error
        if failure:
            raise failure


def _label(text: str) -> str:
    return short(text, _LONGEST_LABEL)
