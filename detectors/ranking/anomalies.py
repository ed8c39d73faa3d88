"""An incident as the terms of evidence see it: how large each anomaly is, and how well it fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Flags, Floats, median
from detectors.ranking.constants import (
    COMPARABLE,
    FEW,
    FLOOD,
    HALF_SIZE,
    RELATIVE_FLOOR,
    SPREAD_SECONDS,
    STALE_SPANS,
)
from detectors.ranking.signals import EVENTS, RESOURCES, SYMPTOMS, Role
from detectors.ranking.significance import JudgedDeviations


@dataclass(frozen=True, eq=False)
class Anomalies(JudgedDeviations):
    """The judged deviations, with their size, timing and strength. Each array has one entry per signal."""

    @cached_property
    def seconds(self) -> Floats:
        """For a latency, its change in seconds; else 0."""
        return np.abs(self.found.shift) * self.traits.factor * self.traits.of_role(Role.LATENCY)

    @cached_property
    def typical(self) -> Floats:
        """Its value in the incident: the median of the deviating points, or of all if it hardly deviated."""
        return np.where(self.anomalous & (self.found.points > 1), self.found.during, self.found.throughout)

    @cached_property
    def drift(self) -> Floats:
        """The log growth from its level to its typical value, negative for a fall; for calm signals too."""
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

    @cached_property
    def duration(self) -> Floats:
        """From 0 to 1: whether it lasted about as long as the trouble. A restart is over at once."""
        share = np.minimum(1.0, np.maximum(self.found.points, 1) / (COMPARABLE * self.span))
        return np.where(self.traits.of_role(Role.RESTARTS), 1.0, np.sqrt(share))

    @cached_property
    def builds_up(self) -> Flags:
        """Whether it is a resource that has grown steadily into the incident, as a leak does."""
        # One that has since held still is what an earlier fault left behind.
        found, lately = self.found, self.values[:, max(self.first - 1, 0) :]
        further = np.fmax.reduce((lately - lately[:, :1]) * np.sign(found.shift)[:, None], axis=1)
        growing: Flags = ~(further <= np.abs(found.shift) * RELATIVE_FLOOR)
        return (found.gradual & growing & ~self.traits.of_role(*SYMPTOMS)) | self.exhausted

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
            timing /= 1 + (np.minimum(early, lead) * self.traits.of_role(*SYMPTOMS) / SPREAD_SECONDS) ** 2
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
        """From 0 to 1: how large, certain and harmful its change is, and how far it stands out."""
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
        rivals = np.bincount(traits.metric[np.unique(cell, return_index=True)[1]], largest)[traits.metric]
        # Beside what other series of the metric swing by all the time, a small rise is nothing.
        swing = np.zeros(len(self.peers))
        np.fmax.at(swing, traits.metric, self.found.scale * traits.of_role(Role.CPU, Role.DISK_IO))
        total = rivals + swing[traits.metric] - np.fmin(self.found.scale, swing[traits.metric])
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
        """Whether it is the alert's signal or says the same; never if the alert is on a cause itself."""
        traits, row = self.traits, self.symptom
        if row is None or traits.role[row] in (*EVENTS, *RESOURCES):
            return np.zeros(len(traits.role), dtype=np.bool_)
        alike = traits.metric == traits.metric[row]
        if traits.role[row] in SYMPTOMS:
            alike |= traits.role == traits.role[row]
        echo: Flags = alike & (traits.component == traits.component[row]) & ~traits.to_unknown_callee
        return echo


def size_of(growth: Floats) -> Floats:
    """Maps a log growth to a size from 0 to 1, where a thousandfold rise is little more than a tenfold."""
    change = np.expm1(np.maximum(growth, 0))
    size: Floats = change / (change + HALF_SIZE)
    return size
