"""From an observation's meanings, thresholds and map to the arrays that the ranking takes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.frame import Signal
from connectors.meaning import Meaning
from connectors.units import unit_of
from detectors.arrays import Floats, Indices
from detectors.ranking.constants import BUSY_FLOOR, BYTES_FLOOR, FINE_FLOOR, SECONDS_FLOOR
from detectors.ranking.signals import NOBODY, RESOURCES, SYMPTOMS, Role, Traits
from detectors.ranking.topology import Topology
from plugin.signals.observation import Observation
from plugin.system.model import Change, System

# By kind and topic, or else by kind alone.
_ROLES = {
    ("outage", "restarts"): Role.RESTARTS,
    ("outage", "oom"): Role.RESTARTS,
    ("outage", ""): Role.UP,
    ("saturation", "cpu"): Role.CPU,
    ("saturation", "throttling"): Role.CPU,
    ("saturation", "memory"): Role.MEMORY,
    ("saturation", "gc"): Role.MEMORY,
    ("saturation", "disk"): Role.DISK,
    ("saturation", "disk_io"): Role.DISK_IO,
    ("saturation", "locks"): Role.CONTENTION,
    ("saturation", "scans"): Role.CONTENTION,
    ("saturation", "evictions"): Role.EVICTIONS,
    ("saturation", "replication"): Role.CONTENTION,
    ("saturation", "backlog"): Role.BACKLOG,
    ("saturation", ""): Role.OCCUPANCY,
    ("latency", ""): Role.LATENCY,
    ("errors", ""): Role.ERRORS,
    ("traffic", "consumed"): Role.WORK,
    ("traffic", "requests"): Role.REQUESTS,
    ("traffic", "produced"): Role.REQUESTS,
    ("unknown", ""): Role.UNKNOWN,
}
_FLOORS = {
    "cores": BUSY_FLOOR,
    "seconds per second": BUSY_FLOOR,
    "ratio": BUSY_FLOOR,
    "bytes": BYTES_FLOOR,
    "bytes per second": BYTES_FLOOR,
    "seconds": SECONDS_FLOOR,
}


@dataclass(frozen=True)
class RankingInput:
    traits: Traits
    components: list[str]
    """Their names, by the numbers in `traits`. Those that only the map knows come last."""


def role_of(signal: Signal) -> Role:
    meaning = signal.meaning
    role = _ROLES.get((meaning.kind, meaning.topic), _ROLES.get((meaning.kind, ""), Role.BYSTANDER))
    if meaning.reporter:
        return Role.BYSTANDER
    # A probe or a proxy that cannot reach something may itself be at fault, or the way there.
    return Role.ERRORS if role is Role.UP and _is_outbound(signal) else role


def ranking_input(observation: Observation) -> RankingInput:
    signals = observation.frame.signals
    roles = [role_of(signal) for signal in signals]
    consumers = _sole_consumers(observation.system)
    ends = (_ends(signal, role, consumers) for signal, role in zip(signals, roles, strict=True))
    subjects, callers = zip(*ends, strict=True)
    on_map = (name for edge in observation.system.map for name in (edge.source, edge.target))
    number = {
        name: index for index, name in enumerate(dict.fromkeys((*subjects, *filter(None, callers), *on_map)))
    }
    meanings = [signal.meaning for signal in signals]
    factor, floor, capacity = np.transpose([_scales(*pair) for pair in zip(meanings, roles, strict=True)])
    below, above, binding = _thresholds(observation)
    traits = Traits(
        component=np.array([number[name] for name in subjects], dtype=np.intp),
        caller=np.array([number.get(name, NOBODY) for name in callers], dtype=np.intp),
        outbound=np.where(
            np.isin(roles, (*SYMPTOMS, Role.REQUESTS)),
            list(map(_is_outbound, signals)),
            [
                subject != (signal.component or signal.id)
                for signal, subject in zip(signals, subjects, strict=True)
            ],
        ),
        replica=_replicas(signals, subjects, observation.system),
        metric=_numbered(
            (s.name or s.id, role, s.meaning.name, s.meaning.unit)
            for s, role in zip(signals, roles, strict=True)
        ),
        family=_numbered(
            (s.meaning.family or s.name or s.id, role) for s, role in zip(signals, roles, strict=True)
        ),
        role=np.array(roles, dtype=np.intp),
        worse=np.array([meaning.worse for meaning in meanings], dtype=np.intp),
        host=np.array([meaning.host for meaning in meanings], dtype=np.bool_),
        flow=np.array([meaning.unit.endswith("per second") for meaning in meanings], dtype=np.bool_),
        window=np.array([signal.window for signal in signals], dtype=np.float64),
        factor=factor,
        floor=floor,
        capacity=capacity,
        below=below,
        above=above,
        binding=binding > 0,
    )
    return RankingInput(traits, list(number))


def topology_of(system: System, components: Sequence[str], changes: Iterable[Change]) -> Topology:
    """The map as arrays. `changes` are those that may have caused the incident, one for each component."""
    number = {name: index for index, name in enumerate(components)}

    def edges(*kinds: str) -> Indices:
        pairs = [(number[edge.source], number[edge.target]) for edge in system.map if edge.kind in kinds]
        return np.array([pair for pair in pairs if pair[0] != pair[1]], dtype=np.intp).reshape(-1, 2)

    changed_at = np.full(len(components), np.nan)
    for change in changes:
        if change.component in number:
            changed_at[number[change.component]] = change.at
    return Topology(
        calls=edges("calls"),
        needs=edges("runs_on", "mounts", "feeds"),
        drains=edges("drains"),
        job=_numbered((name in system.replicas, system.replicas.get(name, name)) for name in components),
        changed_at=changed_at,
        total=np.array([name in system.totals for name in components], dtype=np.bool_),
        ended=np.array([name in system.planned_ends for name in components], dtype=np.bool_),
    )


def _is_outbound(signal: Signal) -> bool:
    return signal.call.side == "caller" if signal.call else signal.meaning.outbound


def _sole_consumers(system: System) -> dict[str, str]:
    """The only consumer of each queue that has just one, by the component that holds the queue."""
    drains = [edge for edge in system.map if edge.kind == "drains"]
    count = Counter(edge.target for edge in drains)
    return {edge.target: edge.source for edge in drains if count[edge.target] == 1}


def _ends(signal: Signal, role: Role, consumers: Mapping[str, str]) -> tuple[str, str]:
    """The component that a signal tells of, and the one that makes the calls that it measures."""
    own = signal.component or signal.id
    if signal.meaning.topic in ("consumers", "consumed"):
        return consumers.get(own, own), ""
    if role not in (*SYMPTOMS, Role.REQUESTS):
        return own, ""
    if signal.call:
        return signal.call.callee, signal.call.caller
    return own, own if signal.meaning.outbound else ""


def _replicas(signals: Sequence[Signal], subjects: Sequence[str], system: System) -> Indices:
    """Each signal's replica as a number. A caller's pod is no replica of its callee."""
    names = [
        (subject, signal.replica if subject == signal.component else "")
        for signal, subject in zip(signals, subjects, strict=True)
    ]
    return np.where(
        [bool(pod) or subject in system.replicas for subject, pod in names], _numbered(names), NOBODY
    )


def _scales(meaning: Meaning, role: Role) -> tuple[float, float, float]:
    """A signal's factor to its base unit, its least scale, and where it runs out."""
    unit = unit_of(meaning.unit)
    base, factor = (unit.base, unit.factor) if unit else ("", 1.0)
    floor = _FLOORS.get(base, 0.0) if role in (*RESOURCES, Role.LATENCY) else 0.0
    if base == "ratio" and role in (Role.ERRORS, Role.DISK):
        floor = FINE_FLOOR
    capacity = np.nan
    if role in (Role.MEMORY, Role.DISK, Role.OCCUPANCY) and meaning.topic != "gc":
        whole = 1 / factor if base == "ratio" else np.nan
        capacity = 0.0 if meaning.worse < 0 else meaning.limit or whole
    return factor, floor / factor, capacity


def _thresholds(observation: Observation) -> Floats:
    """Rows of lower limits, upper limits, and 1 where they are configured rather than a rule's."""
    table = np.full((3, len(observation.frame.signals)), np.nan)
    for signal_id, threshold in observation.thresholds.items():
        if (row := observation.frame.row_of.get(signal_id)) is None:
            continue
        table[2, row] = threshold.source == "configuration"
        for side, (limit, inward) in enumerate(((threshold.below, np.inf), (threshold.above, -np.inf))):
            if limit is not None:
                table[side, row] = np.nextafter(limit, inward) if threshold.inclusive else limit
    return table


def _numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
