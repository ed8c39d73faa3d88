"""Which deviations are more than noise, and more than what the signal and its peers do anyway."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from detectors.arrays import Flags, Floats, Indices
from detectors.ranking.constants import (
    COMPARABLE,
    FEW,
    HISTORY_POINTS,
    MINOR,
    SIGMAS,
    USUAL_SHARE,
)
from detectors.ranking.deviation import Deviations, Presence, measure
from detectors.ranking.exhaustion import with_exhaustion
from detectors.ranking.healthy_history import healthy_times
from detectors.ranking.signals import EVENTS, Role, Traits

_MOST_SIGMAS = 1e6
_MOST_PEERS = 200


@dataclass(frozen=True, eq=False)
class JudgedDeviations:
    """The deviations, with how significant and how unusual each is.

    Unless said otherwise, each array has one entry per signal.
    """

    times: Floats
    values: Floats
    """Up to the incident's end."""
    healthy: Flags
    """For each column of history, whether it was free of incidents."""
    traits: Traits
    found: Deviations
    exhausted: Flags
    """Whether it is a resource that ran out."""
    lost_on_the_way: Flags
    """Whether it times a call that got slower though its callee did not."""
    symptom: int | None
    """The row that the alert is about."""
    dated: bool = False
    """Whether a person said that the incident began in its first column."""

    @classmethod
    def of(
        cls, times: Floats, values: Floats, unknown: Flags, first: int, traits: Traits, symptom: int | None
    ) -> Self:
        """Measures the signals. The incident is the columns from `first` on."""
        recent = max(first - HISTORY_POINTS, 0)
        healthy = np.pad(healthy_times(values[:, recent:first], traits, symptom), (recent, 0))
        exhausted, traits = with_exhaustion(values[:, recent:], first - recent, traits)
        found = measure(times, values, unknown, healthy, traits)
        return cls(
            times,
            values,
            healthy,
            traits,
            found,
            exhausted & found.past_limit,
            np.zeros_like(exhausted),
            symptom,
        )

    @property
    def first(self) -> int:
        return len(self.healthy)

    @property
    def width(self) -> int:
        return len(self.times) - self.first

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.times[max(self.first - 2, 0) :])))

    @cached_property
    def onset(self) -> Floats:
        return self.times[self.found.onset]

    @cached_property
    def earliest(self) -> Floats:
        """When it was last known to be normal. A rate may show a change up to its window late."""
        lag = np.where(self.traits.of_role(Role.RESTARTS), 0.0, self.traits.window)
        return self.times[self.found.last_normal] - lag

    @cached_property
    def peers(self) -> list[Indices]:
        """The rows of each metric."""
        metric = self.traits.metric
        return np.split(np.argsort(metric, kind="stable"), np.cumsum(np.bincount(metric))[:-1])

    @cached_property
    def moved(self) -> Flags:
        """Whether it has values on both sides, having neither vanished nor appeared."""
        flags: Flags = self.found.presence == Presence.MOVED
        return flags

    @cached_property
    def appeared(self) -> Flags:
        flags: Flags = self.found.presence == Presence.APPEARED
        return flags

    @cached_property
    def harmful(self) -> Flags:
        """Whether it moved in a direction that can be bad."""
        return (self.traits.worse * self.found.shift >= 0) | self.found.past_limit

    @cached_property
    def growth(self) -> Floats:
        """The logarithm of the factor by which it rose or fell; for a success rate, that of its failures."""
        return self._growth_to(self.found.during[:, None], slice(None))[:, 0]

    def _growth_to(self, values: Floats, rows: Indices | slice) -> Floats:
        level, scale = self.found.level[rows, None], self.found.scale[rows, None]
        best = np.fmax(level, values)
        failures = np.abs(np.where(best > 1, 100.0, 1.0) - best)
        base = np.where(self.traits.is_success[rows, None], failures, np.fmin(np.abs(level), np.abs(values)))
        return np.nan_to_num(np.log1p(np.abs(values - level) / (base + scale)))

    @cached_property
    def significance(self) -> Floats:
        """From 0 to 1: how surely this is more than noise. A component with many signals needs more."""
        found, traits = self.found, self.traits
        sigmas = np.minimum(found.sigmas, _MOST_SIGMAS)
        room = np.minimum(np.nan_to_num(np.abs(found.level) / found.scale), _MOST_SIGMAS) + 1
        # A noisy signal may well vary by factors, so a rise is measured on a logarithmic axis too.
        by_factors = (found.shift > 0) & ~traits.of_role(Role.ERRORS)
        sigmas = np.where(by_factors, np.sqrt(sigmas * room * np.log1p(sigmas / room)), sigmas)
        # What lasts is surer than one point, though points that follow each other are far from independent.
        sigmas *= np.sqrt(
            np.sqrt(np.clip(found.points * self.step / np.fmax(traits.window, self.step), 1, FEW**2))
        )
        odds = (sigmas / (SIGMAS + np.log10(np.bincount(traits.component)[traits.component]))) ** SIGMAS
        sure = ~self.moved | found.past_limit | (traits.of_role(*EVENTS) & (found.points > 0))
        allowance = np.where(found.shift > 0, traits.above - found.level, found.level - traits.below)
        allowed = traits.binding & (allowance >= 0) & self.moved & ~found.past_limit
        return np.where(allowed, 0.0, np.where(sure, 1.0, odds / (1 + odds)))

    @cached_property
    def novelty(self) -> Floats:
        """From 0 to 1: how seldom the signal, or any of its peers, did the like in healthy times."""
        tries = np.clip(self.span / np.maximum(self.found.points, 1), 1, FEW**2)
        novelty = (
            1 / (1 + (self.found.precedent * tries / USUAL_SHARE) ** 2) / (1 + self._peers_alike * tries)
        )
        if self.symptom is not None and self.harmful[self.symptom]:
            # The alert vouches for its own signal, however often it has fired before.
            novelty[self.symptom] = 1.0
        return novelty

    @cached_property
    def _peers_alike(self) -> Floats:
        """How many signals of its metric were as far out, at an average healthy moment.

        A short history hides that a metric is spiky. The history of all its series together does not.
        """
        traits, found = self.traits, self.found
        alike = np.zeros(len(traits.metric))
        judged = (found.points > 0) & self.moved & ~found.past_limit & ~traits.of_role(*EVENTS)
        columns = np.flatnonzero(self.healthy)
        for metric in np.unique(traits.metric[judged]):
            peers = self.peers[metric]
            if len(peers) <= FEW or not len(columns):
                continue
            # The busiest stand for the rest, whatever the order of the rows.
            sample = peers[np.argsort(found.level[peers])[:: len(peers) // _MOST_PEERS + 1]]
            history = self.values[np.ix_(sample, columns)]
            signed = self._growth_to(history, sample) * np.sign(
                np.nan_to_num(history - found.level[sample, None])
            )
            signed[(columns >= found.onset[sample, None]) & (found.points[sample, None] > 0)] = 0
            ordered, rows = np.sort(signed, axis=None), peers[judged[peers]]
            reach = np.sqrt(COMPARABLE) * self.growth[rows]
            rises = len(ordered) - np.searchsorted(ordered, reach, "right")
            count = np.where(found.shift[rows] > 0, rises, np.searchsorted(ordered, -reach))
            # Beyond what was seen, the tail is taken to fall off exponentially, as it does within it.
            tail = np.sort(np.abs(ordered))[int((1 - MINOR) * len(ordered)) :]
            beyond = np.maximum(self.growth[rows] - tail[0], 0) / max(tail.mean() - tail[0], 1e-9)
            count = np.maximum(count, len(tail) / 2 * np.exp(-beyond))
            alike[rows] = count / len(columns) * len(peers) / len(sample)
        return alike

    @cached_property
    def anomalous(self) -> Flags:
        """Whether it crossed a user's limit, or deviated both significantly and unusually."""
        believed = self.significance * self.novelty >= 2 * MINOR
        return ((self.found.points > 0) & believed) | self.found.past_limit

    @cached_property
    def alarmed(self) -> bool:
        """Whether the alert's signal itself shows the incident."""
        row = self.symptom
        if row is None:
            return False
        found = self.found
        return bool(self.harmful[row] and found.points[row] and self.significance[row] >= 2 * MINOR)

    @cached_property
    def span(self) -> int:
        """The points for which the trouble lasted: those of the alert's signal, else the whole interval."""
        return min(int(self.found.points[self.symptom]), self.width) if self.alarmed else self.width
