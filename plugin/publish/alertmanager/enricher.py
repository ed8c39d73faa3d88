"""Adds our annotations to the alerts of one Alertmanager replica, by posting them again.

Prometheus keeps sending straight to Alertmanager, so nothing here can lose or delay a page. Its next
send erases our annotations, and they are posted anew. The one hazard is posting an alert that has just
resolved, which would notify again: hence the read before each post, the cap, and the rule on flapping.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.alert import Alert
from connectors.alertmanager import Alertmanager
from plugin.publish.alertmanager.annotations import CAUSE
from plugin.publish.metrics import Metrics

log = logging.getLogger(__name__)

Annotate = Callable[[Alert], Mapping[str, str]]
"""Our annotations for an alert; none when it has no analysis or is known to have resolved."""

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
# A read older than this, for each storm batch that it lists, is too stale to post from.
_FRESH_READ = 1.0
# An alert this close to its end is no longer being resent.
_EXPIRING = 2.0
# In a storm, go back to listing this often, so that new alerts are not kept waiting.
_ROUND_SECONDS = 5.0


@dataclass
class _AlertHistory:
    """When one alert fired and was posted, as far as one replica shows."""

    starts: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS))
    lives: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS - 1))
    """For how long it fired, the last times before this one."""
    posts: list[float] = field(default_factory=list)
    gone_at: float = 0.0
    enriched: bool = False
    left_alone: bool = False
    would_post: str = ""

    def is_about_to_flap(self, now: float) -> bool:
        """Whether the alert flaps and may resolve at any moment, so that posting it could page again."""
        if len(self.starts) < FLAPS or now - self.starts[0] >= FLAP_WINDOW:
            return False
        life, age = min(self.lives), now - self.starts[-1]
        if age > max(_OUTLIVED * life, _SHORTEST_CALM):
            return False
        return life < _SHORTEST_LIFE or age > _SAFE_SHARE * life


class Enricher:
    """Posts the alerts of one replica again with our annotations, whenever they lack them."""

    def __init__(
        self,
        replica: Alertmanager,
        annotate: Annotate,
        metrics: Metrics,
        *,
        max_reposts: int,
        dry_run: bool,
        on_enriched: Callable[[Alert], None] = lambda _: None,
        on_flapping: Callable[[Alert], None] = lambda _: None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`on_enriched` and `on_flapping` are called once each time that an alert fires."""
        self._replica, self._annotate, self._metrics = replica, annotate, metrics
        self._max_reposts, self._dry_run, self._clock = max_reposts, dry_run, clock
        self._on_enriched, self._on_flapping = on_enriched, on_flapping
        self._records: dict[str, _AlertHistory] = {}
        self._present: frozenset[str] = frozenset()

    def enrich(self, listed: Sequence[Alert]) -> bool:
        """Posts those of the listed alerts that are due, and returns whether any was. Raises ServerError."""
        began = self._clock()
        self._remember(listed, began)
        due = [alert for alert in listed if self._wanted(alert, began)]
        # First notifications come first, and alerts of one name share a narrow filter.
        due.sort(key=lambda alert: (self._records[alert.key].enriched, alert.name, alert.starts_at))
        if self._dry_run:
            self._pretend(due)
            return False
        # An alert that has a cause, if an older one, can wait: a storm would else be posted without end.
        outdated = [alert for alert in due if CAUSE in alert.annotations]
        due = [alert for alert in due if CAUSE not in alert.annotations] + outdated[:_BATCH]
        size = _STORM_BATCH if len(due) > _STORM_BATCH / 2 else _BATCH
        for first in range(0, len(due), size):
            if first == 0 or self._clock() - began < _ROUND_SECONDS:
                self._post(due[first : first + size])
        return bool(due)

    def restore(self, lost: Sequence[Alert]) -> bool:
        """Posts the alerts that a replica lost when it restarted, with their cause; whether there were any.

        Prometheus will send them again within a minute. They are then older than any group_wait, so a
        repeated page would leave at once, before a cause could be added. Raises ServerError.
        """
        now = self._clock()
        wanted = [
            replace(alert, annotations={**alert.annotations, **ours})
            for alert in lost
            if _may_post(alert, now) and (ours := self._annotate(alert))
        ]
        if self._dry_run or not wanted:
            return False
        held = {alert.key for alert in self._replica.alerts()}
        if missing := [alert for alert in wanted if alert.key not in held]:
            self._replica.post(missing)
            self._metrics.enrichments.labels("restored").inc(len(missing))
        return bool(missing)

    def _remember(self, listed: Sequence[Alert], now: float) -> None:
        # The two servers of an HA pair differ in startsAt, so only a return after absence is a new start.
        before, self._present = self._present, frozenset(alert.key for alert in listed)
        for key in before - self._present:
            record = self._records[key]
            record.lives.append(now - record.starts[-1])
            record.gone_at = now
        for key in self._present - before:
            known = self._records.get(key, _AlertHistory())
            self._records[key] = _AlertHistory(known.starts, known.lives)
            known.starts.append(now)
        for key in self._records.keys() - self._present:
            if now - self._records[key].gone_at > FLAP_WINDOW:
                del self._records[key]

    def _wanted(self, alert: Alert, now: float) -> dict[str, str] | None:
        """All the annotations that the alert should have, if it is to be posted now."""
        ours = self._annotate(alert) if _may_post(alert, now) else None
        if not ours or ours.items() <= alert.annotations.items():
            return None
        record = self._records[alert.key]
        while record.posts and now - record.posts[0] > CAP_WINDOW:
            record.posts.pop(0)
        flapping = record.is_about_to_flap(now)
        if not flapping and len(record.posts) < self._max_reposts:
            return {**alert.annotations, **ours}
        if not record.left_alone:
            record.left_alone = True
            self._metrics.enrichments.labels("flapping" if flapping else "capped").inc()
            if flapping:
                self._on_flapping(alert)
        return None

    def _post(self, batch: Sequence[Alert]) -> None:
        keys = {alert.key for alert in batch}
        asked = self._clock()
        fresh = self._replica.alerts(like=batch)
        now = self._clock()
        if now - asked > _FRESH_READ * max(1, len(fresh) / _STORM_BATCH):
            self._metrics.enrichments.labels("stale").inc(len(batch))
            return
        posted = [
            replace(alert, annotations=annotations)
            for alert in fresh
            if alert.key in keys and (annotations := self._wanted(alert, now))
        ]
        if not posted:
            return
        for alert in posted:
            # Counted before the attempt: a post that times out may still have arrived.
            self._records[alert.key].posts.append(now)
        self._replica.post(posted)
        self._read_back(posted)

    def _read_back(self, posted: Sequence[Alert]) -> None:
        """Lists the posted alerts again, and counts whether each kept our annotations."""
        held_now = {held.key: held.annotations for held in self._replica.alerts(like=posted)}
        for alert in posted:
            record, stuck = self._records[alert.key], held_now.get(alert.key) == alert.annotations
            self._metrics.enrichments.labels("posted" if stuck else "overwritten").inc()
            if stuck and not record.enriched:
                record.enriched = True
                self._metrics.enrichment_delay.observe(max(self._clock() - alert.starts_at, 0.0))
                self._on_enriched(alert)
                log.debug("Enriched %s on %s", alert.name, self._replica.endpoint.url)

    def _pretend(self, batch: Sequence[Alert]) -> None:
        for alert in batch:
            record, cause = self._records[alert.key], self._annotate(alert).get(CAUSE, "")
            if record.would_post != cause:
                record.would_post = cause
                self._metrics.enrichments.labels("dry_run").inc()
                log.info("Dry run: %s would say: %s", alert.name, cause)


def _may_post(alert: Alert, now: float) -> bool:
    return not alert.suppressed and (alert.ends_at or 0.0) - now >= _EXPIRING
