"""Puts a ranking into a report: names for numbers, and what counted in words."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Flags
from detectors.ranking.constants import MINOR
from detectors.ranking.model import REASONS, Ranking
from detectors.ranking.signals import NOBODY
from detectors.ranking.verdict import judge
from plugin.catalog.advice import next_step_for
from plugin.signals.observation import Observation
from plugin.workflows.analyze.diagnosis import Diagnoser
from plugin.workflows.analyze.distinguishing_labels import plainest_first
from plugin.workflows.analyze.methods import Measurements
from plugin.workflows.analyze.notes import notes_on
from plugin.workflows.analyze.path import edges_around, path_between
from plugin.workflows.analyze.phrases import when
from plugin.workflows.analyze.report import Cluster, Diagnosis, Report, Suspect, Term, Trca
from plugin.workflows.analyze.search import Round
from plugin.workflows.analyze.series_evidence import SeriesDescriber

_MOST_SUSPECTS, _DRAWN_SUSPECTS = 10, 5
_SERIES_PER_SUSPECT, _DRAWN_SERIES = 5, 3
_MOST_TRACES = 40
_MOST_CHANGES = 20
_MOST_REASONS = 4
# In log-odds. Less is not worth a reader's time.
_WORTH_SAYING = 0.25


@dataclass(frozen=True, eq=False)
class ReportBuilder:
    observation: Observation
    measured: Measurements
    rounds: Sequence[Round]
    fixed: Collection[str]

    def report(self, start: float, end: float, start_is_alert: bool) -> Report:
        measured, anomalies, roots = self.measured, self.measured.anomalies, self.rounds[-1].roots
        verdict = judge(self._ranking)
        named = verdict != "none"
        if start_is_alert:
            rows = self._series_of(int(self._at_first.order[0]))[:1] if named or self._recovered else []
            rows = [row for row in (*rows, anomalies.symptom) if row is not None and anomalies.anomalous[row]]
            start = min([start, *anomalies.onset[rows].tolist()])
        ids = [measured.frame.signals[row].id for row in measured.related]
        suspects = [self._suspect(component) for component in self._listed]
        path = self._path if named else []
        changes = measured.changes[-_MOST_CHANGES:]
        return Report(
            start=start,
            end=end,
            verdict=verdict,
            suspects=suspects,
            trca=Trca(
                roots=[ids[signal] for signal in roots.signals],
                edges=[(ids[cause], ids[effect]) for cause, effect in self._shown_edges],
            ),
            clusters=list(self._clusters()),
            notes=list(dict.fromkeys(notes_on(self.observation, measured, self.rounds[-1]))),
            signal_count=len(self.observation.frame.signals),
            seen_count=self._seen_count(end),
            changed_count=self._changed_count,
            step=anomalies.step,
            symptom=None if anomalies.symptom is None else self._series.evidence(anomalies.symptom),
            recovered=[measured.components[component] for component in self._recovered],
            diagnosis=self._diagnoser(self._listed[0]).diagnosis(path) if named else self._blind_spot,
            path=path,
            changes=list(changes),
            map=edges_around(
                self.observation.system, path, [one.component for one in suspects if one.notable]
            ),
            traces=self._series.traces(self._drawn_rows()),
        )

    @property
    def _ranking(self) -> Ranking:
        return self.rounds[-1].ranking

    @property
    def _at_first(self) -> Ranking:
        """The ranking before anything was taken as mended."""
        return self.rounds[0].ranking

    @cached_property
    def _series(self) -> SeriesDescriber:
        return SeriesDescriber(self.observation, self.measured)

    def _ranking_of(self, component: int) -> Ranking:
        return self._at_first if self._ranking.without[component] else self._ranking

    def _diagnoser(self, component: int) -> Diagnoser:
        return Diagnoser(self.measured, self._ranking_of(component), self._series, component)

    @cached_property
    def _measured(self) -> Flags:
        """For each component, whether a signal tells of it. The others are only on the map."""
        traits = self.measured.anomalies.traits
        return np.isin(
            np.arange(len(self.measured.components)), np.concatenate([traits.component, traits.caller])
        )

    @cached_property
    def _recovered(self) -> list[int]:
        order = self._at_first.order
        recovered: list[int] = order[(self._ranking.without & self._measured)[order]].tolist()
        return recovered

    @cached_property
    def _listed(self) -> list[int]:
        """The components to list, in order. Recovered ones come right behind the first suspect."""
        order = self._ranking.order[(self._measured & ~self._ranking.without)[self._ranking.order]]
        totals = self.measured.topology.total[order]
        suspects: list[int] = order[~totals | totals.all()][:_MOST_SUSPECTS].tolist()
        return suspects[:1] + self._recovered + suspects[1:]

    @cached_property
    def _path(self) -> list[str]:
        anomalies, names = self.measured.anomalies, self.measured.components
        if anomalies.symptom is None:
            return []
        alerted = self.measured.frame.signals[anomalies.symptom].component
        troubled = {names[component] for component in anomalies.traits.component[anomalies.anomalous]}
        return path_between(self.observation.system, names[self._listed[0]], alerted, troubled)

    @property
    def _blind_spot(self) -> Diagnosis | None:
        """The diagnosis for an alert that only says that an exporter is down, else None."""
        anomalies = self.measured.anomalies
        if anomalies.symptom is None or not anomalies.alarmed:
            return None
        meaning = self.measured.frame.signals[anomalies.symptom].meaning
        if not (meaning.reporter and meaning.kind == "outage"):
            return None
        text = f"only its exporter went down {when(self._series.evidence(anomalies.symptom))}"
        return Diagnosis(kind="blind_spot", text=text, next_step=next_step_for("blind_spot"))

    @property
    def _shown_edges(self) -> list[tuple[int, int]]:
        """All learnt edges, and of the others one into each signal, from its strongest cause."""
        edges, measured = self.rounds[-1].roots.edges, self.measured
        learnt = set(map(tuple, measured.learnt.edges.tolist()))
        strength = measured.anomalies.strength[measured.related]
        by_strength = edges[np.argsort(strength[edges[:, 0]], kind="stable")].tolist()
        chosen = {
            (cause, effect) for effect, cause in {effect: cause for cause, effect in by_strength}.items()
        }
        return sorted(chosen | (learnt & set(map(tuple, by_strength))))

    def _seen_count(self, end: float) -> int:
        anomalies = self.measured.anomalies
        during = self.observation.frame.between(anomalies.times[anomalies.first], end).values
        return int(np.count_nonzero(~np.isnan(during).all(axis=1)))

    @property
    def _changed_count(self) -> int:
        anomalies = self.measured.anomalies
        changed = anomalies.anomalous & ~anomalies.echoes_alert
        changed &= ~self._ranking.without[anomalies.traits.component]
        if anomalies.symptom is not None:
            changed[anomalies.symptom] = False
        return int(np.count_nonzero(changed))

    def _series_of(self, component: int) -> list[int]:
        """The rows to show: the diagnosis's, then the strongest of each role, for variety."""
        anomalies, traits = self.measured.anomalies, self.measured.anomalies.traits
        rows = np.flatnonzero(traits.component == component)
        if not len(rows):
            rows = np.flatnonzero(traits.caller == component)
        rows = np.array(sorted(rows, key=lambda row: plainest_first(self.measured.frame.signals[row])))
        strength = anomalies.strength * np.where(traits.outbound, 1 - MINOR, 1)
        rows = rows[np.lexsort((-anomalies.found.sigmas[rows], -strength[rows], ~anomalies.anomalous[rows]))]
        rows = rows[: max(1, int(np.count_nonzero(anomalies.anomalous[rows])))]
        leading = np.sort(np.unique(traits.role[rows], return_index=True)[1])
        leading = leading[strength[rows[leading]] >= MINOR * strength[rows[0]]]
        chosen = (*self._diagnoser(component).rows, *rows[leading].tolist(), *rows.tolist())
        return list(dict.fromkeys(chosen))[:_SERIES_PER_SUSPECT]

    def _suspect(self, component: int) -> Suspect:
        ranking, anomalies, name = self._ranking, self.measured.anomalies, self.measured.components[component]
        rows, terms = self._series_of(component), self._terms(component)
        reasons = [term.reason for term in terms[:_MOST_REASONS]]
        # Scores fall along the list, so one that has recovered takes that of the next behind it.
        scored = ranking.order[1:2] if ranking.without[component] else [component]
        if ranking.without[component]:
            reasons.append("marked fixed" if name in self.fixed else "has recovered")
        return Suspect(
            component=name,
            score=round(float(ranking.probabilities[scored].sum()), 4),
            series=[self._series.evidence(row) for row in rows],
            reasons=reasons,
            notable=bool(anomalies.notability[rows].max() >= MINOR),
            terms=terms,
            replica=self._diagnoser(component).replica,
        )

    def _terms(self, component: int) -> list[Term]:
        ranking, names = self._ranking_of(component), self.measured.components
        situation, terms = ranking.situation, []
        for (name, finding), amount in zip(
            ranking.findings.items(), ranking.contributions[component], strict=False
        ):
            if abs(amount) >= _WORTH_SAYING:
                row = finding.row[component]
                root = NOBODY if row == NOBODY else situation.explained_by[row]
                other = "" if root == NOBODY else names[situation.anomalies.traits.component[root]]
                signal = "" if row == NOBODY else self.measured.frame.signals[row].meaning.name
                reason = REASONS[name].format(other=other, signal=signal)
                terms.append(Term(name=name, reason=reason, contribution=round(amount, 2)))
        if leaning := float(ranking.leaning[component]):
            reason = f"it was {'confirmed' if leaning > 0 else 'ruled out'} in a similar incident"
            terms.append(Term(name="feedback", reason=reason, contribution=round(leaning, 2)))
        return sorted(terms, key=lambda term: -abs(term.contribution))

    def _clusters(self) -> Iterator[Cluster]:
        signals, times = self.measured.frame.signals, self.measured.cluster_times
        step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        for cluster in self.measured.clusters:
            ids = [signals[row].id for row in cluster.members]
            lags = [lag * step for lag in cluster.lags]
            # Noise can raise a member's state long before any has left its baseline.
            began = max(times[cluster.first_step], self.measured.anomalies.onset[list(cluster.members)].min())
            yield Cluster(
                series=ids,
                leader=ids[0],
                causality_index=round(cluster.causality_index, 4),
                lags=dict(zip(ids, lags, strict=True)) if any(lags) else {},
                start=float(min(began, times[cluster.last_step])),
                end=float(times[cluster.last_step]),
            )

    def _drawn_rows(self) -> list[int]:
        symptom, clusters = self.measured.anomalies.symptom, self.measured.clusters
        rows = [] if symptom is None else [symptom]
        for component in self._listed[:_DRAWN_SUSPECTS]:
            rows += self._series_of(component)[:_DRAWN_SERIES] + self._diagnoser(component).healthy_peer
        # Every cluster's leader comes before any cluster's second member.
        rows += [
            c.members[place] for place in range(_MOST_TRACES) for c in clusters if place < len(c.members)
        ]
        return list(dict.fromkeys(rows))[:_MOST_TRACES]
