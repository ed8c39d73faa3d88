"""From a plan and its history to the observation of one incident: symptoms, drill-down and notes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from alert_rules.conditions import Condition
from connectors.errors import ServerError
from connectors.frame import Frame, Signal
from connectors.prometheus.ranges import warnings_of
from connectors.times import format_time
from plugin.catalog import with_meanings
from plugin.signals.observation import Observation, Threshold
from plugin.signals.prometheus import close_read, core_signals, drill_down, gaps
from plugin.signals.prometheus.drill_down import Drill
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.grid import Times
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.query_plan import Plan
from plugin.signals.prometheus.scrape_gaps import mark_scrape_gaps
from plugin.signals.prometheus.watches import Watch
from plugin.signals.rule_signals import described, merged
from plugin.signals.symptoms import Choice, choose
from plugin.signals.thresholds import tighter
from plugin.system import components
from plugin.system.model import Edge

MAX_SYMPTOMS_PER_ALERT = 3
MAX_ALERTS = 20
"""In a storm, the first alerts stand for the rest."""
MAX_FOCUS = 30
"""Components whose pods and changes are read."""
RESCAN_SHARE = 0.6
"""Of the samples left for the drill-down; the scopes get the rest."""


@dataclass(frozen=True)
class Symptom:
    """What one alert is about."""

    conditions: Sequence[Condition]
    labels: Mapping[str, str] = field(default_factory=dict)
    static: frozenset[str] = frozenset()
    """Labels that its rule sets, and that its series therefore need not share."""

    def has_labels_of(self, signal: Signal) -> bool:
        """Whether the alert and the signal agree on every label that both have."""
        labels = signal.labels
        return all(labels.get(label, value) == value for label, value in self._of_series)

    @cached_property
    def _of_series(self) -> list[tuple[str, str]]:
        labels = dict(self.labels)
        if pod := components.first_of(labels, components.POD_LABELS):
            labels.setdefault("workload", components.pod_stem(pod))
        return [pair for pair in labels.items() if pair[0] not in self.static]


def held_observation(
    plan: Plan | None, history: History, times: Times, ids: Collection[str] | None = None
) -> Observation:
    """What `history` holds for these times, with nothing fetched."""
    frame = gaps.interpret(history.read(times, ids=ids), np.inf)
    if plan is None:
        return Observation(with_meanings(frame))
    return _surveyed(plan, history, frame, None, float(times[-1]) if len(times) else None)


def _surveyed(
    plan: Plan,
    history: History,
    frame: Frame,
    facts: Frame | None,
    start: float | None,
    calls: Iterable[Edge] = (),
) -> Observation:
    thresholds: dict[str, Threshold] = {}
    for watch in plan.watches:
        for signal in history.signals(watch.key) if watch.threshold else ():
            if threshold := tighter(thresholds.get(signal.id), watch.threshold):
                thresholds[signal.id] = threshold
    catalog = plan.context.inventory.catalog
    frame = with_meanings(described(frame, plan.rules.recording), catalog)
    frame, system = plan.surveyor.survey(frame, facts and with_meanings(facts, catalog), start, calls)
    return Observation(frame.noting(*coverage_notes(plan, history)), thresholds, (), system)


@dataclass
class IncidentFetch:
    """One look at one incident, whose window `history` already holds."""

    plan: Plan
    history: History
    drill: Drill
    fetcher: Fetcher
    times: Times
    start: float
    cap: int

    def __post_init__(self) -> None:
        self._short = drill_down.short_times(self.times, self.start)
        end = float(self.times[-1]) if len(self.times) else self.start
        self._census = Census(self.fetcher.prometheus, self.fetcher.account, min(self.start, end), end)
        self.watches: list[Watch] = []
        """Those that it has read beside the plan's."""
        self._whole: set[str] = set()
        """The queries of which every series is at hand."""

    def observe(self, symptoms: Sequence[Symptom], suspects: Sequence[str] = ()) -> Observation:
        """Never raises ServerError: what failed is unknown, and noted."""
        if not len(self.times):
            return held_observation(self.plan, self.history, self.times)
        symptoms = symptoms[:MAX_ALERTS]
        crowded = self.history.turned_away()
        self._whole = {watch.key for watch in self.plan.watches} - crowded.keys()
        self._read_sides(c for symptom in symptoms for c in symptom.conditions if not c.guard)
        rescanned = [watch for watch in self.plan.watches if watch.key in crowded]
        self._read(rescanned, spare=self.fetcher.left * (1 - RESCAN_SHARE))
        chosen: dict[str, tuple[Signal, Threshold | None]] = {}
        choices = self._choose(symptoms)
        for choice in choices:
            for one in [one for one in choice.symptoms if one.met][
                :MAX_SYMPTOMS_PER_ALERT
            ] or choice.symptoms[:1]:
                chosen.setdefault(one.signal.id, (one.signal, one.threshold))
        alerted = [signal for signal, _ in chosen.values()]
        keys = {watch.key for watch in self.watches}
        seen = self.history.read(self._short, extra=self.drill.history.read(self._short, keys))
        moved = drill_down.moved_components(seen, self.start)
        calls = (
            self.drill.calls(self.plan, seen.signals) if self.plan.folds_pods or self.plan.screened else ()
        )
        first = [*(signal.component for signal in alerted), *suspects]
        focus = close_read.focus(first, moved, calls, MAX_FOCUS)
        pods, facts = self._read_closely(seen, focus)
        self._read(self._scoped(symptoms, alerted, suspects or moved, seen.signals))
        extra, examined = self._extra(chosen, pods, [s.id for s in seen.signals if s.component in focus])
        frame = gaps.interpret(self.history.read(self.times, extra=extra), self.start)
        frame = mark_scrape_gaps(frame, self.fetcher, self.start)
        observation = _surveyed(self.plan, self.history, frame, facts, self.start, calls)
        thresholds = dict(observation.thresholds)
        limits = {
            s.id: w.threshold for w in self.watches if w.threshold for s in self.drill.history.signals(w.key)
        }
        for id_ in {*chosen, *extra.row_of}:
            own = chosen[id_][1] if id_ in chosen else None
            known = thresholds.get(id_) or limits.get(id_)
            if threshold := known if known and known.source == "configuration" else own or known:
                thresholds[id_] = threshold
        frame = observation.frame.noting(*self._notes(examined, len(extra.signals)))
        for id_ in {id_ for choice in choices for id_ in choice.guards} - chosen.keys():
            thresholds.pop(id_, None)
        return merged(replace(observation, frame=frame, thresholds=thresholds, symptoms=tuple(chosen)))

    def _read(self, watches: Sequence[Watch], spare: float = 0.0) -> None:
        if watches:
            self.watches += watches
            self.drill.fill(self.fetcher, watches, self._short, spare)

    def _read_closely(self, seen: Frame, chosen: Sequence[str]) -> tuple[list[Watch], Frame]:
        """Reads these components' pods and facts, and returns the pods' watches and the facts."""
        plan, short = self.plan, self._short
        folded = {
            w.key: [*self.history.signals(w.key), *self.drill.history.signals(w.key)] for w in plan.watches
        }
        left = self.fetcher.left / 2 / len(short)
        pods = core_signals.affordable(close_read.pod_watches(plan, folded, chosen), left)
        facts = close_read.fact_watches(plan, seen, chosen)
        self.drill.fill(self.fetcher, [*facts, *pods], short)
        return pods, self.drill.history.read(short, {watch.key for watch in facts})

    def _read_sides(self, conditions: Iterable[Condition]) -> None:
        for condition in conditions:
            if condition.left in self._whole:
                continue
            self._whole.add(condition.left)
            try:
                watch = self.drill.symptom_watch(self.plan, self._census, condition)
            except ServerError as error:
                self.fetcher.error = self.fetcher.error or error
                return
            self._read([watch], spare=self.fetcher.left / 2)

    def _choose(self, symptoms: Sequence[Symptom]) -> list[Choice]:
        """Each alert's own series; where its labels leave a choice, those that crossed, or moved most."""

        # In a storm, the alerts share one rule with thousands of series.
        @cache
        def series_of(query: str) -> Frame:
            if not self.fetcher.error:
                self._read_sides([Condition(query)])
            return self.history.read(self._short, {query}, self.drill.history.read(self._short, {query}))

        return [choose(one.conditions, series_of, self.start, np.inf, one.has_labels_of) for one in symptoms]

    def _scoped(
        self,
        symptoms: Sequence[Symptom],
        signals: Sequence[Signal],
        suspects: Sequence[str],
        seen: Sequence[Signal],
    ) -> list[Watch]:
        plan = self.plan
        if plan.mode == "all":
            return self.drill.new_watches(plan, self._census)
        scopes = [scope for s in signals for scope in drill_down.scopes_of_alert(plan, s.labels, s.component)]
        for symptom in symptoms:
            component = components.component_of(
                "", symptom.labels, plan.context.inventory.group_by, plan.context.layout
            )
            scopes += drill_down.scopes_of_alert(plan, symptom.labels, component)
        suspected = list(dict.fromkeys(suspects))[: drill_down.FIRST_SUSPECTS]
        scopes = list(dict.fromkeys(scopes))[: drill_down.MAX_ALERT_SCOPES]
        scopes += (scope for name in suspected for scope in drill_down.scopes_of_component(plan, name, seen))
        return self.drill.scoped_watches(plan, self._census, scopes, self.fetcher.left / len(self._short))

    def _extra(
        self, symptoms: Collection[str], pods: Sequence[Watch], in_focus: Sequence[str]
    ) -> tuple[Frame, int]:
        """The rows of the drill-down to keep, and how many there were.

        As room allows: the symptoms, pods that differ, what moved, and the calm signals of those in focus.
        """
        history, keys = self.drill.history, {watch.key for watch in self.watches}
        frame, each = (history.read(self._short, own) for own in (keys, {watch.key for watch in pods}))
        held = {signal.id for signal in self.history.signals()} if frame.signals or each.signals else set()
        room = max(0, self.cap - len(held))
        wanted = [
            *(id_ for id_ in symptoms if id_ in frame.row_of),
            *(each.signals[row].id for row in close_read.differing_pods(each, self.start)[: room // 2]),
            *(frame.signals[row].id for row in drill_down.movers(frame, self.start, room, held)),
            *(id_ for id_ in in_focus if id_ in frame.row_of),
        ]
        kept = [id_ for id_ in dict.fromkeys(wanted) if id_ not in held][: max(room, len(symptoms))]
        keys.update(watch.key for watch in pods)
        return history.read(self._short, keys, ids=set(kept)), len(frame.row_of.keys() - held)

    def _notes(self, examined: int, kept: int) -> list[str]:
        fetcher, notes = self.fetcher, []
        if examined > kept and self.plan.mode == "standing":
            notes.append(f"The drill-down read {examined:,} more signals and kept {kept:,} of them.")
        if fetcher.error:
            notes.append(f"Some points could not be read and count as unknown: {fetcher.error}")
        if fetcher.cut_before is not None:
            notes.append(f"The budget of samples cut off points before {format_time(fetcher.cut_before)}.")
        return notes + _refusal_notes(self.watches) + warnings_of(fetcher.account) + fetcher.account.notes


def coverage_notes(plan: Plan, history: History) -> list[str]:
    notes = []
    if plan.mode == "standing" and not plan.screened:
        notes.append(
            f"Prometheus has too many series to watch them all ({plan.series:,} or more), so "
            f"{len(history):,} signals were kept, aggregated for each component."
        )
    if crowded := sum(history.turned_away().values()):
        notes.append(f"{crowded:,} signals found no room within budget.signals and have no long history.")
    if not plan.context.inventory.group_by and (label := components.overlooked_label(history.signals())):
        notes.append(
            f"Suspects are whole targets; if `{label}` names your services, give --group-by {label}."
        )
    return [*notes, *plan.notes, *_refusal_notes(plan.watches)]


def _refusal_notes(watches: Sequence[Watch]) -> list[str]:
    refused = [watch for watch in watches if watch.refused]
    if not refused:
        return []
    more = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
    return [f"A query on {refused[0].family.name or refused[0].key}{more} was skipped: {refused[0].refused}"]
