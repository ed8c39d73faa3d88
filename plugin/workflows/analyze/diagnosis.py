"""What happened to a suspect, in an SRE's words. The terms that counted most choose the wording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detectors.ranking.constants import COMPARABLE, HALF_SIZE, MINOR
from detectors.ranking.evidence.change import TERM as CHANGE
from detectors.ranking.model import Ranking
from detectors.ranking.signals import NOBODY, SYMPTOMS, Role
from plugin.catalog.advice import next_step_for, workload_of
from plugin.system.model import Change
from plugin.wording.values import format_clock, format_pair, format_span, format_value
from plugin.workflows.analyze.methods import Measurements
from plugin.workflows.analyze.phrases import describe, describe_change, lead_over, short, what_changed, when
from plugin.workflows.analyze.report import Diagnosis
from plugin.workflows.analyze.series_evidence import SeriesDescriber

# Terms that can say what happened. An earlier group tells more than a later one, which it would bring about.
_TELLING = (
    ("change",),
    ("outage", "restart", "stopped_work"),
    ("exhaustion", "alert_is_cause"),
    ("contention",),
    ("flood",),
    ("cpu", "memory", "disk", "machine"),
    ("odd_replica",),
    ("slow_path",),
    ("pile_up", "unknown", "own_time", "own_errors", "errors", "lost_time", "steepest", "quicker"),
)
_EXHAUSTED = {
    "connections": "connections_exhausted",
    "pool": "pool_exhausted",
    "descriptors": "descriptors_exhausted",
    "disk": "disk_full",
    "memory": "memory_exhausted",
}
_BY_TOPIC = {
    "locks": "lock_waits",
    "scans": "scans",
    "evictions": "evictions",
    "consumers": "stopped_consumer",
    "cpu": "cpu",
    "throttling": "cpu",
    "memory": "memory",
    "oom": "oom_kill",
    "restarts": "restart",
}


@dataclass(frozen=True, eq=False)
class Diagnoser:
    measured: Measurements
    ranking: Ranking
    series: SeriesDescriber
    component: int

    def diagnosis(self, path: Sequence[str]) -> Diagnosis | None:
        """What happened to the component, or None if nothing is known to have changed in it."""
        if not self.rows:
            return None
        term, row = self._lead
        tell: dict[str, Callable[[int], tuple[str, str]]] = {
            "change": self._after_change,
            "outage": self._outage,
            "restart": self._outage,
            "stopped_work": self._stopped_work,
            "flood": lambda row: ("flood", describe(self.series.evidence(row))),
            "odd_replica": self._odd_replica,
            "slow_path": self._slow_path,
        }
        kind, text = tell.get(term, self._movement)(row)
        if term != "change":
            text += self._link_to_alert(row, path, waits=kind not in ("flood", "slow_path"))
        return Diagnosis(kind=kind, text=text, next_step=self._next_step(kind, row))

    @property
    def rows(self) -> list[int]:
        """The signal that the diagnosis rests on, if there is one."""
        row = self._lead[1]
        return [] if row == NOBODY else [row]

    @property
    def replica(self) -> str:
        """The pod or instance that differs from its peers, if one does."""
        value, row = self._found["odd_replica"]
        return self.measured.frame.signals[row].replica if value >= MINOR else ""

    @property
    def healthy_peer(self) -> list[int]:
        value, row = self._found["odd_replica"]
        return [int(self.ranking.situation.oddness.peer[row])] if value >= MINOR else []

    @cached_property
    def _found(self) -> dict[str, tuple[float, int]]:
        """Each term's value for the component, and the signal that shows it."""
        situation, findings = self.ranking.situation, dict(self.ranking.findings)
        if not np.isnan(situation.topology.changed_at[self.component]):
            # The ranking discounts a deploy whose trouble another root may explain. If this component is
            # the cause all the same, its deploy is still what happened.
            as_root = replace(situation, explained_by=np.full_like(situation.explained_by, NOBODY))
            findings[CHANGE.name] = CHANGE.find(as_root)
        return {
            name: (float(finding.value[self.component]), int(finding.row[self.component]))
            for name, finding in findings.items()
        }

    @cached_property
    def _lead(self) -> tuple[str, int]:
        """The most telling term that is not far weaker than the strongest, and its signal."""
        found = {name: self._found[name] for group in _TELLING for name in group if name in self._found}
        enough = max(2 * MINOR * min(max(value for value, _ in found.values()), 1), MINOR)
        for group in _TELLING:
            strong = [name for name in group if name in found and found[name][0] >= enough]
            if strong:
                name = max(strong, key=lambda name: found[name][0] * self.ranking.weights[name])
                return name, self._plainest(found[name][1])
        return "", NOBODY

    def _plainest(self, row: int) -> int:
        """Of the signals that say about as much as this one, the one that a reader understands best."""
        anomalies, traits, signals = (
            self.measured.anomalies,
            self.measured.anomalies.traits,
            self.measured.frame.signals,
        )
        alike = (traits.component == traits.component[row]) & (traits.role == traits.role[row])
        alike &= (anomalies.exhausted == anomalies.exhausted[row]) & (traits.replica == traits.replica[row])
        alike &= anomalies.lost_on_the_way == anomalies.lost_on_the_way[row]
        rows = np.flatnonzero(
            alike & anomalies.anomalous & (anomalies.strength > COMPARABLE * anomalies.strength[row])
        )

        def plainness(other: int) -> tuple[bool, ...]:
            meaning = signals[other].meaning
            # A count of locks says it more plainly than the age of the transaction that holds them.
            first_hand = not traits.outbound[other]
            return (
                first_hand,
                meaning.topic in ("up", "locks") and not meaning.unit,
                meaning.name != signals[other].name,
                other == row,
            )

        return max([row, *rows.tolist()], key=plainness)

    def _movement(self, row: int) -> tuple[str, str]:
        anomalies, signal, series = (
            self.measured.anomalies,
            self.measured.frame.signals[row],
            self.series.evidence(row),
        )
        if series.topic == "memory" and (leak := self._leak_before([row], len(anomalies.times))):
            return "memory_leak", leak
        evicted = self._found["contention"][1]
        if (
            anomalies.exhausted[row]
            and evicted != NOBODY
            and anomalies.traits.role[evicted] == Role.EVICTIONS
        ):
            return "evictions", f"{describe(series)}, and {what_changed(self.series.evidence(evicted))}"
        ran_out = anomalies.exhausted[row] or (series.topic == "disk" and anomalies.found.past_limit[row])
        if ran_out and series.topic in _EXHAUSTED:
            return _EXHAUSTED[series.topic], describe(series)
        if series.kind not in ("latency", "errors"):
            return _BY_TOPIC.get(series.topic, "moved"), describe(series)
        if not anomalies.traits.outbound[row] or signal.call is None or not signal.call.caller:
            return series.kind, self._describe(row)
        own = (anomalies.traits.component == self.component) & ~anomalies.traits.outbound
        plain = series.model_copy(update={"label": series.label.removeprefix("outbound ")})
        text = f"{describe_change(plain)}, as {short(signal.call.caller)} sees it"
        if own.any():
            return series.kind, text
        return (
            "slow_dependency" if series.kind == "latency" else series.kind,
            f"{text}; it exports no metrics",
        )

    def _describe(self, row: int) -> str:
        """The signal's change, and for a count of errors their share of the requests."""
        situation, traits = self.ranking.situation, self.measured.anomalies.traits
        text = describe(self.series.evidence(row))
        if (
            traits.role[row] == Role.ERRORS
            and traits.flow[row]
            and situation.requests[0][traits.component[row]] > 0
        ):
            share = format_value(float(situation.failure_share[row]), "ratio", 2)
            return f"{text}, about {share} of its requests"
        return text

    def _after_change(self, row: int) -> tuple[str, str]:
        change, series, anomalies = self._change, self.series.evidence(row), self.measured.anomalies
        delay = anomalies.onset[row] - change.at
        moment = f"{format_span(delay)} after" if delay > anomalies.step else "right after"
        kind = change.kind if change.kind in ("deploy", "reload") else "change"
        told = (
            self._odd_replica(row)[1] if series.before is None and self.healthy_peer else self._describe(row)
        )
        if anomalies.traits.component[row] != self.component:
            told = f"towards {short(self.measured.components[anomalies.traits.component[row]])}, {told}"
        if change.kind == "reload" and change.summary and change.after:
            # One setting changed, and what it brought about says more than that it did.
            setting = f"{short(change.summary)} changed from {short(change.before)} to {short(change.after)}"
            return _BY_TOPIC.get(series.topic, kind), f"{told}, {moment} {setting}"
        version = f" of {short(change.after)}" if change.after else ""
        summary = f" ({short(change.summary)})" if change.summary else ""
        return kind, f"{told}, {moment} its {short(change.kind)}{version}{summary}{self._rollback_of(change)}"

    def _rollback_of(self, change: Change) -> str:
        for later in self.measured.changes if change.before and change.before != change.after else ():
            is_reverse = (later.component, later.after) == (change.component, change.before)
            if is_reverse and later.at > change.at:
                return f", which was rolled back at {format_clock(later.at)}"
        return ""

    def _outage(self, row: int) -> tuple[str, str]:
        anomalies, series = self.measured.anomalies, self.series.evidence(row)
        traits = anomalies.traits
        memory = traits.of_role(Role.MEMORY) & (traits.component == self.component) & (traits.worse > 0)
        if series.replica:
            memory &= traits.replica == traits.replica[row]
        text = f"{short(series.replica)} {describe_change(series)}" if series.replica else describe(series)
        kind = _BY_TOPIC.get(series.topic, "down")
        if kind != "stopped_consumer" and (
            leak := self._leak_before(np.flatnonzero(memory).tolist(), anomalies.found.onset[row])
        ):
            return "memory_leak", f"{text}, after its {leak}"
        # Whoever measures its memory from outside still finds it.
        held = anomalies.values[memory, -1] >= COMPARABLE * anomalies.found.level[memory]
        if (
            series.change == "went down"
            and series.topic == "up"
            and held.any()
            and held[~np.isnan(anomalies.values[memory, -1])].all()
        ):
            who = f"{short(series.replica)} " if series.replica else ""
            return "frozen", f"{who}stopped answering {when(series)}, though its process is still there"
        return kind, text

    def _stopped_work(self, row: int) -> tuple[str, str]:
        anomalies = self.measured.anomalies
        backlog = self.series.evidence(
            int(np.argmax(anomalies.strength * anomalies.traits.of_role(Role.BACKLOG)))
        )
        grown = format_value(backlog.during, backlog.unit)
        return (
            "stopped_consumer",
            f"{describe(self.series.evidence(row))}, and {short(backlog.label)} grew to {grown}",
        )

    def _odd_replica(self, _row: int) -> tuple[str, str]:
        oddness, row = self.ranking.situation.oddness, self._found["odd_replica"][1]
        series, typical = self.series.evidence(row), self.measured.anomalies.typical
        own = format_value(series.during, series.unit)
        others = format_value(float(typical[oddness.peer[row]]), series.unit)
        count = int(oddness.replicas[row])
        which = f"one of {count} replicas" + (f" ({short(series.replica)})" if series.replica else "")
        rest = "the other" if count == 2 else "the others"
        if series.kind == "latency":
            return "slow_replica", f"{which} answers in {own}, {rest} in {others}"
        return "bad_replica", f"{which} differs: {short(series.label)} {own}, against {others} in {rest}"

    def _slow_path(self, row: int) -> tuple[str, str]:
        traits, names, series = (
            self.measured.anomalies.traits,
            self.measured.components,
            self.series.evidence(row),
        )
        caller, callee = short(names[traits.caller[row]]), short(names[traits.component[row]])
        before, during = format_pair(series.before, series.during, series.unit)
        calls = f"calls from {caller}" if traits.component[row] == self.component else f"calls to {callee}"
        return (
            "slow_path",
            f"{calls} slowed from {before} to {during} {when(series)}, and the time is lost on the way",
        )

    def _leak_before(self, rows: Sequence[int], column: int) -> str:
        """`memory grew from 80 to 410 MiB in 20 min`, if one of the rows grew steadily up to the column."""
        anomalies = self.measured.anomalies
        for row in rows:
            values = anomalies.values[row, :column]
            seen = np.flatnonzero(values > 0)
            if not len(seen):
                continue
            lowest = seen[len(seen) - 1 - np.argmin(values[seen][::-1])]
            course = values[seen[seen >= lowest]]
            gain = course[-1] - course[0]
            if (
                course[-1] >= (1 + HALF_SIZE) * course[0]
                and np.diff(course).max() < MINOR * gain
                and course[-1] > COMPARABLE * course.max()
            ):
                before, after = format_pair(
                    course[0], course[-1], self.measured.frame.signals[row].meaning.unit
                )
                span = format_span(anomalies.times[seen[-1]] - anomalies.times[lowest])
                return f"memory grew from {before} to {after} in {span}"
        return ""

    def _link_to_alert(self, row: int, path: Sequence[str], waits: bool) -> str:
        anomalies = self.measured.anomalies
        if anomalies.symptom is None:
            return ""
        symptom = self.series.evidence(anomalies.symptom)
        lead = lead_over(self.series.evidence(row), symptom, anomalies.step)
        callers = (
            anomalies.traits.role[anomalies.symptom] in SYMPTOMS
            and symptom.component != self.series.evidence(row).component
        )
        if (
            waits
            and callers
            and len(path) > 1
            and self.ranking.situation.explains_alert[anomalies.traits.component == self.component].any()
        ):
            return (
                f"{lead}; {short(path[-1])} {'waits for' if symptom.kind == 'latency' else 'depends on'} it"
            )
        return lead

    def _next_step(self, kind: str, row: int) -> str:
        """The catalogue's advice for the signal, else that for the kind of fault."""
        if kind in ("deploy", "reload", "change") and self._change.url:
            return self._change.url
        signals = self.measured.frame.signals
        if kind == "deploy" and (
            workload := workload_of(one for one in signals if one.component == self._name)
        ):
            return next_step_for("rollout", **workload)
        return (kind not in ("deploy", "reload") and signals[row].meaning.next_step) or next_step_for(kind)

    @property
    def _name(self) -> str:
        return self.measured.components[self.component]

    @property
    def _change(self) -> Change:
        at = self.measured.topology.changed_at[self.component]
        changes = [one for one in self.measured.changes if one.component == self._name and one.at == at]
        return min(changes, key=lambda change: change.kind in ("restart", "scaling"))
