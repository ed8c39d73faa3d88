"""Early warnings out: as series of /metrics, as a region in Grafana, and as alerts that page nobody."""

import math
import time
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
from plugin.workflows.predict.scoring import EarlyWarning, ModelSummary

ALERT_NAME = "ForeshockEarlyWarning"
# A region that grows is rewritten only this often.
_REGION_SECONDS = 60
_LONGEST_LABEL = 300
# As Prometheus does: send each minute, and let an alert lapse after four.
_RESEND_SECONDS, _LAPSE_SECONDS = 60.0, 240.0


@dataclass(frozen=True)
class Outlook:
    """What the predictor says now."""

    model: ModelSummary
    score: float | None = None
    warning: EarlyWarning | None = None


class PredictionSeries(Collector):
    """Three series, and one for each of a warning's signals, which are few. None without a model."""

    def __init__(self, read: Callable[[], Outlook | None]) -> None:
        self._read = read

    def collect(self) -> Iterator[GaugeMetricFamily]:
        outlook = self._read()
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
        drifts = outlook.warning.drifts if outlook and outlook.warning else []
        for labels in {(_label(drift.component), _label(drift.id)): None for drift in drifts}:
            warning.add_metric(labels, 1)
        yield warning
        yield GaugeMetricFamily(
            "foreshock_predictor_false_warnings_per_day",
            "Of the model in use, on history that it had not learnt from.",
            value=outlook.model.false_warnings_per_day if outlook else None,
        )
        yield GaugeMetricFamily(
            "foreshock_predictor_trained_timestamp_seconds",
            "The end of the history that the model in use was trained on.",
            value=outlook.model.trained_until if outlook else None,
        )


def warning_region(warning: EarlyWarning, model: ModelSummary) -> Region:
    components = ", ".join(dict.fromkeys(short(drift.component or drift.label) for drift in warning.drifts))
    lines = [f"{describe_drift(drift)}: {drift.id}" for drift in warning.drifts]
    return Region(
        start=warning.start,
        end=math.ceil(warning.end / _REGION_SECONDS) * _REGION_SECONDS,
        lines=(f"Early warning: {components}", *lines, f"This model's record: {track_record(model)}"),
        tags=("warning",),
    )


def warning_alerts(outlook: Outlook, external_labels: Mapping[str, str], ends_at: float) -> list[Alert]:
    """One for each component, so that one which joins a standing warning is still heard of."""
    alerts = []
    drifts = outlook.warning.drifts if outlook.warning else []
    for component in dict.fromkeys(drift.component for drift in drifts):
        own = [drift for drift in drifts if drift.component == component]
        labels = {**external_labels, "alertname": ALERT_NAME, "severity": "info", "foreshock": "warning"}
        annotations = {
            "summary": describe_drift(own[0]),
            "description": "\n".join(f"{describe_drift(drift)}: {drift.id}" for drift in own)
            + f"\nThis model's record: {track_record(outlook.model)}",
        }
        annotations = {name: printable(text) for name, text in annotations.items()}
        labels |= {"component": _label(component)} if component else {}
        alerts.append(Alert(labels, own[0].since, ends_at=ends_at, annotations=annotations))
    return alerts


class WarningSender:
    """Keeps each Alertmanager replica's alerts in line with the warning."""

    def __init__(
        self,
        outlook: Callable[[], Outlook | None],
        replicas: Callable[[], Sequence[Alertmanager]],
        external_labels: Callable[[], Mapping[str, str]],
    ) -> None:
        self._outlook, self._replicas, self._external_labels = outlook, replicas, external_labels
        self._sent: dict[str, tuple[float, dict[str, Alert]]] = {}

    def send(self) -> None:
        """Raises the last ServerError, once every replica has been tried."""
        now, outlook, failure = time.time(), self._outlook(), None
        # Without a score, nothing is known: the alerts lapse by themselves.
        if outlook is None or outlook.score is None:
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
