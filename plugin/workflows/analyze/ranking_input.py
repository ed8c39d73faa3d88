"""From an observation's names and thresholds to the arrays that the ranking takes."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Indices
from detectors.ranking.kinds import Kind
from detectors.ranking.signals import Traits
from plugin.signals.observation import Observation
from plugin.workflows.analyze.kinds import Meaning, meaning_of

# The least scale by unit. An idle process that goes from one millicore to four has not quadrupled its load.
_FLOORS = {
    (Kind.CPU, "cores"): 0.005,
    (Kind.CPU, "millicores"): 5.0,
    (Kind.CPU, "ratio"): 0.002,
    (Kind.CPU, "percent"): 0.2,
    (Kind.MEMORY, "bytes"): 2.0**19,
    (Kind.MEMORY, "MiB"): 0.5,
    (Kind.MEMORY, "ratio"): 0.001,
    (Kind.MEMORY, "percent"): 0.1,
    (Kind.ERRORS, "ratio"): 0.0005,
    (Kind.STORAGE, "bytes"): 2.0**18,
    (Kind.SATURATION, "seconds per second"): 0.005,
    (Kind.SATURATION, "ratio"): 0.005,
    (Kind.SATURATION, "seconds"): 0.0005,
    (Kind.SATURATION, "milliseconds"): 0.5,
    (Kind.LATENCY, "seconds"): 0.0002,
    (Kind.LATENCY, "milliseconds"): 0.2,
}


@dataclass(frozen=True)
class Described:
    traits: Traits
    meanings: list[Meaning]
    components: list[str]
    """Their names, by the numbers in `traits`."""


def describe(observation: Observation) -> Described:
    signals = observation.frame.signals
    meanings = [meaning_of(signal) for signal in signals]
    names = [signal.component or signal.id for signal in signals]
    below, above = np.full((2, len(signals)), np.nan)
    binding = np.zeros(len(signals), dtype=np.bool_)
    for signal_id, threshold in observation.thresholds.items():
        if (row := observation.frame.row_of.get(signal_id)) is None:
            continue
        binding[row] = threshold.source == "configuration"
        for limits, limit, inward in ((above, threshold.above, -np.inf), (below, threshold.below, np.inf)):
            if limit is not None:
                limits[row] = np.nextafter(limit, inward) if threshold.inclusive else limit
    traits = Traits(
        component=_numbered(names),
        metric=_numbered(
            (signal.name or signal.id, meaning.kind, meaning.label, meaning.unit)
            for signal, meaning in zip(signals, meanings, strict=True)
        ),
        family=_numbered((meaning.family, meaning.kind) for meaning in meanings),
        kind=np.array([meaning.kind for meaning in meanings], dtype=np.intp),
        worse=np.array([meaning.worse for meaning in meanings], dtype=np.intp),
        outbound=np.array([meaning.outbound for meaning in meanings], dtype=np.bool_),
        host=np.array([meaning.host for meaning in meanings], dtype=np.bool_),
        flow=np.array([meaning.unit.endswith("per second") for meaning in meanings], dtype=np.bool_),
        held=np.array([meaning.held for meaning in meanings], dtype=np.bool_),
        window=np.array([signal.window for signal in signals], dtype=np.float64),
        floor=np.array([_FLOORS.get((meaning.kind, meaning.unit), 0.0) for meaning in meanings]),
        below=below,
        above=above,
        binding=binding,
    )
    return Described(traits, meanings, list(dict.fromkeys(names)))


def _numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
