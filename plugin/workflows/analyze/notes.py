"""What an analysis could not see, and what else its reader should know."""

from collections.abc import Iterator

import numpy as np

from detectors.arrays import median
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import COMPARABLE, FEW
from detectors.ranking.signals import RESOURCES, Role
from plugin.signals.observation import Observation
from plugin.wording.counts import counted
from plugin.workflows.analyze.methods import Measurements
from plugin.workflows.analyze.search import Round

_SHORT_HISTORY = 10
# Traffic is said to have swung when that of most components changed by this factor.
_SWING = 1.4


def notes_on(observation: Observation, measured: Measurements, last: Round) -> Iterator[str]:
    yield from measured.frame.notes
    yield from _about_the_data(observation, measured)
    yield from _about_traffic(measured.anomalies)
    anomalies, traits, first = measured.anomalies, measured.anomalies.traits, last.ranking.order[0]
    waits = anomalies.strength * (traits.to_unknown_callee & (traits.component == first))
    if waits.max() >= COMPARABLE > (anomalies.strength * traits.of_role(Role.UP, *RESOURCES)).max():
        yield (
            f"Calls from {measured.components[first]} got worse, and no metric explains why: "
            "check the network, and dependencies that export no metrics."
        )
    roots = last.roots
    if roots.roots and not len(roots.edges) and not any(root.informed for root in roots.roots):
        yield "History has too few anomalies to learn a causal graph, so the ranking uses other evidence."
    yield from measured.notes


def _about_the_data(observation: Observation, measured: Measurements) -> Iterator[str]:
    anomalies, found = measured.anomalies, measured.anomalies.found
    if anomalies.first < _SHORT_HISTORY:
        yield f"History is only {counted(anomalies.first, 'sample')} long, too short to know what is normal."
    if unseen := int(np.count_nonzero(measured.frame.unknown[:, anomalies.first :].all(axis=1))):
        yield f"{counted(unseen, 'signal')} could not be read during the incident."
    if new := int(np.count_nonzero(np.isnan(found.level) & anomalies.moved & ~np.isnan(found.during))):
        yield f"{counted(new, 'signal')} had no history to compare with."
    if observation.symptoms and (
        anomalies.symptom is None or np.isnan(anomalies.values[anomalies.symptom]).all()
    ):
        yield "The alert's own metric has no data, so the ranking could not use it."
    elif anomalies.symptom is not None and not anomalies.alarmed:
        yield "The alert's own metric did not get worse than usual, so the ranking could not use it."


def _about_traffic(anomalies: Anomalies) -> Iterator[str]:
    traits, level = anomalies.traits, anomalies.found.level
    rows = np.flatnonzero(traits.of_role(Role.REQUESTS) & ~traits.outbound & (level > anomalies.found.scale))
    if len(np.unique(traits.component[rows])) < FEW:
        return
    swing = float(median(anomalies.typical[rows] / level[rows]))
    # Where only good answers count as traffic, errors make up for what was lost.
    failing = traits.of_role(Role.ERRORS) & traits.flow & anomalies.anomalous & anomalies.harmful
    failing_instead = anomalies.found.shift[failing].sum() > np.nansum((level - anomalies.typical)[rows]) / 2
    if swing >= _SWING or (swing <= 1 / _SWING and not failing_instead):
        yield f"Traffic {'rose' if swing > 1 else 'fell'} across the system, to {swing:.0%} of normal."
