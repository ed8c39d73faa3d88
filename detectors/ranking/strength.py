"""What each signal's departure is worth, as a product of factors that can each be told to a reader."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.baselines import LARGEST
from detectors.ranking.calls import along_calls, beyond_waiting, unfelt
from detectors.ranking.departures import Change
from detectors.ranking.kinds import CAUSES, EVENTS, RESOURCES, SYMPTOMS, Kind
from detectors.ranking.scene import Scene, discount, largest
from detectors.ranking.traffic import beyond_load
from detectors.ranking.weights import Weights

NOTABLE = 0.15
"""Less evidence than this is not worth a look."""
SUBSTANTIAL = 0.45
"""A clear cause has at least this much: a resource up by a quarter, or latency doubled."""

# A departure has half its size at this relative change; beyond, size grows only with the logarithm.
_HALF_SIZE = 0.3
# Beyond this relative change, latency and errors say no more: all along the chain they are plainly bad.
_PLAINLY_BAD = 5.0
# Nothing says more than a process that died: as much as a resource that rose a hundredfold.
_EVENT_SIZE = 1.5
# Errors count this much when the alert is about latency, and the other way round.
_OTHER_SYMPTOM = 0.6
# A machine's signal keeps this much when a process shows the same.
_TENANT_SHOWS_IT = 0.5
# What began this many seconds before the incident, and then held still, is half as likely to have caused it.
_STALE_AFTER = 900.0
# Lateness is a share of the incident so far, up to these seconds: a long incident excuses no latecomer.
_FAR_TOO_LATE = 300.0
# With no alert to date the incident, the user's start does: a resource that moved before it keeps this much.
_BEFORE_THE_START = 0.6
# Of more unnamed signals than this in one component, some are always on the move.
_FEW_UNNAMED = 20
# What a component's signals keep while it is rolled out.
_ROLLING_OUT = 0.4
# A target whose `up` vanishes counts as at least this silent, though other series about it go on.
_UP_VANISHED = 0.75
_POINTS_BEFORE = 10
# A longer course is averaged down to about this many points, so that noise is not taken for disagreement.
_COURSE_POINTS = 24
_MOST_POINTS_READ = 240


@dataclass(frozen=True)
class Strengths:
    """One entry per signal. All but `size` and `role` are discounts from 0 to 1."""

    size: Floats
    role: Floats
    significance: Floats
    novelty: Floats
    own: Floats
    """What is left after traffic, the system's common move and the machine's tenants."""
    settled: Floats
    """Less than 1 in a component that is being rolled out or scaled up."""
    impact: Floats
    depth: Floats
    unqueued: Floats
    """Less than 1 for sockets, threads and memory that requests took while they waited for another."""
    felt: Floats
    """Less than 1 for what built up in a component whose requests are well."""
    duration: Floats
    timing: Floats
    agreement: Floats

    @cached_property
    def while_it_lasted(self) -> Floats:
        return (
            self.size
            * self.role
            * self.significance
            * self.novelty
            * self.own
            * self.settled
            * self.impact
            * self.depth
            * self.unqueued
            * self.felt
        )

    @cached_property
    def total(self) -> Floats:
        return self.while_it_lasted * self.duration * self.timing * self.agreement


def weigh(scene: Scene, weights: Weights) -> Strengths:
    size, role = _size(scene), _role(scene, weights)
    novelty = discount(weights.precedent, scene.novelty)
    plain = size * role * scene.significance * novelty
    impact, depth = along_calls(scene)
    return Strengths(
        size=size,
        role=role,
        significance=scene.significance,
        novelty=novelty,
        own=discount(weights.load, _share_left(beyond_load(scene), scene)) * _not_shared(scene, plain),
        settled=discount(weights.load, _unless_rolling_out(scene)),
        impact=discount(weights.impact, impact),
        depth=discount(weights.depth, depth),
        unqueued=discount(weights.waiting, _share_left(beyond_waiting(scene, impact), scene)),
        felt=discount(weights.agreement, np.where(unfelt(scene), 0.0, 1.0)) ** 2,
        duration=_duration(scene, plain),
        timing=_timing(scene, weights),
        agreement=discount(weights.agreement, _agreement(scene)),
    )


def _size_of(ratio: Floats, scene: Scene) -> Floats:
    ratio = np.where(scene.traits.of_kind(*SYMPTOMS), np.minimum(ratio, _PLAINLY_BAD), ratio)
    return ratio / (ratio + _HALF_SIZE) + np.log1p(ratio) / 10


def _share_left(ratio: Floats, scene: Scene) -> Floats:
    return (_size_of(ratio, scene) + 1e-9) / (_size_of(scene.ratio, scene) + 1e-9)


def _size(scene: Scene) -> Floats:
    traits = scene.traits
    size = _size_of(scene.ratio, scene)
    # The user has said that this much matters.
    size = np.where(scene.found.past_limit, np.maximum(size, (1 + size) / 2), size)
    # Of a count of ready replicas, the share that was lost.
    counted = traits.of_kind(Kind.UP) & (traits.worse < 0) & (scene.found.level > 1 / LARGEST)
    lost = np.minimum(np.abs(scene.found.shift) / np.where(counted, scene.found.level, 1), 1)
    size = np.where(traits.of_kind(*EVENTS), _EVENT_SIZE * np.where(counted, lost, 1), size)
    return np.where(scene.moved, size, 1.0)


def _role(scene: Scene, weights: Weights) -> Floats:
    traits, row = scene.traits, scene.symptom
    relayed = traits.of_kind(*SYMPTOMS)
    role = np.full(len(relayed), weights.bystander, dtype=np.float64)
    unnamed = traits.of_kind(Kind.OTHER)
    crowd = np.bincount(traits.component, unnamed)[traits.component[unnamed]]
    role[unnamed] = weights.unnamed / np.sqrt(np.maximum(crowd / _FEW_UNNAMED, 1))
    role[relayed & ~traits.outbound] = weights.symptom
    role[traits.of_kind(*CAUSES)] = 1.0
    if row is not None and relayed[row]:
        role[relayed & (traits.kind != traits.kind[row])] *= _OTHER_SYMPTOM
    role[~scene.harmful] *= weights.bystander
    # A service that is suddenly quick may be failing fast or, if others wait, not getting its requests.
    quick = ~scene.harmful & traits.of_kind(Kind.LATENCY) & ~traits.outbound
    role[quick] = weights.symptom if scene.waiting.any() else weights.bystander
    return np.where(scene.moved, role, _role_of_absence(scene, weights))


def _unless_rolling_out(scene: Scene) -> Floats:
    """New replicas take CPU and memory, and come and go. That is to be expected, unless requests suffer."""
    traits = scene.traits
    more_replicas = (
        traits.of_kind(Kind.UP) & (traits.worse < 0) & (scene.found.shift > 0) & (scene.found.level > 0)
    )
    marks = (traits.of_kind(Kind.ROLLOUT) & (traits.worse == 0)) | more_replicas
    suffers = traits.of_kind(*SYMPTOMS) & scene.harmful & scene.moved & scene.anomalous
    rolling = scene.best(marks & (scene.found.points > 0) & (scene.novelty > 0.5)) > scene.best(suffers)
    return np.where(rolling[traits.component] & ~traits.of_kind(Kind.ROLLOUT), _ROLLING_OUT, 1.0)


def _role_of_absence(scene: Scene, weights: Weights) -> Floats:
    """A component that falls silent is down. A few series of many are a hint; replaced ones hardly that."""
    traits, component = scene.traits, scene.traits.component
    vanished, appeared = scene.found.change == Change.VANISHED, scene.found.change == Change.APPEARED
    pair = component * len(scene.peers) + traits.metric
    vanished &= ~np.isin(pair, pair[appeared])
    live = vanished | (~np.isnan(scene.found.during) & ~(traits.of_kind(Kind.UP) & (scene.found.during == 0)))
    # Latency and error ratios have no value without requests, so they tell only where nothing else does.
    steady = ~traits.of_kind(*SYMPTOMS)
    telling = live & (steady | (scene.best(live & steady) == 0)[component])
    silent = np.bincount(component, vanished & telling) / np.maximum(np.bincount(component, telling), 1)
    share = np.where(traits.of_kind(Kind.UP), np.maximum(silent[component], _UP_VANISHED), silent[component])
    role = weights.bystander + share**2 * (_EVENT_SIZE - weights.bystander)
    # Where `up` says that it went down, that says it best.
    role = np.minimum(
        role, _EVENT_SIZE - scene.best(traits.of_kind(Kind.UP) & scene.moved & scene.anomalous)[component] / 2
    )
    return np.where(vanished & telling, role, weights.bystander / 2)


def _not_shared(scene: Scene, plain: Floats) -> Floats:
    """A machine's signal says little when a tenant shows the same, or when several components carry it."""
    traits = scene.traits
    by_kind = largest(plain * ~traits.host, traits.kind, len(Kind))
    # One resource drags others along: a process that leaks or writes keeps its machine's disk busy.
    tenant = np.maximum(by_kind[traits.kind], by_kind[list(RESOURCES)].max() / 2)
    kept = np.where(traits.host, discount(1 - _TENANT_SHOWS_IT, 1 - tenant / np.maximum(plain, 1e-9)), 1.0)
    copies: dict[tuple[int, bytes], list[int]] = {}
    for row in np.flatnonzero(traits.host & (scene.found.points > 0) & scene.moved).tolist():
        recent = scene.values[row, max(scene.first - _POINTS_BEFORE, 0) :]
        copies.setdefault((int(traits.metric[row]), recent.tobytes()), []).append(row)
    for rows in copies.values():
        kept[rows] /= len(set(traits.component[rows].tolist()))
    return kept


def _duration(scene: Scene, plain: Floats) -> Floats:
    """A cause lasts about as long as what it causes. A restart is over at once, and is excused."""
    points = scene.found.points
    if scene.alarmed:
        needed = float(points[scene.symptom])
    else:
        needed = max(float(points[plain >= plain.max() / 2].max()), scene.width / 4)
    share = np.minimum(1.0, 2 * points / max(min(needed, scene.width), 1))
    return np.where((points == 0) | scene.traits.of_kind(Kind.RESTARTS), 1.0, np.sqrt(share))


def _timing(scene: Scene, weights: Weights) -> Floats:
    """A cause comes neither after its symptom nor, unless it builds up, long before."""
    lead = np.maximum(scene.times[scene.first] - scene.onset - scene.step, 0)
    # Latency and errors reach a caller at once, whereas a resource takes its time to hurt.
    stale = np.where(scene.traits.of_kind(*SYMPTOMS), _STALE_AFTER / 2, _STALE_AFTER)
    kept: Floats = 1 / (1 + (np.where(scene.found.gradual, 0, lead) / stale) ** 2)
    if scene.alarmed:
        began = scene.onset[scene.symptom]
        span = max(min(scene.times[-1] - began, _FAR_TOO_LATE), 4 * scene.step)
        late = np.maximum(scene.earliest - began, 0) / span
        # A resource or an outage needs the larger discount, because it weighs twice as much to begin with.
        kept *= discount(weights.onset, 1 - 2 * late) ** np.where(scene.traits.of_kind(*CAUSES), 2, 1)
    else:
        early = np.minimum(lead / scene.step, 1) * scene.traits.of_kind(*RESOURCES)
        kept *= discount(1 - _BEFORE_THE_START, 1 - early)
    return kept


def _agreement(scene: Scene) -> Floats:
    """Correlation with the alert's signal, once a head start is taken out."""
    kept, found, symptom = np.ones(len(scene.values)), scene.found, scene.symptom
    if not scene.alarmed or symptom is None or not found.shift[symptom]:
        return kept
    rows = np.flatnonzero((found.shift != 0) & ~scene.traits.of_kind(*EVENTS) & ~found.gradual)
    began = min(scene.first, int(found.onset[symptom]))
    columns = np.arange(len(scene.times) - 1, max(began - max(_POINTS_BEFORE, scene.width // 2), 0) - 1, -1)
    columns = columns[:: len(columns) // _MOST_POINTS_READ + 1]
    groups = np.arange(0, len(columns), len(columns) // _COURSE_POINTS + 1)

    def course(rows: Indices, head_start: Indices) -> Floats:
        seen = scene.values[rows[:, None], np.maximum(columns - head_start[:, None], 0)]
        # Clipped, so that one wild point cannot decide.
        shape = np.nan_to_num((seen - found.level[rows, None]) / found.shift[rows, None]).clip(-1, 3)
        shape = np.add.reduceat(shape, groups, axis=1) / np.diff(groups, append=len(columns))
        shape -= shape.mean(axis=1, keepdims=True)
        result: Floats = shape / np.maximum(np.linalg.norm(shape, axis=1, keepdims=True), 1e-9)
        return result

    target = course(np.array([symptom]), np.zeros(1, dtype=np.intp))[0]
    kept[rows] = (course(rows, np.zeros_like(rows)) * target).sum(axis=1)
    ahead = rows[(found.onset[rows] < found.onset[symptom]) & (found.points[rows] > 0)]
    shifted = course(ahead, found.onset[symptom] - found.onset[ahead])
    kept[ahead] = np.maximum(kept[ahead], (shifted * target).sum(axis=1))
    return kept
