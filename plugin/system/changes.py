"""What was done to components: deploys, reloads, scalings and restarts, as their series show them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from detectors.arrays import Flags, Indices
from plugin.catalog import Catalog
from plugin.system.components import POD_LABELS, first_of, pod_revision, subject_of
from plugin.system.model import Change

VERSION_LABELS = ("version", "image", "service_version", "app_version")
"""On a metric that the catalogue does not know."""
ONE_CHANGE = 120.0
"""A deploy shows as a new version, new pods and restarts. Within this many seconds they are one change."""
MAX_CHANGES = 200
_FEW_REPLICAS = 3
"""Up to this many changed replicas are named one by one."""
_RESTLESS = 5
"""A setting that changes more often than this in the time looked at is no setting."""
_ABSENT_POINTS = 3
"""A pod is new after this many points without it. Fewer may be a gap in the export."""
_STRENGTH = ("deploy", "scaling", "reload", "restart")
_KINDS = {"restarts": "restart", "reload": "reload", "scaling": "scaling", "deploy": "deploy"}


def changes_in(frames: Iterable[Frame], catalog: Catalog, since: float) -> tuple[Change, ...]:
    """The changes from `since` on, oldest first. The frames' signals have their components and replicas."""
    found = []
    for frame in frames:
        rows = [row for row, signal in enumerate(frame.signals) if not signal.meaning.reporter]
        found += [*_versions(frame, rows, catalog), *_rollouts(frame, rows), *_events(frame, rows, since)]
    by_component = defaultdict(list)
    for change in found:
        if change.at >= since:
            by_component[change.component].append(change)
    kept = [change for own in by_component.values() for change in _distinct(own)]
    return tuple(sorted(kept, key=lambda c: (c.at, c.component, c.kind, c.replica))[-MAX_CHANGES:])


def version_of(signal: Signal, catalog: Catalog) -> str:
    known = catalog.known(signal.name)
    return first_of(signal.labels, known.entry.version if known and known.listed else VERSION_LABELS)


def _versions(frame: Frame, rows: Iterable[int], catalog: Catalog) -> Iterator[Change]:
    """Yields a deploy wherever a version or an image takes over from another, or joins it."""
    groups: defaultdict[tuple[str, ...], defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        signal = frame.signals[row]
        if version := version_of(signal, catalog):
            # A pod does not outlive its version, but an instance does.
            instance = "" if first_of(signal.labels, POD_LABELS) else signal.replica
            groups[signal.component, instance, signal.name, signal.labels.get("container", "")][
                version
            ].append(row)
    instances = Counter((component, *source) for component, _, *source in groups)
    alike = defaultdict(list)
    for (component, instance, *source), versions in groups.items():
        for change in _successions(frame, component, versions, 1) if len(versions) > 1 else ():
            alike[(component, *source), change.after].append(
                replace(change, replica=instance or change.replica)
            )
    for (key, _), found in alike.items():
        is_everywhere = instances[key] > 1 and len({change.replica for change in found}) == instances[key]
        yield from (replace(change, replica="") if is_everywhere else change for change in found)


def _rollouts(frame: Frame, rows: Iterable[int]) -> Iterator[Change]:
    """Yields a deploy wherever pods appear in a ReplicaSet that had none."""
    groups: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        signal = frame.signals[row]
        pod = first_of(signal.labels, POD_LABELS)
        if pod and pod == signal.replica and subject_of(signal.name) == "target":
            revision = pod_revision(pod)
            # A CronJob's pods are named after the minute in which they start.
            if revision and not revision.rpartition("-")[2].isdigit():
                groups[signal.component][revision].append(row)
    for component, revisions in groups.items():
        if len(revisions) > 1:
            found = _successions(frame, component, revisions, _ABSENT_POINTS)
            yield from (replace(change, summary="a new ReplicaSet") for change in found)


def _successions(
    frame: Frame, component: str, versions: Mapping[str, list[int]], gap: int
) -> Iterator[Change]:
    """A deploy wherever a version appears after `gap` points without it, or returns in a rollback."""
    rows = [row for own in versions.values() for row in own]
    known = np.flatnonzero(~frame.unknown[rows].all(axis=0))
    present = {
        version: np.asarray(~np.isnan(frame.values[own][:, known]).all(axis=0))
        for version, own in versions.items()
    }
    starts = sorted((int(at), v) for v, marks in present.items() for at in _run_starts(marks) if at >= gap)
    newest = ""
    for at, version in starts:
        last_seen = {v: np.flatnonzero(marks[:at]).max(initial=-1) for v, marks in present.items()}
        is_back = last_seen.pop(version) >= 0
        before = max(last_seen, key=lambda v: (last_seen[v], v == newest, v))
        if last_seen[before] < 0 or (is_back and newest in ("", version)):
            continue
        newest, change = version, Change(component, "deploy", float(frame.times[known[at]]), before, version)
        pods = {frame.signals[row].replica for row in versions[version]} - {""}
        is_canary = present[before][-1] and present[version][-1] and 0 < len(pods) <= _FEW_REPLICAS
        yield from (replace(change, replica=pod) for pod in (sorted(pods) if is_canary else [""]))


def _run_starts(marks: Flags) -> Indices:
    return np.flatnonzero(marks[1:] & ~marks[:-1]) + 1


def _events(frame: Frame, rows: Iterable[int], since: float) -> Iterator[Change]:
    """Yields a change wherever a count of restarts or reloads rises, or a setting takes a new value."""
    first = max(0, int(np.searchsorted(frame.times, since)) - _RESTLESS)
    rows = [row for row in rows if frame.signals[row].meaning.topic in _KINDS]
    recent = frame.values[rows, first:]
    varying = np.fmax.reduce(recent, axis=1, initial=-np.inf) > np.fmin.reduce(recent, axis=1, initial=np.inf)
    for row in np.array(rows, dtype=np.intp)[varying].tolist():
        signal, present = frame.signals[row], first + np.flatnonzero(~np.isnan(frame.values[row, first:]))
        times, values, meaning = frame.times[present], frame.values[row, present], signal.meaning
        event = Change(signal.component, _KINDS[meaning.topic], 0.0, replica=signal.replica)
        if signal.derivation != "raw":
            yield from (replace(event, at=float(times[at])) for at in _run_starts(values > 0))
        elif meaning.topic == "restarts":
            # An uptime falls, where a count rises.
            steps = np.flatnonzero(np.diff(values) * (meaning.worse or 1) > 0) + 1
            yield from (replace(event, at=float(times[at])) for at in steps)
        elif len(steps := np.flatnonzero(np.diff(values)) + 1) <= _RESTLESS:
            for at in steps:
                before, after = (f"{value:.12g}" for value in values[at - 1 : at + 1])
                yield replace(event, at=float(times[at]), before=before, after=after, summary=meaning.name)


def _distinct(changes: list[Change]) -> list[Change]:
    """Returns one component's changes, without those that are another one seen in a second metric."""

    def strength(change: Change) -> tuple[int, bool, bool, float]:
        # Scaling a Deployment raises its generation too.
        is_generation = change.kind == "deploy" and change.after.isdigit() and bool(change.summary)
        rank = _STRENGTH.index("reload" if is_generation else change.kind)
        return rank, bool(change.summary), not change.after, change.at

    kept: list[Change] = []
    for change in sorted(dict.fromkeys(changes), key=strength):
        if not any(_covers(other, change) for other in kept):
            kept.append(change)
    return kept


def _covers(kept: Change, change: Change) -> bool:
    """Whether `change` is only a part or an effect of `kept`, as a restart is of a deploy."""
    if abs(kept.at - change.at) > ONE_CHANGE or (kept.replica and change.replica not in ("", kept.replica)):
        return False
    if (kept.kind, kept.after) == (change.kind, change.after):
        return True
    if (kept.kind, kept.summary) == (change.kind, change.summary):
        # A rollback is a deploy of its own.
        return kept.at == change.at
    return change.kind == "restart" or (change.kind == "deploy" and kept.kind in ("deploy", "scaling"))
