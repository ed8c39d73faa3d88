"""What a term of evidence is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Flags, Floats, Indices, median
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import COMPARABLE, MINOR
from detectors.ranking.replicas import Oddness, oddness
from detectors.ranking.signals import EVENTS, NOBODY, SYMPTOMS, Role
from detectors.ranking.topology import Topology


@dataclass(frozen=True)
class TermValues:
    """What one term of evidence found. Each array has one entry per component."""

    value: Floats
    """How far the term applies, usually from 0 to 1."""
    row: Indices
    """The signal that shows it, or NOBODY."""


@dataclass(frozen=True, eq=False)
class Situation:
    """The input of every term of evidence: the anomalies, the map, and what T-RCA's roots explain."""

    anomalies: Anomalies
    topology: Topology
    explained_by: Indices
    """For each signal, a root of T-RCA in another component from which it is reached; else NOBODY."""
    explains_alert: Flags
    """For each signal, whether it is a root from which the alert's signal is reached."""

    @property
    def components(self) -> int:
        return self.topology.components

    def strongest(self, amounts: Floats | Flags, owner: Indices | None = None) -> TermValues:
        """Each component's largest amount among its signals, or among those that `owner` gives it."""
        owner = self.anomalies.traits.component if owner is None else owner
        rows = np.flatnonzero((amounts > 0) & (owner != NOBODY))
        rows = rows[np.lexsort((self.anomalies.growth[rows], amounts[rows]))]
        finding = TermValues(np.zeros(self.components), np.full(self.components, NOBODY))
        # Of several assignments to one place, the last stays.
        finding.value[owner[rows]], finding.row[owner[rows]] = amounts[rows], rows
        return finding

    def best(self, amounts: Floats | Flags, owner: Indices | None = None) -> Floats:
        """As `strongest`, but returns only the amounts."""
        return self.strongest(amounts, owner).value

    def share_of_peers(self, amounts: Floats) -> Floats:
        """Each amount as a share of the largest among the signals of its metric."""
        metric = self.anomalies.traits.metric
        most = np.zeros(len(self.anomalies.peers))
        np.maximum.at(most, metric, amounts)
        return shares(amounts, most[metric])

    @cached_property
    def suffering(self) -> Floats:
        """For each signal, the belief that it shows its component's requests slowing or failing.

        What the alert is not about counts less: errors when it is about latency, and both when it is about
        a full disk. Without such an alert, each component's weaker one does, as both tell one story.
        """
        anomalies, traits = self.anomalies, self.anomalies.traits
        errors = traits.of_role(Role.ERRORS)
        suffering = anomalies.trouble * (traits.of_role(*SYMPTOMS) & ~traits.to_unknown_callee)
        about = Role.UNKNOWN if anomalies.symptom is None else traits.role[anomalies.symptom]
        if about != Role.ERRORS:
            # Any error is a vast rise from none, so it must also be a fair share of the requests.
            suffering *= np.where(errors, self.failure_share / (self.failure_share + MINOR**2), 1)
        if about in (*SYMPTOMS, *EVENTS, Role.CPU, Role.MEMORY, Role.DISK):
            leading = traits.role == about
        else:
            amount = suffering * anomalies.size
            leading = errors == (self.best(amount * errors) >= self.best(amount * ~errors))[traits.component]
        return suffering * np.where(leading, 1, COMPARABLE**2)

    @cached_property
    def explained(self) -> Floats:
        """For each signal, from 0 to 1: the belief in the root that explains it."""
        return np.where(self.explained_by == NOBODY, 0, np.sqrt(self.anomalies.notability[self.explained_by]))

    @cached_property
    def oddness(self) -> Oddness:
        return oddness(self.anomalies, self.topology)

    @cached_property
    def waiting(self) -> Floats:
        """For each signal, the growth of its component's latency, unless the signal moved before that."""
        anomalies, traits = self.anomalies, self.anomalies.traits
        slowed = traits.of_role(Role.LATENCY) & anomalies.anomalous & anomalies.harmful & anomalies.moved
        slowest = self.strongest(anomalies.growth * slowed)
        ahead = anomalies.onset < anomalies.earliest[slowest.row[traits.component]]
        return np.where(ahead, 0, slowest.value[traits.component])

    @cached_property
    def requests(self) -> tuple[Floats, Floats]:
        """Each component's rate of requests before and during the incident; NaN where that is unknown.

        It is read from the metric that most components have, so that the rates can be compared.
        """
        anomalies, traits = self.anomalies, self.anomalies.traits
        counted = self.in_commonest_metric(traits.of_role(Role.REQUESTS) & ~traits.to_unknown_callee)
        owner = traits.component[counted]
        before, during = (
            np.where(
                np.bincount(owner, None, self.components) > 0,
                np.bincount(owner, np.fmax(rate[counted], 0), self.components),
                np.nan,
            )
            for rate in (anomalies.found.level, anomalies.typical)
        )
        return before, during

    @cached_property
    def failure_share(self) -> Floats:
        """For each signal of errors, its change as a share of its component's requests."""
        found, traits = self.anomalies.found, self.anomalies.traits
        highest = np.fmax(found.level, found.during)
        whole = np.where(
            traits.factor < 1, 1 / traits.factor, np.where(highest > 1, np.fmax(highest, 100), 1)
        )
        requests = np.fmax(*self.requests)
        usual = float(np.nan_to_num(median(requests), nan=np.fmax.reduce(highest[traits.flow], initial=1)))
        whole = np.where(traits.flow, np.nan_to_num(requests, nan=usual)[traits.component], whole)
        return shares(np.abs(found.shift) * traits.of_role(Role.ERRORS), whole)

    def in_commonest_metric(self, among: Flags) -> Flags:
        """Those of these signals whose metric most components have; of equals, the one with larger values."""
        traits = self.anomalies.traits
        metric = traits.metric[among]
        if not len(metric):
            return among
        reach = np.bincount(np.unique(metric * self.components + traits.component[among]) // self.components)
        levels = np.bincount(metric, np.nan_to_num(self.anomalies.found.level[among]))
        chosen: Flags = among & (traits.metric == np.lexsort((levels, reach))[-1])
        return chosen


@dataclass(frozen=True)
class EvidenceTerm:
    """One kind of evidence. A component's score is the weighted sum of all terms."""

    name: str
    reason: str
    """Why it counts, in words that follow a suspect's name."""
    prior: float
    """The weight that an SRE would give it. The fitted weight keeps this sign."""
    find: Callable[[Situation], TermValues]


def shares(amounts: Floats, whole: Floats | float) -> Floats:
    """`amounts / whole`, at most 1, and 0 where the whole is 0."""
    share: Floats = np.divide(np.fmin(amounts, whole), whole, out=np.zeros(len(amounts)), where=whole > 0)
    return share
