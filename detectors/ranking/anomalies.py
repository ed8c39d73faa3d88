"""An incident as the ranking sees it: which signals deviated, by how much, and how surely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Flags, Floats, Indices, median
from detectors.ranking.constants import (
    COMPARABLE,
    FEW,
    FLOOD,
    HALF_SIZE,
    HISTORY_POINTS,
    MINOR,
    SIGMAS,
    SPREAD_SECONDS,
    STALE_SPANS,
    USUAL_SHARE,
)
from detectors.ranking.deviation import Deviations, Presence, measure
from detectors.ranking.exhaustion import with_exhaustion
from detectors.ranking.healthy_history import healthy_times
from detectors.ranking.signals import EVENTS, RESOURCES, SYMPTOMS, Role, Traits

_MOST_SIGMAS = 1e6
_MOST_PEERS = 200


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Unless said otherwise, each array has one entry per signal."""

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
    ) -> "Anomalies":
        """The incident is the columns from `first` on."""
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

    # How far it went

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
    def seconds(self) -> Floats:
        """For a latency, its change in seconds; else 0."""
        return np.abs(self.found.shift) * self.traits.factor * self.traits.of_role(Role.LATENCY)

    @cached_property
    def typical(self) -> Floats:
        """Its value in the incident, where a stray spike must not stand for the whole."""
        return np.where(self.anomalous & (self.found.points > 1), self.found.during, self.found.throughout)

    @cached_property
    def drift(self) -> Floats:
        """The growth to its typical value, negative for a fall. Calm signals have one too."""
        sign = np.sign(np.nan_to_num(self.typical - self.found.level))
        drift: Floats = sign * self._growth_to(self.typical[:, None], slice(None))[:, 0]
        return drift

    @cached_property
    def own_growth(self) -> Floats:
        """The growth of a resource beyond that of its peers or, lacking those, of the system's requests."""
        traits, sign = self.traits, np.sign(self.found.shift)
        requests = traits.of_role(Role.REQUESTS) & ~traits.outbound & (self.found.level > 0)
        shared = np.where(traits.of_role(Role.CPU, Role.OCCUPANCY), median(self.drift[requests]), 0.0)
        for metric in np.unique(traits.metric[self.anomalous & traits.of_role(Role.UNKNOWN, *RESOURCES)]):
            peers = self.peers[metric]
            if len(np.unique(traits.component[peers])) > FEW:
                shared[peers] = median(self.drift[peers])
        own: Floats = np.maximum(self.growth - np.fmax(shared * sign, 0), 0)
        return own

    @property
    def _flood(self) -> Floats:
        """For a rate of requests, how far it and its component's total have grown beyond a mere swing."""
        traits, found = self.traits, self.found
        cell = np.unique(traits.component * len(self.peers) + traits.metric, return_inverse=True)[1]
        before, during = (np.bincount(cell, np.fmax(rates, 0))[cell] for rates in (found.level, self.typical))
        # Requests that begin from nothing are something starting up, or a status that is new.
        total = np.divide(during, before, out=np.ones(len(cell)), where=before > found.scale)
        flood: Floats = np.minimum(self.growth * np.sign(found.shift), np.log(np.maximum(total, 1)))
        return 2 * (flood - float(np.log(FLOOD)))

    @cached_property
    def size(self) -> Floats:
        """From 0 to 1: how large the change is for a signal of its role."""
        traits, found = self.traits, self.found
        size = size_of(np.where(traits.of_role(Role.REQUESTS), self._flood, self.own_growth))
        # The user has said that this much matters.
        size = np.where(found.past_limit, (1 + size) / 2, size)
        # Of a count of ready replicas, the share that was lost. The others stand in for a few.
        counted = traits.of_role(Role.UP) & (traits.worse < 0) & (found.level >= 1)
        lost = np.minimum(np.abs(found.shift) / np.where(counted, found.level, 1), 1)
        size = np.where(traits.of_role(*EVENTS), np.where(counted, lost**2, 1), size)
        return size * ~traits.of_role(Role.BYSTANDER)

    # Whether it can be believed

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
            reach = COMPARABLE**0.5 * self.growth[rows]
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
        believed = self.significance * self.novelty >= 2 * MINOR
        return ((self.found.points > 0) & believed) | self.found.past_limit

    # Whether it fits the incident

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

    @cached_property
    def duration(self) -> Floats:
        """From 0 to 1: whether it lasted about as long as the trouble. A restart is over at once."""
        share = np.minimum(1.0, np.maximum(self.found.points, 1) / (COMPARABLE * self.span))
        return np.where(self.traits.of_role(Role.RESTARTS), 1.0, np.sqrt(share))

    @cached_property
    def builds_up(self) -> Flags:
        """Whether it is a resource that grew steadily up to the incident, as a leak does."""
        return (self.found.gradual & ~self.traits.of_role(*SYMPTOMS)) | self.exhausted

    @cached_property
    def timing(self) -> Floats:
        """From 0 to 1: whether it began neither after the alert's signal nor long before it."""
        began = self.times[self.first]
        length = max(self.times[-1] - began, FEW * self.step)
        lead = np.maximum(began - self.onset - self.step, 0)
        timing: Floats = 1 / (1 + (np.where(self.builds_up, 0, lead) / (STALE_SPANS * length)) ** 2)
        if self.dated:
            timing *= np.where((lead > 0) & ~self.builds_up, 1 - COMPARABLE, 1)
        if self.alarmed:
            late = np.maximum(self.earliest - self.onset[self.symptom], 0)
            timing /= 1 + (2 * late / min(length, max(SPREAD_SECONDS, FEW * self.step))) ** 2
            early = np.maximum(
                self.onset[self.symptom] - self.onset - self.step - self.traits.window[self.symptom], 0
            )
            timing /= 1 + (early * self.traits.of_role(*SYMPTOMS) / SPREAD_SECONDS) ** 2
            if self.traits.role[self.symptom] in SYMPTOMS:
                # Something is always growing somewhere. Had it caused the alert, its owner would suffer.
                suffers = self.anomalous & self.harmful & self.traits.of_role(*SYMPTOMS, *EVENTS)
                felt = self.found.past_limit | np.isin(self.traits.component, self.traits.component[suffers])
                timing *= np.where(self.builds_up & ~felt, COMPARABLE**2, 1)
        return timing

    @cached_property
    def belief(self) -> Floats:
        """From 0 to 1: how surely its change is real, unusual and part of this incident."""
        return self.significance * self.novelty * self.duration * self.timing

    @cached_property
    def trouble(self) -> Floats:
        """The belief in a change for the worse; 0 for any other, and for a series that came or went."""
        return self.belief * (self.harmful & self.moved)

    @cached_property
    def strength(self) -> Floats:
        """From 0 to 1: a large change for the worse, which can be believed."""
        return self.trouble * self.size * self.prominence

    @cached_property
    def prominence(self) -> Floats:
        """From 0 to 1: its component's part in all the trouble of its metric.

        A fault takes a resource in one place. Where many components show the same, none stands out. Latency,
        errors, outages and floods spread by their nature, and get 1.
        """
        traits = self.traits
        amount = np.abs(self.found.shift) * self.trouble * self.size
        cells, cell = np.unique(
            traits.metric * (traits.component.max() + 1) + traits.component, return_inverse=True
        )
        largest = np.zeros(len(cells))
        np.maximum.at(largest, cell, amount)
        total = np.bincount(traits.metric[np.unique(cell, return_index=True)[1]], largest)[traits.metric]
        # Beside what other series of the metric swing by all the time, a small rise is nothing.
        swing = np.zeros(len(self.peers))
        np.fmax.at(swing, traits.metric, self.found.scale * traits.of_role(Role.CPU, Role.DISK_IO))
        total = total + swing[traits.metric] - np.fmin(self.found.scale, swing[traits.metric])
        part = np.divide(amount, total, out=np.zeros(len(amount)), where=total > 0)
        return np.where(
            traits.of_role(*SYMPTOMS, *EVENTS, Role.REQUESTS) | self.found.past_limit, 1, part**COMPARABLE
        )

    @cached_property
    def silence(self) -> Floats:
        """From 0 to 1, for a series that vanished: how surely its component has fallen silent."""
        traits, component = self.traits, self.traits.component
        metric = component * len(self.peers) + traits.metric
        vanished = ~self.moved & ~self.appeared & ~np.isin(metric, metric[self.appeared])
        live = (vanished | ~np.isnan(self.found.during)) & ~traits.outbound
        # Latency and error ratios have no value without requests, so they tell only where nothing else does.
        steady = live & ~traits.of_role(*SYMPTOMS)
        telling = steady | (live & ~np.isin(component, component[steady]))
        share = np.bincount(component, vanished & telling) / np.maximum(np.bincount(component, telling), 1)
        # A target that is no longer scraped is gone, though others may still report on it.
        gone = np.where(traits.of_role(Role.UP) & (traits.worse < 0), 1, share[component] ** 2)
        silence: Floats = self.belief * gone * (vanished & telling)
        return silence

    @cached_property
    def notability(self) -> Floats:
        """Its strength or, if it vanished, its silence."""
        return np.maximum(self.strength, self.silence)

    @cached_property
    def echoes_alert(self) -> Flags:
        """The alert's signal and those that say the same, unless it is about a cause such as a full disk."""
        traits, row = self.traits, self.symptom
        if row is None or traits.role[row] in (*EVENTS, *RESOURCES):
            return np.zeros(len(traits.role), dtype=np.bool_)
        alike = traits.metric == traits.metric[row]
        if traits.role[row] in SYMPTOMS:
            alike |= traits.role == traits.role[row]
        echo: Flags = alike & (traits.component == traits.component[row]) & ~traits.to_unknown_callee
        return echo


def size_of(growth: Floats) -> Floats:
    """From a growth to a size between 0 and 1, where a thousandfold rise is little more than a tenfold."""
    change = np.expm1(np.maximum(growth, 0))
    size: Floats = change / (change + HALF_SIZE)
    return size
