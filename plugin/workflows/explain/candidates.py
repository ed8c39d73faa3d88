"""Which signals a rule may read, and which an SRE would rather see in one."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Kind, Topic
from detectors.exstream.conditions import FeatureFinding, Option
from detectors.exstream.partitions import Kinship
from plugin.catalog import Catalog
from plugin.signals.observation import Observation
from plugin.system.components import NAMESPACE_LABELS, SERVICE_LABELS, WORKLOAD_LABELS
from plugin.workflows.explain.origin import Origin
from plugin.workflows.explain.selectors import may_be_nan, replica_labels

# A rule on what broke says more than one on its effects.
_OF_KIND: dict[Kind, float] = {
    "outage": 1.0,
    "saturation": 0.8,
    "errors": 0.7,
    "latency": 0.5,
    "traffic": 0.2,
}
# Some topics name a fault by themselves. Others rise in any slowdown, or follow the load.
_OF_TOPIC: dict[Topic, float] = {
    **dict.fromkeys(("locks", "scans", "evictions", "throttling", "backlog", "replication"), 1.0),
    "consumed": 0.7,
    "requests": 0.3,
    # Every deploy is a restart, too.
    "restarts": 0.3,
    "disk_io": 0.5,
    **dict.fromkeys(("in_flight", "memory", "connections", "descriptors"), 0.4),
    **dict.fromkeys(("network", "bytes"), 0.1),
}
_OF_RUNNING_OUT, _OF_VANISHING, _OF_FAILED_SCRAPE = 1.0, 0.2, 0.3
_OF_EVIDENCE = (0.3, 0.2, 0.1)
# Of two metrics for one thing, the catalogue's core one is the whole: all connections, not the idle ones.
_OF_SECOND_MEASURE = 0.3
# Levels drift by a tenth or so with any release or day. A move must be this share of the level to be a fault.
_LEAST_MOVE = 0.4
_FULL_ENOUGH = 0.8
NEAR_LIMIT = 0.5
"""Below this share of its limit, a resource's trouble is its growth and not its running out."""
# One more thread or connection is a large share of a few.
_LEAST_MORE_HELD = 4
# Nobody wants to be told that a process uses 5% of a core instead of 1%.
_BUSY_CORES = 0.2
# Nor that an idle database was a little less idle, beside one that is this many times as busy.
_BUSIER = 20
EVENTS = ("restarts", "oom")
_NAMES_AN_OWNER = frozenset((*NAMESPACE_LABELS, *SERVICE_LABELS, *WORKLOAD_LABELS, "job", "container"))


def scopes(observation: Observation, origin: Origin) -> list[list[int]]:
    """The rows to look for a rule in, in turn: the cause's own, then those on its path to the alert."""
    signals, cause = observation.frame.signals, observation.component_named(origin.cause)
    rows = [row for row, signal in enumerate(signals) if is_fit(signal)]
    own = [row for row in rows if signals[row].component == cause]
    seen_by_callers = [row for row in rows if (call := signals[row].call) and call.callee == cause]
    on_path = [row for row in rows if signals[row].component in origin.path]
    found = (own, sorted(set(seen_by_callers) - set(own)), on_path)
    return [scope for scope in found if scope]


def is_fit(signal: Signal) -> bool:
    """Whether a rule may read it: no bookkeeping, change or state of the monitoring but a failed scrape."""
    meaning = signal.meaning
    if meaning.kind in ("bookkeeping", "change") or signal.name.startswith("scrape_"):
        return False
    return not meaning.reporter or meaning.topic == "up"


def favour(signal: Signal, origin: Origin) -> float:
    """How much a rule on the signal would say of the fault, from 0 to a little over 1."""
    return _telling(signal) + _as_evidence(signal, origin)


def ranked(frame: Frame, options: Sequence[Option], origin: Origin, catalog: Catalog) -> list[Option]:
    """The options that moved far enough to be a fault, the most telling first."""
    kept = [option for option in options if _is_substantial(frame, option.findings[0])]
    signals = [frame.signals[option.findings[0].row] for option in kept]
    main = {(one.component, one.meaning.name) for one in signals if catalog.entry(one.name).core}

    def standing(option: Option) -> float:
        first = option.findings[0]
        signal = frame.signals[first.row]
        is_second = (signal.component, signal.meaning.name) in main and not catalog.entry(signal.name).core
        return option.merit + _worth(first, signal, origin) - _OF_SECOND_MEASURE * is_second

    return sorted(kept, key=standing, reverse=True)


def _worth(finding: FeatureFinding, signal: Signal, origin: Origin) -> float:
    """The signal's favour, given what it did."""
    if finding.feature.aggregate == "count" and signal.meaning.kind != "outage":
        return _OF_VANISHING
    ran_out = _OF_RUNNING_OUT * _is_full(finding, signal, _FULL_ENOUGH)
    return max(_telling(signal), ran_out) + _as_evidence(signal, origin)


def _telling(signal: Signal) -> float:
    meaning = signal.meaning
    if meaning.reporter:
        return _OF_FAILED_SCRAPE
    return _OF_TOPIC.get(meaning.topic, _OF_KIND.get(meaning.kind, 0.0))


def _as_evidence(signal: Signal, origin: Origin) -> float:
    return dict(zip(origin.evidence, _OF_EVIDENCE, strict=False)).get(signal.id, 0.0)


def _is_full(finding: FeatureFinding, signal: Signal, share: float) -> bool:
    return bool(signal.meaning.limit and finding.during >= share * signal.meaning.limit)


def _is_substantial(frame: Frame, finding: FeatureFinding) -> bool:
    """Whether a level that is known to drift moved far enough, or came near its limit."""
    signal = frame.signals[finding.row]
    meaning, move = signal.meaning, abs(finding.during - finding.before)
    if meaning.topic in EVENTS:
        return finding.feature.aggregate == "value"
    if finding.feature.aggregate == "count":
        # An idle quantile or ratio is NaN, and to Prometheus that is not absent.
        return not may_be_nan(signal)
    if meaning.kind not in ("saturation", "latency", "traffic") or _is_full(finding, signal, _FULL_ENOUGH):
        return True
    if meaning.unit in ("ratio", "percent") and (meaning.worse < 0 or meaning.limit):
        return meaning.worse < 0 or _is_full(finding, signal, NEAR_LIMIT)
    if meaning.topic == "cpu" and meaning.unit == "cores" and finding.during < _BUSY_CORES:
        return False
    if signal.derivation == "rate" and _busiest_of_its_kind(frame, signal) > _BUSIER * move:
        return False
    is_count = meaning.topic in ("in_flight", "connections", "descriptors") and not meaning.unit
    return move >= max(_LEAST_MOVE * abs(finding.before), _LEAST_MORE_HELD * is_count)


def _busiest_of_its_kind(frame: Frame, signal: Signal) -> float:
    """The highest usual level among the component's series that measure the same."""
    kind = signal.component, signal.name, signal.meaning.name
    rows = [
        row for row, one in enumerate(frame.signals) if (one.component, one.name, one.meaning.name) == kind
    ]
    return float(np.median(np.nan_to_num(frame.values[rows]), axis=1).max())


def may_never_clear(frame: Frame, finding: FeatureFinding) -> bool:
    """Whether it is a gauge of unknown meaning that has never moved back, as a high-water mark never does."""
    signal, values = frame.signals[finding.row], frame.values[finding.row]
    if signal.meaning.kind != "unknown" or signal.derivation != "raw" or finding.feature.aggregate == "count":
        return False
    steps = np.diff(values[np.isfinite(values)]) * np.sign(finding.during - finding.before)
    return not (steps < 0).any()


def kinship(signals: Sequence[Signal]) -> Kinship:
    return Kinship([signal.component for signal in signals], [_kin(signal) for signal in signals])


def _kin(signal: Signal) -> Hashable:
    owner: Collection[str] = signal.component.split("/")
    ignored = _NAMES_AN_OWNER | replica_labels(signal)
    rest = {pair for pair in signal.labels.items() if pair[0] not in ignored and pair[1] not in owner}
    return signal.name or signal.id, signal.derivation, frozenset(rest)
