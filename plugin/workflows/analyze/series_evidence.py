"""One signal's change as a report tells it, and its course for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from detectors.ranking.constants import SIGMAS
from detectors.ranking.signals import Role
from plugin.signals.observation import Observation
from plugin.workflows.analyze.distinguishing_labels import LikeSignals
from plugin.workflows.analyze.methods import Measurements
from plugin.workflows.analyze.report import Movement, SeriesEvidence, Trace

_TRACE_POINTS = 240
_LEAST_TRACE_BASELINE = 30


@dataclass(frozen=True, eq=False)
class SeriesDescriber:
    observation: Observation
    measured: Measurements
    _like: dict[tuple[int, int], LikeSignals] = field(default_factory=dict, init=False)
    """By component and metric. One metric can have thousands of signals, so their labels are counted once."""

    def evidence(self, row: int) -> SeriesEvidence:
        anomalies, signal = self.measured.anomalies, self.measured.frame.signals[row]
        found, meaning = anomalies.found, signal.meaning
        level, during = float(found.level[row]), float(found.during[row])
        rose = not during < level
        threshold, source = level + (SIGMAS if rose else -SIGMAS) * float(found.scale[row]), None
        if own := self.observation.thresholds.get(signal.id):
            limit = own.above if rose else own.below
            if limit is not None:
                threshold, source = limit, own.source
        changed = found.points[row] and (anomalies.anomalous[row] or found.points[row] > 1)
        return SeriesEvidence(
            id=signal.id,
            onset=float(anomalies.onset[row]) if changed else None,
            onset_after=self._last_seen_before_gap(row) if changed else None,
            before=_finite(level),
            during=_finite(during),
            change=self._movement(row, rose),
            label=meaning.name or signal.name or signal.id,
            which=self._which(row),
            unit=meaning.unit,
            component=signal.component or signal.id,
            query=signal.query,
            threshold=_finite(threshold),
            threshold_source=source or "history",
            window=signal.window,
            kind=meaning.kind,
            topic=meaning.topic,
            limit=meaning.limit,
            replica=signal.replica,
        )

    def traces(self, rows: Sequence[int]) -> list[Trace]:
        """The signals from somewhat before the first one's onset, thinned to a few hundred points."""
        anomalies = self.measured.anomalies
        began = int(anomalies.found.onset[list(rows)].min(initial=anomalies.first))
        begin = max(0, began - max(len(anomalies.times) - began, _LEAST_TRACE_BASELINE))
        stride = (len(anomalies.times) - begin - 1) // _TRACE_POINTS + 1
        traces = []
        for row in rows:
            values = anomalies.values[row, begin:]
            # Of each group of points the one farthest from normal, so that thinning hides no spike.
            distance = np.nan_to_num(np.abs(values - np.nan_to_num(anomalies.found.level[row])), nan=-1.0)
            groups = np.pad(distance, (0, -len(values) % stride), constant_values=-1).reshape(-1, stride)
            kept = groups.argmax(axis=1) + np.arange(len(groups)) * stride
            traces.append(
                Trace(
                    evidence=self.evidence(row),
                    times=anomalies.times[begin + kept].tolist(),
                    values=[_finite(value) for value in values[kept].tolist()],
                )
            )
        return traces

    def _last_seen_before_gap(self, row: int) -> float | None:
        """When the signal was last seen before its onset, if points are missing between the two."""
        anomalies = self.measured.anomalies
        onset = int(anomalies.found.onset[row])
        missing = (
            np.isnan(anomalies.values[row, :onset])
            if anomalies.moved[row]
            else self.measured.frame.unknown[row, :onset]
        )
        seen = np.flatnonzero(~missing)
        if not len(seen) or seen[-1] == onset - 1:
            return None
        return float(anomalies.times[seen[-1]])

    def _which(self, row: int) -> dict[str, str]:
        traits, signals = self.measured.anomalies.traits, self.measured.frame.signals
        component, metric = int(traits.component[row]), int(traits.metric[row])
        if (component, metric) not in self._like:
            alike = np.flatnonzero((traits.component == component) & (traits.metric == metric))
            self._like[component, metric] = LikeSignals([signals[other] for other in alike])
        return self._like[component, metric].telling_labels(signals[row])

    def _movement(self, row: int, rose: bool) -> Movement:
        anomalies, meaning = self.measured.anomalies, self.measured.frame.signals[row].meaning
        if not anomalies.moved[row]:
            return "appeared" if anomalies.appeared[row] else "vanished"
        if anomalies.found.points[row] and anomalies.harmful[row]:
            if meaning.topic == "restarts":
                return "restarted"
            alive = meaning.topic in ("up", "ready") and anomalies.traits.role[row] == Role.UP
            if alive and meaning.worse < 0 and anomalies.found.during[row] == 0:
                return "went down"
        return "rose" if rose else "fell"


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
