"""One list of the active alerts, out of what Prometheus, each Alertmanager replica and webhooks report."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from connectors.alert import Alert
from connectors.external_labels import shared_by_replicas, without_external
from connectors.promql import parse_matchers

OWN_LABEL = "foreshock"
"""Alerts that carry it are ours, or about us, and are never analysed."""
MAX_PUSHED = 20_000
MAX_PUSHED_CHARACTERS = 32 * 2**20
"""In the labels, annotations and links of all pushed alerts together: one webhook of the largest size."""
# As long as Alertmanager keeps an alert that Prometheus has stopped sending.
_STALE_AFTER = 240.0
# A change reaches Alertmanager within this time. A resolved alert that is there later was sent by the other
# server of an HA pair.
_IN_FLIGHT = 2.0
# What Prometheus said longer ago than this does not show that an alert still fires.
_FRESH = 6.0
# A resolved webhook may never come.
_PUSH_LIFETIME = 86_400.0
_NEVER = (math.inf, -math.inf)


class _Firing(NamedTuple):
    """An alert that our Prometheus fires. Its API tells when that became pending, but not when it fired."""

    seen_at: float
    fired_at: float


class _Reported(NamedTuple):
    """What the sources together say of one alert."""

    alert: Alert
    starts_at: float
    fired_at: float | None = None
    suppressed: bool = False


class ActiveAlerts:
    """Thread-safe. A source that stops answering keeps its last word, until that would have expired.

    An alert *as sent* has the labels that Alertmanager knows it by. Its *local* labels are those that
    Prometheus knows it by: without the external ones, and before relabelling.
    """

    def __init__(self, matchers: Iterable[str]) -> None:
        self._matchers = [matcher for text in matchers for matcher in parse_matchers(text)]
        self._lock = threading.Lock()
        self._external: Mapping[str, str] = {}
        self._evaluated: dict[str, Alert] = {}
        self._evaluated_at = 0.0
        self._counted: set[str] = set()
        """The keys in `_evaluated` that meet the matchers."""
        self._firing: dict[str, _Firing] = {}
        self._label_names: dict[str, set[frozenset[str]]] = {}
        """For each alert's name, the sets of label names that Prometheus has it with."""
        self._replicas: dict[str, Sequence[Alert]] = {}
        self._has_replicas = False
        self._pushed: dict[str, tuple[float, Alert]] = {}
        self._resolved_by_push: dict[str, float] = {}
        self._local: dict[str, Alert | None] = {}
        """For each key of an alert as it was sent: the alert under its local labels, or None to ignore it."""
        self._confirmed: set[str] = set()
        """The keys in `_local` that Prometheus was seen to evaluate. The others are guesses."""
        self._just_resolved: dict[str, float] = {}
        """When our Prometheus was first seen without each alert that it had been firing."""
        self._current: dict[str, Alert] = {}
        self._current_holds = _NEVER
        """The times between which `_current` stays as it is, unless a source has news."""
        self._once_suppressed: set[str] = set()

    def from_prometheus(self, alerts: Iterable[Alert], external: Mapping[str, str], now: float) -> bool:
        """Whether anything has changed."""
        evaluated = {alert.key: alert for alert in alerts}
        with self._lock:
            if now - self._evaluated_at >= _STALE_AFTER:
                self._current_holds = _NEVER
            self._evaluated_at = now
            # One refused request looks like a server without external labels.
            external = external or self._external
            if evaluated == self._evaluated and external == self._external:
                return False
            self._current_holds = _NEVER
            self._follow_firing(evaluated, now)
            if external != self._external:
                self._confirmed.clear()
                self._evaluated, self._counted = {}, set()
            new = evaluated.keys() - self._evaluated.keys()
            if new or external != self._external:
                self._local = {key: local for key, local in self._local.items() if key in self._confirmed}
            self._counted &= evaluated.keys()
            self._counted |= {key for key in new if self._counts({**external, **evaluated[key].labels})}
            self._label_names = defaultdict(set)
            for alert in evaluated.values():
                self._label_names[alert.name].add(frozenset(alert.labels))
            self._evaluated, self._external = evaluated, external
            return True

    def from_replica(self, url: str, alerts: Sequence[Alert]) -> bool:
        """Whether alerts have come or gone."""
        with self._lock:
            before, self._replicas[url] = self._replicas.get(url, []), alerts
            if (changed := before != alerts) or not self._has_replicas:
                self._has_replicas, self._current_holds = True, _NEVER
        return changed and {alert.key for alert in before} != {alert.key for alert in alerts}

    def from_webhook(self, alerts: Sequence[Alert], now: float) -> bool:
        """False when there is no room for them."""
        with self._lock:
            held = {key: alert for key, (_, alert) in self._pushed.items()}
            held |= {alert.key: alert for alert in alerts if alert.firing}
            if len(held) > MAX_PUSHED or sum(alert.size for alert in held.values()) > MAX_PUSHED_CHARACTERS:
                return False
            self._current_holds = _NEVER
            for alert in alerts:
                if alert.firing:
                    self._pushed[alert.key] = (now, replace(alert, starts_at=min(alert.starts_at, now)))
                elif alert.key in self._pushed and alert.starts_at >= self._pushed[alert.key][1].starts_at:
                    del self._pushed[alert.key]
                    self._resolved_by_push[(self._localise(alert) or alert).key] = now
            return True

    def still_firing(self, sent: Alert, now: float) -> str | None:
        """The local key of an alert in Alertmanager, unless it is ignored or has just resolved."""
        with self._lock:
            local = self._localise(sent)
            if local is None:
                return None
            return None if now - self._just_resolved.get(local.key, 0.0) < _IN_FLIGHT else local.key

    def fires_in_prometheus(self, sent: Alert, now: float) -> bool:
        """Whether our Prometheus has said a moment ago that this alert fires."""
        key = self.still_firing(sent, now)
        with self._lock:
            return key in self._firing and now - self._evaluated_at < _FRESH

    def is_in_alertmanager(self, key: str) -> bool:
        """Whether some replica holds the alert with that local key."""
        with self._lock:
            held = (self._localise(sent) for alerts in self._replicas.values() for sent in alerts)
            return any(local and local.key == key for local in held)

    def was_suppressed(self, key: str) -> bool:
        """Whether that active alert has been silenced or inhibited since it began."""
        return key in self._once_suppressed

    def was_resolved_by_push(self, key: str) -> bool:
        return key in self._resolved_by_push

    def current(self, now: float) -> dict[str, Alert]:
        """By local key. Each starts at the earliest time that any source gave."""
        with self._lock:
            if self._current_holds[0] <= now < self._current_holds[1]:
                return self._current
            self._forget_expired(now)
            counted = self._counted if now - self._evaluated_at < _STALE_AFTER else ()
            found = {key: _Reported(self._evaluated[key], self._evaluated[key].starts_at) for key in counted}
            held = [alert for alerts in self._replicas.values() for alert in alerts]
            for sent in held:
                self._merge(found, sent, now)
            self._merge_unheld(found, now)
            self._merge_pushed(found, now)
            in_use = {alert.key for alert in held} | self._pushed.keys()
            self._local = {key: local for key, local in self._local.items() if key in in_use}
            self._confirmed &= in_use
            self._current = {key: self._as_alert(key, reported) for key, reported in found.items()}
            suppressed = {key for key, reported in found.items() if reported.suppressed}
            self._once_suppressed = (self._once_suppressed & found.keys()) | suppressed
            self._current_holds = now, self._unchanged_until(held, now)
            return self._current

    def _unchanged_until(self, held: Sequence[Alert], now: float) -> float:
        """When time alone may next change the list: an alert expires, or Prometheus's word gets stale."""
        is_new = any(now - firing.seen_at < _IN_FLIGHT for firing in self._firing.values())
        is_ahead = any(alert.starts_at > now for alert in (*held, *self._evaluated.values()))
        if is_new or is_ahead or self._pushed or self._resolved_by_push:
            return now
        return min([self._evaluated_at + _STALE_AFTER, *(alert.ends_at for alert in held if alert.ends_at)])

    def _follow_firing(self, evaluated: Mapping[str, Alert], now: float) -> None:
        firing = {
            key: self._firing.get(key) or _Firing(now, now if key in self._evaluated else alert.starts_at)
            for key, alert in evaluated.items()
            if alert.firing
        }
        self._just_resolved = {key: at for key, at in self._just_resolved.items() if now - at < _IN_FLIGHT}
        self._just_resolved |= dict.fromkeys(self._firing.keys() - firing.keys(), now)
        self._firing = firing

    def _forget_expired(self, now: float) -> None:
        self._replicas = {
            url: live
            for url, alerts in self._replicas.items()
            if (live := [alert for alert in alerts if (alert.ends_at or now) >= now])
        }
        self._resolved_by_push = {
            k: at for k, at in self._resolved_by_push.items() if now - at < _STALE_AFTER
        }

    def _as_alert(self, key: str, reported: _Reported) -> Alert:
        """The same object as last time if nothing has changed, which saves copying thousands."""
        alert, starts_at, fired_at, suppressed = reported
        last = self._current.get(key)
        if last and (last.starts_at, last.fired_at, last.suppressed) == (starts_at, fired_at, suppressed):
            return last
        return replace(
            alert,
            state="pending" if fired_at is None else "firing",
            starts_at=starts_at,
            fired_at=fired_at,
            suppressed=suppressed,
        )

    def _merge_unheld(self, found: dict[str, _Reported], now: float) -> None:
        """Alerts that fire in Prometheus alone. A new one waits a moment, as it may prove to be silenced."""
        for key in found.keys() & self._firing.keys():
            firing = self._firing[key]
            if found[key].fired_at is None and not (self._has_replicas and now - firing.seen_at < _IN_FLIGHT):
                found[key] = found[key]._replace(fired_at=min(firing.fired_at, now))

    def _merge_pushed(self, found: dict[str, _Reported], now: float) -> None:
        polled = {key for key, reported in found.items() if reported.fired_at is not None}
        for key, (received, sent) in list(self._pushed.items()):
            local = self._localise(sent)
            # Once a poll has seen the alert, polling also tells when it ends.
            if local is None or local.key in polled or now - received > _PUSH_LIFETIME:
                del self._pushed[key]
            else:
                self._merge(found, sent, now)

    def _merge(self, found: dict[str, _Reported], sent: Alert, now: float) -> None:
        if local := self._localise(sent):
            known = found.get(local.key) or _Reported(local, sent.starts_at)
            starts_at, fired_at = (
                min(known.starts_at, sent.starts_at),
                min(known.fired_at or now, sent.starts_at),
            )
            found[local.key] = _Reported(known.alert, starts_at, fired_at, sent.suppressed)

    def _localise(self, sent: Alert) -> Alert | None:
        if sent.key not in self._local:
            labels = self._local_labels(sent) if self._counts(sent.labels) else None
            self._local[sent.key] = None if labels is None else replace(sent, labels=labels)
        local = self._local[sent.key]
        if local and local.key in self._evaluated:
            self._confirmed.add(sent.key)
        return local

    def _local_labels(self, sent: Alert) -> Mapping[str, str] | None:
        """Without what Prometheus adds on the way out. None for an alert from another Prometheus."""
        labels, shared = sent.labels, shared_by_replicas(self._external)
        differing = {name for name, value in shared.items() if labels.get(name, value) != value}
        for names in sorted(self._label_names.get(sent.name, ()), key=len, reverse=True):
            # A series' own label wins over an external one of the same name.
            if differing <= names <= labels.keys():
                candidate = Alert({name: labels[name] for name in names}, sent.starts_at)
                if candidate.key in self._evaluated:
                    return candidate.labels
        return None if differing else without_external(labels, self._external)

    def _counts(self, labels: Mapping[str, str]) -> bool:
        return OWN_LABEL not in labels and all(matcher.matches(labels) for matcher in self._matchers)
