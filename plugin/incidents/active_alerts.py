"""One list of the active alerts, out of what Prometheus, each Alertmanager replica and webhooks report."""

import re
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from connectors.alert import Alert
from connectors.promql import parse_matchers

OWN_LABEL = "foreshock"
"""Alerts that carry it are ours, or about us, and are never analysed."""
MAX_PUSHED = 20_000
# As long as Alertmanager keeps an alert that Prometheus has stopped sending.
_STALE_AFTER = 240.0
# A change reaches Alertmanager within this time. A resolved alert that is there later is a twin server's.
_IN_FLIGHT = 2.0
# A resolved webhook may never come.
_PUSH_LIFETIME = 86_400.0
_REPLICA_LABEL = re.compile(r"(__)?(prometheus_|rule_|ruler_|thanos_ruler_)?replica(__)?")


@dataclass(frozen=True)
class Sighting:
    alert: Alert
    """With the labels that Prometheus knows it by; `starts_at` is the earliest that any source gave."""
    fired_at: float | None


@dataclass(frozen=True)
class _Firing:
    """An alert that our Prometheus fires. Its API tells when that became pending, but not when it fired."""

    seen_at: float
    fired_at: float


class Sightings:
    """Thread-safe. A source that stops answering keeps its last word, until that would have expired."""

    def __init__(self, matchers: Iterable[str]) -> None:
        self._matchers = [matcher for text in matchers for matcher in parse_matchers(text)]
        self._lock = threading.Lock()
        self._external: Mapping[str, str] = {}
        self._evaluated: dict[str, Alert] = {}
        self._evaluated_at = 0.0
        self._firing: dict[str, _Firing] = {}
        self._shapes: dict[str, set[frozenset[str]]] = {}
        self._replicas: dict[str, Sequence[Alert]] = {}
        self._has_replicas = False
        self._pushed: dict[str, tuple[float, Alert]] = {}
        self._local: dict[str, Alert | None] = {}
        """For each key of an alert as it was sent: the alert under its local labels, or None to ignore it."""
        self._confirmed: set[str] = set()
        """The keys in `_local` that Prometheus was seen to evaluate. The others are guesses."""
        self._just_resolved: dict[str, float] = {}
        """When our Prometheus was first seen without each alert that it had been firing."""

    def from_prometheus(self, alerts: Iterable[Alert], external: Mapping[str, str], now: float) -> None:
        evaluated = {alert.key: alert for alert in alerts}
        shapes = defaultdict(set)
        for alert in evaluated.values():
            shapes[alert.name].add(frozenset(alert.labels))
        with self._lock:
            self._just_resolved = {
                key: at for key, at in self._just_resolved.items() if now - at < _IN_FLIGHT
            }
            firing = {
                key: self._firing.get(key) or _Firing(now, now if key in self._evaluated else alert.starts_at)
                for key, alert in evaluated.items()
                if alert.state == "firing"
            }
            self._just_resolved |= dict.fromkeys(self._firing.keys() - firing.keys(), now)
            self._firing = firing
            # One refused request looks like a server without external labels.
            external = external or self._external
            if external != self._external:
                self._confirmed.clear()
            if external != self._external or evaluated.keys() - self._evaluated.keys():
                self._local = {key: local for key, local in self._local.items() if key in self._confirmed}
            self._evaluated, self._evaluated_at, self._shapes, self._external = (
                evaluated,
                now,
                shapes,
                external,
            )

    def from_replica(self, url: str, alerts: Sequence[Alert]) -> None:
        with self._lock:
            self._replicas[url] = alerts
            self._has_replicas = True

    def from_webhook(self, alerts: Sequence[Alert], now: float) -> bool:
        """False when there is no room for them."""
        with self._lock:
            firing = {alert.key for alert in alerts if alert.state == "firing"}
            if len(self._pushed.keys() | firing) > MAX_PUSHED:
                return False
            for alert in alerts:
                if alert.state == "firing":
                    self._pushed[alert.key] = (now, replace(alert, starts_at=min(alert.starts_at, now)))
                elif alert.key in self._pushed and alert.starts_at >= self._pushed[alert.key][1].starts_at:
                    del self._pushed[alert.key]
            return True

    def still_firing(self, sent: Alert, now: float) -> str | None:
        """The local key of an alert in Alertmanager, unless it is ignored or has just resolved."""
        with self._lock:
            local = self._localise(sent)
            if local is None:
                return None
            return None if now - self._just_resolved.get(local.key, 0.0) < _IN_FLIGHT else local.key

    def current(self, now: float) -> dict[str, Sighting]:
        with self._lock:
            self._replicas = {
                url: live
                for url, alerts in self._replicas.items()
                if (live := [alert for alert in alerts if (alert.ends_at or now) >= now])
            }
            evaluated = self._evaluated if now - self._evaluated_at < _STALE_AFTER else {}
            found = {
                key: Sighting(alert, None)
                for key, alert in evaluated.items()
                if self._chosen({**self._external, **alert.labels})
            }
            held = [alert for alerts in self._replicas.values() for alert in alerts]
            for sent in held:
                self._merge(found, sent, now)
            self._merge_unheld(found, now)
            self._merge_pushed(found, now)
            in_use = {alert.key for alert in held} | self._pushed.keys()
            self._local = {key: local for key, local in self._local.items() if key in in_use}
            self._confirmed &= in_use
            return found

    def _merge_unheld(self, found: dict[str, Sighting], now: float) -> None:
        """Alerts that fire in Prometheus alone. A new one waits a moment, as it may prove to be silenced."""
        for key in found.keys() & self._firing.keys():
            firing = self._firing[key]
            in_flight = self._has_replicas and now - firing.seen_at < _IN_FLIGHT
            if found[key].fired_at is None and not in_flight:
                found[key] = Sighting(found[key].alert, min(firing.fired_at, now))

    def _merge_pushed(self, found: dict[str, Sighting], now: float) -> None:
        polled = {key for key, sighting in found.items() if sighting.fired_at is not None}
        for key, (received, sent) in list(self._pushed.items()):
            local = self._localise(sent)
            # Once a poll has seen the alert, polling also tells when it ends.
            if local is None or local.key in polled or now - received > _PUSH_LIFETIME:
                del self._pushed[key]
            else:
                self._merge(found, sent, now)

    def _merge(self, found: dict[str, Sighting], sent: Alert, now: float) -> None:
        local = self._localise(sent)
        if local is None:
            return
        known = found.get(local.key, Sighting(local, None))
        alert = known.alert
        if sent.starts_at < alert.starts_at or sent.suppressed != alert.suppressed:
            alert = replace(alert, starts_at=min(alert.starts_at, sent.starts_at), suppressed=sent.suppressed)
        found[local.key] = Sighting(alert, min(known.fired_at or now, sent.starts_at))

    def _localise(self, sent: Alert) -> Alert | None:
        known = self._local.get(sent.key)
        if sent.key not in self._local or (known and known.starts_at != sent.starts_at):
            labels = self._local_labels(sent) if self._chosen(sent.labels) else None
            labels = known.labels if known else labels
            self._local[sent.key] = None if labels is None else replace(sent, labels=labels)
        local = self._local[sent.key]
        if local and local.key in self._evaluated:
            self._confirmed.add(sent.key)
        return local

    def _local_labels(self, sent: Alert) -> Mapping[str, str] | None:
        """Without what Prometheus adds on the way out. None for an alert from another Prometheus."""
        labels = sent.labels
        external = {name: v for name, v in self._external.items() if not _REPLICA_LABEL.fullmatch(name)}
        differing = {name for name, value in external.items() if labels.get(name, value) != value}
        for shape in sorted(self._shapes.get(sent.name, ()), key=len, reverse=True):
            # A series' own label wins over an external one of the same name.
            if differing <= shape <= labels.keys():
                candidate = Alert({name: labels[name] for name in shape}, sent.starts_at)
                if candidate.key in self._evaluated:
                    return candidate.labels
        if differing:
            return None
        return {name: value for name, value in labels.items() if name not in self._external}

    def _chosen(self, labels: Mapping[str, str]) -> bool:
        return OWN_LABEL not in labels and all(matcher.matches(labels) for matcher in self._matchers)
