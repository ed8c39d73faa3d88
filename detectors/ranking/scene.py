"""An incident as the ranking sees it: which signals departed, by how much, and how surely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.departures import Change, Departures, measure
from detectors.ranking.kinds import CAUSES, EVENTS, SYMPTOMS, Kind
from detectors.ranking.signals import Traits

# A departure is half believed at this many scales, and at more in a component with many signals.
_HALF_BELIEVED = 3.5
# One point beyond the threshold, among others within it, is believed this much.
_LONE_POINT = 0.3
# Onsets this many steps apart are at about the same time.
_NEAR_STEPS = 2
# Beyond this belief, a quieter signal is no more guilty than a noisier one.
_AS_GOOD_AS_SURE = 0.95
# A departure is half discounted if this share of history was as far out.
_HALF_USUAL = 0.08
# Up to this many scales, a short history may simply not have shown it yet.
_WITHIN_CHANCE = 8.0
# A window much longer than a departure gives chance more tries, but an early start must not hide it.
_MOST_TRIES = 8
_FEW_POINTS = 10
_ANOMALOUS = 0.3
_LARGEST_RATIO = 100.0
_MOST_SIGMAS = 1e6
# A component explains another in full if its evidence is at least the other's divided by this.
_COMPARABLE = 1.5


@dataclass(frozen=True, eq=False)
class Scene:
    times: Floats
    values: Floats
    """Up to the incident's end."""
    first: int
    """The incident's first column."""
    traits: Traits
    found: Departures
    symptom: int | None
    """The row that the alert is about."""
    dated: bool = False
    """Whether a person said that the incident began in its first column."""

    @classmethod
    def of(
        cls, times: Floats, values: Floats, unknown: Flags, first: int, traits: Traits, symptom: int | None
    ) -> "Scene":
        return cls(
            times, values, first, traits, measure(times, values, unknown, first, traits, symptom), symptom
        )

    @cached_property
    def components(self) -> int:
        return int(self.traits.component.max()) + 1

    @property
    def width(self) -> int:
        return len(self.times) - self.first

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.times[max(self.first - 2, 0) :])))

    @cached_property
    def moved(self) -> Flags:
        """Whether it has values on both sides, having neither vanished nor appeared."""
        flags: Flags = self.found.change == Change.MOVED
        return flags

    @cached_property
    def harmful(self) -> Flags:
        """Whether it moved in a direction that can be bad."""
        return (self.traits.worse * self.found.shift >= 0) | self.found.past_limit

    @cached_property
    def base(self) -> Floats:
        """What a change is set against: the smaller level, or for a success rate its failures."""
        found = self.found
        best = np.fmax(found.level, found.during)
        failures = np.abs(np.where(best > 1, 100.0, 1.0) - best)
        smaller = np.fmin(np.abs(found.level), np.abs(found.during))
        return np.where(self.traits.is_success, failures, smaller) + found.scale

    @cached_property
    def ratio(self) -> Floats:
        """The relative change: about 1 for a doubling, and for a halving."""
        return np.minimum(self.steepness, _LARGEST_RATIO)

    @cached_property
    def steepness(self) -> Floats:
        """The same without a cap, for comparing one metric among components."""
        return np.nan_to_num(np.abs(self.found.shift) / self.base)

    @cached_property
    def surprise(self) -> Floats:
        """Scales from the level, less for a signal so noisy that it may well vary by factors.

        It is the geometric mean of the distances on a linear and on a logarithmic axis.
        """
        found = self.found
        sigmas = np.minimum(found.sigmas, _MOST_SIGMAS)
        room = np.minimum(np.nan_to_num(np.abs(found.level) / found.scale), _MOST_SIGMAS) + 1
        by_factors = (found.shift > 0) & ~self.traits.of_kind(Kind.ERRORS)
        return np.where(by_factors, np.sqrt(sigmas * room * np.log1p(sigmas / room)), sigmas)

    @cached_property
    def significance(self) -> Floats:
        """From 0 to 1: how surely this is more than noise."""
        found, traits = self.found, self.traits
        siblings = np.bincount(traits.component)[traits.component]
        odds = (self.surprise / (_HALF_BELIEVED + np.log10(siblings) / 2)) ** 3
        sure = ~self.moved | found.past_limit | (traits.of_kind(*EVENTS) & (found.points > 0))
        belief: Floats = np.where(sure, 1.0, np.minimum(odds / (1 + odds) / _AS_GOOD_AS_SURE, 1))
        lone = (found.points == 1) & ~traits.of_kind(Kind.RESTARTS) & (self.width > 1)
        # The newest point has had no time to last, and nor has the alert's signal.
        lone &= ~(self._with_symptom & (found.last == len(self.times) - 1))
        room = np.where(found.shift > 0, traits.above - found.level, found.level - traits.below)
        allowed = traits.binding & (room >= 0) & self.moved & ~found.past_limit
        return np.where(allowed, 0.0, belief * np.where(lone, _LONE_POINT, 1.0))

    @cached_property
    def novelty(self) -> Floats:
        """From 0 to 1: how unlikely history makes so many points so far out in a window this long."""
        found = self.found
        independent = found.baseline_points / np.maximum(self.traits.window / self.step, 1)
        unseen = (_WITHIN_CHANCE / np.maximum(found.sigmas, _WITHIN_CHANCE)) ** 2 / np.maximum(
            independent, _FEW_POINTS
        )
        unseen *= self.moved & ~self.traits.of_kind(*EVENTS) & ~found.past_limit
        # What comes with the alert had only the alert's time to do so by chance, however long the window is.
        span = np.where(self._with_symptom, np.minimum(self._symptom_points, self.width), self.width)
        tries = np.clip(span / np.maximum(found.points, 1), 1, _MOST_TRIES)
        return 1 / (1 + ((found.precedent + unseen) * tries / _HALF_USUAL) ** 2)

    @property
    def _symptom_points(self) -> int:
        return 0 if self.symptom is None else int(self.found.points[self.symptom])

    @cached_property
    def _with_symptom(self) -> Flags:
        """Whether it departed at about the time that the alert's signal did."""
        onset = self.found.onset
        if self.symptom is None or not self._symptom_points:
            return np.zeros(len(onset), dtype=np.bool_)
        near: Flags = np.abs(onset - onset[self.symptom]) <= _NEAR_STEPS
        return near

    @cached_property
    def anomalous(self) -> Flags:
        novelty = self.novelty.copy()
        if self.symptom is not None and self.harmful[self.symptom]:
            # The alert vouches for its own signal, however often it has fired before.
            novelty[self.symptom] = 1.0
        return ((self.found.points > 0) & (self.significance * novelty >= _ANOMALOUS)) | self.found.past_limit

    @cached_property
    def typical(self) -> Floats:
        """Each signal's value in the incident, where a stray spike must not stand for the whole."""
        return np.where(self.anomalous & (self.found.points > 1), self.found.during, self.found.throughout)

    @cached_property
    def alarmed(self) -> bool:
        """Whether the alert's signal itself shows the incident."""
        row = self.symptom
        return row is not None and bool(self.anomalous[row] and self.harmful[row])

    @cached_property
    def outage(self) -> Flags:
        """Whether it shows that something went down or restarted."""
        return self.traits.of_kind(*EVENTS) & self.anomalous & self.harmful

    @cached_property
    def echoes_alert(self) -> Flags:
        """The alert's signal and those that say the same, unless it is about a cause such as a full disk."""
        traits, row = self.traits, self.symptom
        if row is None or traits.kind[row] in CAUSES:
            return np.zeros(len(traits.kind), dtype=np.bool_)
        alike = traits.metric == traits.metric[row]
        if traits.kind[row] != Kind.OTHER:
            alike |= traits.kind == traits.kind[row]
        echo: Flags = alike & (traits.component == traits.component[row])
        return echo

    @cached_property
    def waiting(self) -> Flags:
        """For each component, whether its calls to others slowed or failed about as much as it did."""
        worse = self.ratio * (self.traits.of_kind(*SYMPTOMS) & self.harmful & self.anomalous)
        calls, own = self.best(worse * self.traits.outbound), self.best(worse * ~self.traits.outbound)
        return (calls > 0) & (calls >= own / 2)

    @cached_property
    def onset(self) -> Floats:
        return self.times[self.found.onset]

    @cached_property
    def earliest(self) -> Floats:
        """When each signal was last known to be normal. A rate may show a change up to its window late."""
        lag = np.where(self.traits.of_kind(Kind.RESTARTS), 0.0, self.traits.window)
        return self.times[self.found.last_normal] - lag

    @cached_property
    def peers(self) -> list[Indices]:
        """The rows of each metric."""
        metric = self.traits.metric
        return np.split(np.argsort(metric, kind="stable"), np.cumsum(np.bincount(metric))[:-1])

    def in_commonest_metric(self, among: Flags) -> Flags:
        """Those of these signals whose metric most components have; of equals, the one with larger values."""
        metric = self.traits.metric[among]
        if not len(metric):
            return among
        pairs = np.unique(metric * self.components + self.traits.component[among])
        reach = np.bincount(pairs // self.components)
        chosen: Flags = (
            self.traits.metric == np.lexsort((np.bincount(metric, self.found.level[among]), reach))[-1]
        )
        return among & chosen

    def best(self, amounts: Floats | Flags) -> Floats:
        """Each component's largest amount."""
        return largest(amounts, self.traits.component, self.components)


def largest(amounts: Floats | Flags, group: Indices, groups: int) -> Floats:
    result = np.zeros(groups)
    np.maximum.at(result, group, amounts.astype(np.float64))
    return result


def discount(weight: Floats | float, kept: Floats) -> Floats:
    """A factor that goes from 1 down to 1 - `weight` as `kept` goes from 1 to 0."""
    return 1 - weight * (1 - np.clip(kept, 0, 1))


def explains(source: Floats, target: Floats) -> Floats:
    """A component is explained away only as far as what explains it is in trouble itself."""
    return np.minimum(1.0, _COMPARABLE * source / np.maximum(target, 1e-9)) ** 2
