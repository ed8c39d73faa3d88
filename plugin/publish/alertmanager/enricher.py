"""Adds our annotations to the alerts of one Alertmanager replica, by posting them again.

Prometheus keeps sending straight to Alertmanager, so nothing here can lose or delay a page. Its next
send erases our annotations, and they are posted anew. The one hazard is posting an alert that has just
resolved, which would notify again: hence the read before each post, the cap, and the rule on flapping.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager, HeldAlert
from plugin.publish.metrics import Metrics

log = logging.getLogger(__name__)

Annotate = Callable[[Alert], Mapping[str, str] | None]
"""Our annotations for an alert; None when it has no analysis or is known to have resolved."""

# An alert that began this often within the window is flapping.
FLAPS, FLAP_WINDOW = 3, 1800.0
# It is left alone, but for the first part of a life that is long enough to be foreseen: the third fault
# in half an hour wants its cause too, and the hazard lies only at a life's end.
_SAFE_SHARE, _SHORTEST_LIFE = 0.5, 10.0
# It has stopped flapping once it has lasted this many such lives, and this many seconds.
_OUTLIVED, _SHORTEST_CALM = 3.0, 120.0
CAP_WINDOW = 3600.0
# Small batches keep the time between the read and the post short. In a storm each read makes
# Alertmanager go through every alert, so there the batches must be few.
_BATCH, _STORM_BATCH = 50, 1000
_CAUSE = "foreshock_cause"
# A read older than this, for each storm batch that it lists, is too stale to post from.
_FRESH_READ = 1.0
# An alert this close to its end is no longer being resent.
_EXPIRING = 2.0
# In a storm, go back to listing this often, so that new alerts are not kept waiting.
_ROUND_SECONDS = 5.0


@dataclass
class _Record:
    seen: float = 0.0
    starts: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS))
    lives: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS - 1))
    """For how long it fired, the last times before this one."""
    posts: deque[float] = field(default_factory=deque)
    enriched: bool = False
    left_alone: bool = False
    would_post: str = ""

    def is_about_to_flap(self, now: float) -> bool:
        if len(self.starts) < FLAPS or now - self.starts[0] >= FLAP_WINDOW:
            return False
        life, age = min(self.lives), now - self.starts[-1]
        if age > max(_OUTLIVED * life, _SHORTEST_CALM):
            return False
        return life < _SHORTEST_LIFE or age > _SAFE_SHARE * life


class Enricher:
    def __init__(
        self,
        replica: Alertmanager,
        annotate: Annotate,
        metrics: Metrics,
        *,
        max_reposts: int,
        dry_run: bool,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._replica, self._annotate, self._metrics = replica, annotate, metrics
        self._max_reposts, self._dry_run, self._clock = max_reposts, dry_run, clock
        self._records: dict[str, _Record] = {}
        self._present: frozenset[str] = frozenset()

    def enrich(self, listed: Sequence[HeldAlert]) -> None:
        """One round over everything that the replica holds. Raises ServerError."""
        began = self._clock()
        self._remember(listed, began)
        due = [held.alert for held in listed if self._wanted(held.alert, began)]
        # First notifications come first, and alerts of one name share a narrow filter.
        due.sort(key=lambda alert: (self._records[alert.key].enriched, alert.name, alert.starts_at))
        if self._dry_run:
            self._pretend(due)
            return
        # An alert that has a cause, if an older one, can wait: a storm would else be posted without end.
        outdated = [alert for alert in due if _CAUSE in alert.annotations]
        due = [alert for alert in due if _CAUSE not in alert.annotations] + outdated[:_BATCH]
        size = _STORM_BATCH if len(due) > _STORM_BATCH / 2 else _BATCH
        for first in range(0, len(due), size):
            if first == 0 or self._clock() - began < _ROUND_SECONDS:
                self._post(due[first : first + size])

    def _remember(self, listed: Sequence[HeldAlert], now: float) -> None:
        for held in listed:
            record = self._records.setdefault(held.alert.key, _Record())
            # Twin Prometheus servers differ in startsAt, so only a return after absence is a new start.
            if held.alert.key not in self._present:
                if record.starts:
                    record.lives.append(record.seen - record.starts[-1])
                record.starts.append(now)
                record.posts.clear()
                record.enriched = record.left_alone = False
                record.would_post = ""
            record.seen = now
            while record.posts and now - record.posts[0] > CAP_WINDOW:
                record.posts.popleft()
        self._present = frozenset(held.alert.key for held in listed)
        self._records = {key: one for key, one in self._records.items() if now - one.seen <= CAP_WINDOW}

    def _wanted(self, alert: Alert, now: float) -> dict[str, str] | None:
        """All the annotations that the alert should have, if it is to be posted now."""
        if alert.suppressed or (alert.ends_at or 0.0) - now < _EXPIRING:
            return None
        ours = self._annotate(alert)
        if not ours or ours.items() <= alert.annotations.items():
            return None
        record = self._records[alert.key]
        flapping = record.is_about_to_flap(now)
        if flapping or len(record.posts) >= self._max_reposts:
            if not record.left_alone:
                self._metrics.enrichments.labels("flapping" if flapping else "capped").inc()
            record.left_alone = True
            return None
        return {**alert.annotations, **ours}

    def _post(self, batch: Sequence[Alert]) -> None:
        keys = {alert.key for alert in batch}
        asked = self._clock()
        fresh = self._replica.alerts(like=batch)
        now = self._clock()
        if now - asked > _FRESH_READ * max(1, len(fresh) / _STORM_BATCH):
            self._metrics.enrichments.labels("stale").inc(len(batch))
            return
        posted = [
            held.with_annotations(annotations)
            for held in fresh
            if held.alert.key in keys and (annotations := self._wanted(held.alert, now))
        ]
        if not posted:
            return
        for held in posted:
            # Counted before the attempt: a post that times out may still have arrived.
            self._records[held.alert.key].posts.append(now)
        self._replica.post(posted)
        self._read_back([held.alert for held in posted])

    def _read_back(self, posted: Sequence[Alert]) -> None:
        held_now = {held.alert.key: held.alert.annotations for held in self._replica.alerts(like=posted)}
        for alert in posted:
            record, stuck = self._records[alert.key], held_now.get(alert.key) == alert.annotations
            self._metrics.enrichments.labels("posted" if stuck else "overwritten").inc()
            if stuck and not record.enriched:
                record.enriched = True
                self._metrics.enrichment_delay.observe(max(self._clock() - alert.starts_at, 0.0))
                log.debug("Enriched %s on %s", alert.name, self._replica.endpoint.url)

    def _pretend(self, batch: Sequence[Alert]) -> None:
        for alert in batch:
            record, cause = self._records[alert.key], (self._annotate(alert) or {}).get(_CAUSE, "")
            if record.would_post != cause:
                record.would_post = cause
                self._metrics.enrichments.labels("dry_run").inc()
                log.info("Dry run: %s would say: %s", alert.name, cause)
