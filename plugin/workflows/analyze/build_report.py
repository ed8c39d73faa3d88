"""Puts a ranking into a report: names for numbers, and the reasons in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from detectors import trca
from detectors.arrays import Flags
from detectors.baselines import SIGMAS
from detectors.ranking.departures import Change
from detectors.ranking.kinds import EVENTS, RESOURCES, Kind
from detectors.ranking.rank import Ranking
from detectors.ranking.strength import NOTABLE, Strengths
from plugin.signals.observation import Observation
from plugin.workflows.analyze.distinguishing_labels import Twins, plainest_first
from plugin.workflows.analyze.evidence import Inquiry
from plugin.workflows.analyze.notes import caveats
from plugin.workflows.analyze.report import Cluster, Report, SeriesEvidence, Suspect, Trace, Trca, Verdict
from plugin.workflows.analyze.report import Movement as Verb

_MOST_SUSPECTS = 10
_SERIES_PER_SUSPECT = 5
_MOST_TRACES = 40
_TRACE_POINTS = 240
_LEAST_TRACE_BASELINE = 30
# A discount that leaves more than this is not worth a reader's time.
_WORTH_SAYING = 0.75
_ALIVE = ("up", "readiness", "condition Ready")


@dataclass(frozen=True, eq=False)
class Findings:
    observation: Observation
    inquiry: Inquiry
    strengths: Strengths
    roots: trca.Roots
    ranking: Ranking
    verdict: Verdict
    at_first: Ranking
    """The ranking before anything was taken as mended."""
    mended: Flags
    marked: Flags
    """Those of the mended components that a person marked fixed."""
    _twins: dict[tuple[int, int], Twins] = field(default_factory=dict, init=False)
    """By component and metric. One metric can have thousands of signals, so their labels are counted once."""

    def report(self, start: float, end: float, start_is_alert: bool) -> Report:
        inquiry, scene = self.inquiry, self.inquiry.scene
        if start_is_alert:
            first = (
                self._series_of(int(self.at_first.order[0]))[:1]
                if self.verdict != "none" or self.mended.any()
                else []
            )
            rows = [row for row in (*first, scene.symptom) if row is not None and scene.anomalous[row]]
            start = min([start, *scene.onset[rows].tolist()])
        ids = [inquiry.frame.signals[row].id for row in inquiry.related]
        return Report(
            start=start,
            end=end,
            verdict=self.verdict,
            suspects=[self._suspect(component) for component in self._listed],
            trca=Trca(
                roots=[ids[signal] for signal in self.roots.signals],
                edges=[(ids[cause], ids[effect]) for cause, effect in self.roots.edges.tolist()],
            ),
            clusters=list(self._clusters()),
            notes=list(
                dict.fromkeys(
                    (
                        *inquiry.frame.notes,
                        *caveats(self.observation, inquiry, self.roots, self.ranking),
                        *inquiry.notes,
                    )
                )
            ),
            signal_count=len(inquiry.frame.signals),
            step=scene.step,
            symptom=None if scene.symptom is None else self._evidence(scene.symptom),
            recovered=[self._name(component) for component in self._recovered],
            traces=self._traces(),
        )

    def _name(self, component: int) -> str:
        return self.inquiry.described.components[component]

    @cached_property
    def _recovered(self) -> list[int]:
        return [int(component) for component in self.at_first.order if self.mended[component]]

    @cached_property
    def _listed(self) -> list[int]:
        """What has recovered stays in view, right behind the first suspect."""
        order = [int(c) for c in self.ranking.order[:_MOST_SUSPECTS] if not self.mended[c]]
        return order[:1] + self._recovered + order[1:]

    def _series_of(self, component: int) -> list[int]:
        """The strongest of each kind first, so that five quantiles of one latency hide nothing."""
        scene, strength = self.inquiry.scene, self.at_first.strength
        rows = np.flatnonzero(scene.traits.component == component)
        rows = np.array(sorted(rows, key=lambda row: plainest_first(self.inquiry.frame.signals[row])))
        rows = rows[np.lexsort((-scene.found.sigmas[rows], -strength[rows], ~scene.anomalous[rows]))]
        rows = rows[: max(1, int(np.count_nonzero(scene.anomalous[rows])))]
        leading = np.sort(np.unique(scene.traits.kind[rows], return_index=True)[1])
        leading = leading[strength[rows[leading]] >= strength[rows[0]] / 5]
        chosen: list[int] = [*rows[leading].tolist(), *np.delete(rows, leading).tolist()]
        return chosen[:_SERIES_PER_SUSPECT]

    def _suspect(self, component: int) -> Suspect:
        rows = self._series_of(component)
        scores = self.ranking.scores
        # Scores fall along the list, so one that has recovered takes that of the next behind it.
        behind = self.ranking.order[1:2] if self.mended[component] else [component]
        return Suspect(
            component=self._name(component),
            score=round(float(scores[behind].sum()), 4),
            series=[self._evidence(row) for row in rows],
            reasons=[*self._reasons_for(rows[0]), *self._reasons_among(component)],
            notable=bool(self.strengths.total[rows].max() >= NOTABLE),
        )

    def _evidence(self, row: int) -> SeriesEvidence:
        scene, signal = self.inquiry.scene, self.inquiry.frame.signals[row]
        found, meaning = scene.found, self.inquiry.described.meanings[row]
        level, during = float(found.level[row]), float(found.during[row])
        rose = not during < level
        threshold, source = level + (SIGMAS if rose else -SIGMAS) * float(found.scale[row]), None
        if own := self.observation.thresholds.get(signal.id):
            limit = own.above if rose else own.below
            if limit is not None:
                threshold, source = limit, own.source
        return SeriesEvidence(
            id=signal.id,
            onset=float(scene.onset[row])
            if found.points[row] and (scene.anomalous[row] or found.points[row] > 1)
            else None,
            before=_finite(level),
            during=_finite(during),
            change=self._change(row, rose),
            label=meaning.label,
            which=self._which(row),
            unit=meaning.unit,
            component=self._name(int(scene.traits.component[row])),
            query=signal.query,
            threshold=_finite(threshold),
            threshold_source=source or "history",
            window=signal.window,
        )

    def _which(self, row: int) -> dict[str, str]:
        traits, signals = self.inquiry.scene.traits, self.inquiry.frame.signals
        component, metric = int(traits.component[row]), int(traits.metric[row])
        if (component, metric) not in self._twins:
            alike = np.flatnonzero((traits.component == component) & (traits.metric == metric))
            self._twins[component, metric] = Twins([signals[twin] for twin in alike])
        return self._twins[component, metric].telling_labels(signals[row])

    def _change(self, row: int, rose: bool) -> Verb:
        scene, meaning = self.inquiry.scene, self.inquiry.described.meanings[row]
        if not scene.moved[row]:
            return "vanished" if scene.found.change[row] == Change.VANISHED else "appeared"
        if scene.found.points[row]:
            if meaning.label in ("restarts", "start time") and rose:
                return "restarted"
            if meaning.label in _ALIVE and meaning.worse < 0 and scene.found.during[row] == 0:
                return "went down"
        return "rose" if rose else "fell"

    def _reasons_for(self, row: int) -> Iterator[str]:
        """What speaks for and against a suspect's best signal."""
        scene, strengths = self.inquiry.scene, self.strengths
        found, kind = scene.found, scene.traits.kind[row]
        if not scene.anomalous[row]:
            yield "nothing that stands out from its history"
            return
        if not scene.moved[row]:
            yield "it stopped reporting" if strengths.role[row] > 1 else "series came or went"
        elif kind in EVENTS and scene.harmful[row]:
            yield "a restart or an outage is a cause more often than an effect"
        else:
            sigmas = found.sigmas[row]
            if found.past_limit[row]:
                yours = self.inquiry.frame.signals[row].id in self.observation.thresholds
                yield "crossed your threshold" if yours else "it ran out"
            if sigmas >= SIGMAS:
                yield f"{'over 100' if sigmas > 100 else f'{sigmas:.0f}'} times its usual variation"
            if not scene.harmful[row]:
                quick = kind == Kind.LATENCY and not scene.traits.outbound[row]
                yield (
                    "quicker: it may fail fast, or miss requests"
                    if quick
                    else "moved in the harmless direction"
                )
            elif kind in RESOURCES:
                yield "a resource, not a symptom"
        if found.gradual[row]:
            yield "built up beforehand"
        like_a_caller = (
            "rose less steeply than another" if kind == Kind.LATENCY else "a quicker service fails as much"
        )
        for factor, reason in (
            (strengths.novelty, "has done this before" if found.precedent[row] else "its history is short"),
            (strengths.duration, "brief"),
            (strengths.own, "traffic or a wider change explains much of it"),
            (strengths.settled, "it is being rolled out"),
            (strengths.timing, "its timing does not fit the incident's"),
            (strengths.agreement, "does not move with the alert"),
            (strengths.depth, like_a_caller),
            (strengths.unqueued, "piles up while its requests wait for another"),
            (strengths.felt, "its own requests are well"),
            (strengths.impact, "touches few requests"),
        ):
            if factor[row] < _WORTH_SAYING:
                yield reason

    def _reasons_among(self, component: int) -> Iterator[str]:
        """How a suspect stands to the others."""
        scene, ranking = self.inquiry.scene, self.ranking
        if self.mended[component]:
            yield "marked fixed" if self.marked[component] else "has recovered"
            return
        if scene.symptom is not None and scene.traits.component[scene.symptom] == component:
            yield "the alert is about it"
        ahead = ranking.forerunner
        if ahead and ahead.component == component and ahead.gain * _WORTH_SAYING > 1:
            yield "the first to move"
        if scene.waiting[component]:
            yield "its own calls to others got worse"
        for sources, as_target, as_source in (
            (ranking.after, "moved after {}", "moved before {}"),
            (ranking.explained_by, "the causal graph traces it to {}", "the causal graph traces {} to it"),
            (ranking.follows, "repeats the course of {}", "leads {} in its cluster"),
            (ranking.depends_on, "depends on {}", "{} depends on it"),
        ):
            if component in sources:
                yield as_target.format(self._name(sources[component]))
            elif targets := [other for other in self._listed if sources.get(other) == component]:
                yield as_source.format(self._name(targets[0]))

    def _clusters(self) -> Iterator[Cluster]:
        signals, times = self.inquiry.frame.signals, self.inquiry.cluster_times
        step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        for cluster in self.inquiry.clusters:
            ids = [signals[row].id for row in cluster.members]
            lags = [lag * step for lag in cluster.lags]
            # Noise can raise a member's state long before any has left its baseline.
            began = max(times[cluster.first_step], self.inquiry.scene.onset[list(cluster.members)].min())
            yield Cluster(
                series=ids,
                leader=ids[0],
                causality_index=round(cluster.causality_index, 4),
                lags=dict(zip(ids, lags, strict=True)) if any(lags) else {},
                start=float(min(began, times[cluster.last_step])),
                end=float(times[cluster.last_step]),
            )

    def _traces(self) -> list[Trace]:
        scene = self.inquiry.scene
        rows = [] if scene.symptom is None else [scene.symptom]
        rows += [row for component in self._listed[:5] for row in self._series_of(component)[:3]]
        # Every cluster's leader comes before any cluster's second member.
        clusters = self.inquiry.clusters
        rows += [
            c.members[place] for place in range(_MOST_TRACES) for c in clusters if place < len(c.members)
        ]
        rows = list(dict.fromkeys(rows))[:_MOST_TRACES]
        began = min(scene.first, int(scene.found.onset[rows].min()))
        begin = max(0, began - max(len(scene.times) - began, _LEAST_TRACE_BASELINE))
        stride = (len(scene.times) - begin - 1) // _TRACE_POINTS + 1
        traces = []
        for row in rows:
            values = scene.values[row, begin:]
            # Of each group of points the one farthest from normal, so that thinning hides no spike.
            distance = np.nan_to_num(np.abs(values - np.nan_to_num(scene.found.level[row])), nan=-1.0)
            groups = np.pad(distance, (0, -len(values) % stride), constant_values=-1).reshape(-1, stride)
            kept = groups.argmax(axis=1) + np.arange(len(groups)) * stride
            traces.append(
                Trace(
                    evidence=self._evidence(row),
                    times=scene.times[begin + kept].tolist(),
                    values=[_finite(value) for value in values[kept].tolist()],
                )
            )
        return traces


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
