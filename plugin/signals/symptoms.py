"""Which series an alert is about, for files and servers alike: those that newly meet its conditions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from alert_rules.conditions import Condition
from connectors.frame import Frame, Signal
from connectors.promql import Expression
from connectors.promql.tree import COMPARISONS, LabelGrouping
from detectors.arrays import Flags, Floats
from plugin.signals.observation import Threshold
from plugin.signals.thresholds import threshold_of

# The other side of a comparison serves as a threshold if it has one value for this share of the time.
_STEADY_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class SymptomCandidate:
    """A series that one of a rule's conditions reads, and how it met that condition."""

    signal: Signal
    condition: Condition
    threshold: Threshold | None
    holds: Flags
    """When it meets its condition."""
    met: bool
    """Whether it does so in the interval."""
    standing: bool
    """Whether it did so for most of the time before."""
    movement: float
    place: int
    """Of its condition in the rule."""

    @property
    def newly_met(self) -> bool:
        return self.met and not self.standing


@dataclass(frozen=True)
class Choice:
    symptoms: Sequence[SymptomCandidate]
    """The most alarming first. Where no series meets a condition, all that the rule reads."""
    guards: frozenset[str] = frozenset()
    """Ids of the series whose condition proved to be a guard, since another one made the alert fire."""


def choose(
    conditions: Sequence[Condition],
    series_of: Callable[[str], Frame],
    start: float,
    end: float,
    agrees: Callable[[Signal], bool] = lambda _: True,
) -> Choice:
    """Returns the series that made the alert fire between `start` and `end`.

    `series_of` gives what an expression yields, always on one grid. It is asked for a guard only where the
    other conditions leave a doubt. `agrees` tells which series have the alert's own labels.
    """
    judge = _ConditionEvaluator(cache(series_of), start, end, agrees)
    found = judge.candidates([condition for condition in conditions if not condition.guard])
    guards = frozenset[str]()
    if not any(one.newly_met for one in found):
        late = [one for one in judge.candidates([c for c in conditions if c.guard]) if one.newly_met]
        # A guard that newly holds while the rule's symptom does not is no reason for an alert.
        if late := [one for one in late if judge.is_unhindered(one)]:
            guards, found = frozenset(one.signal.id for one in found), late
    met = [one for one in found if one.newly_met] or [one for one in found if one.met]
    if len(met) > 1:
        met = [one for one in met if judge.is_unhindered(one)] or met
    if not met:
        return Choice(sorted(found, key=lambda one: (-one.movement, one.signal.id)))
    met.sort(key=lambda one: (one.place, -one.movement, one.signal.id))
    # `count(up == 0) > 3` says nothing more once the series that are down have been found.
    first_place = {one.signal.name: one.place for one in reversed(met)}
    return Choice([one for one in met if one.place == first_place[one.signal.name]], guards)


@dataclass(frozen=True)
class _ConditionEvaluator:
    """Evaluates a rule's conditions on their series, over one interval."""

    series_of: Callable[[str], Frame]
    start: float
    end: float
    agrees: Callable[[Signal], bool]

    def candidates(self, conditions: Sequence[Condition]) -> list[SymptomCandidate]:
        found: list[SymptomCandidate] = []
        for place, condition in enumerate(conditions):
            found += self._of(condition, place)
            if Expression(condition.right).reads:
                found += self._of(condition.mirrored(), place, is_right=True)
        return found

    def is_unhindered(self, one: SymptomCandidate) -> bool:
        """Whether the rule's other conditions, where they can be told, hold at the same time."""
        holds = one.holds & self._inside(self.series_of(one.condition.left))
        for other, matching in one.condition.provided:
            frame = self.series_of(other.left)
            if rows := self._partners(one.signal, one.condition.left, other.left, matching):
                met = np.array([self._holds(other, frame, row) for row in rows])
                holds &= met.all(axis=0) if other.op == "absent" else met.any(axis=0)
        return bool(holds.any())

    def _of(self, condition: Condition, place: int, is_right: bool = False) -> Iterator[SymptomCandidate]:
        frame = self.series_of(condition.left)
        inside, before = self._inside(frame), frame.times < self.start
        for row, signal in enumerate(frame.signals):
            if not self.agrees(signal):
                continue
            movement, other = self._movement(frame, frame.values[row]), self._other_side(condition, signal)
            # Of two vectors, the one that moved is the symptom and the other is its limit.
            rival = -1.0 if other is None else self._movement(frame, other)
            if rival > movement or (is_right and rival in (movement, -1.0)):
                continue
            holds, seen = self._holds(condition, frame, row), before & ~frame.unknown[row]
            standing = bool(2 * holds[seen].sum() > seen.sum())
            met = bool(holds[inside].any()) and not (condition.op is None and standing)
            limit = condition if other is None else replace(condition, threshold=_level(other))
            yield SymptomCandidate(
                signal, condition, threshold_of(limit), holds, met, standing, movement, place
            )

    def _inside(self, frame: Frame) -> Flags:
        """Marks the interval and the step before it, since an alert starts a step after its crossing."""
        return (frame.times >= self.start - frame.step) & (frame.times <= self.end)

    def _holds(self, condition: Condition, frame: Frame, row: int) -> Flags:
        values = frame.values[row]
        if condition.op in (None, "absent"):
            return np.asarray(np.isnan(values) & ~frame.unknown[row] if condition.op else ~np.isnan(values))
        other = self._other_side(condition, frame.signals[row])
        limit = other if other is not None else np.nan if condition.threshold is None else condition.threshold
        return np.asarray(COMPARISONS[str(condition.op)](values, limit) & ~np.isnan(values + limit))

    def _other_side(self, condition: Condition, signal: Signal) -> Floats | None:
        if not condition.right or not Expression(condition.right).reads:
            return None
        rows = self._partners(signal, condition.left, condition.right, condition.matching)
        return np.fmax.reduce(self.series_of(condition.right).values[rows]) if rows else None

    def _partners(self, signal: Signal, own: str, other: str, matching: LabelGrouping) -> list[int]:
        """The rows of `other` that PromQL would pair with a signal of `own`.

        A signal also has the labels that its selectors fix, which an aggregation may have dropped.
        """
        fixed = Expression(own).pinned.keys() & Expression(other).pinned.keys()
        wanted = [(k, v) for k, v in matching.of(signal.labels).items() if k not in fixed]
        signals = self.series_of(other).signals
        return [row for row, one in enumerate(signals) if all(one.labels.get(k, v) == v for k, v in wanted)]

    def _movement(self, frame: Frame, values: Floats) -> float:
        """Returns its mean distance from its earlier level, in units of its earlier spread."""
        present = ~np.isnan(values)
        before = values[present & (frame.times < self.start)]
        inside = values[present & (frame.times >= self.start) & (frame.times <= self.end)]
        if not len(before) or not len(inside):
            return 0.0
        usual = np.median(before)
        spread = max(np.abs(before - usual).mean(), abs(usual) / 100, np.finfo(float).eps)
        return float(np.abs(inside - usual).mean() / spread)


def _level(values: Floats) -> float | None:
    """Returns the one value that the series nearly always has, or None."""
    present = values[~np.isnan(values)]
    if not len(present):
        return None
    level = float(np.median(present))
    return level if np.isclose(present, level, rtol=0.01, atol=0).mean() >= _STEADY_SHARE else None
