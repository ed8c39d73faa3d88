"""Keeps regions in Grafana as their owners want them, through outages and restarts.

Grafana has no idempotency key, and a tag for each incident would make its clean-up crawl. So each
annotation ends with a mark, an HTML comment, and every round of writes begins with a search for the marks.
"""

import hashlib
import html
import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, field_validator

from connectors.grafana import Annotation, Grafana
from plugin.publish.grafana.incident_view import plain
from plugin.store.database import Store, StoreError
from plugin.store.documents import parse_or_skip
from plugin.workflows.analyze.report import Record

log = logging.getLogger(__name__)

TAG = "foreshock"
# A write that was given up on can land late, behind the search. A last search this much later removes it.
CONFIRM_SECONDS = 120.0
# So long are regions kept for a Grafana that is down, and one that a person deleted is not brought back.
REMEMBER_SECONDS = 7 * 86_400.0
_KIND = "annotations"
# Escaped, these stay well within the 64 KB that Grafana on MySQL keeps.
_MOST_LINES, _LONGEST_LINE = 20, 300


class Region(Record):
    start: float
    end: float
    lines: tuple[str, ...]
    """Plain text, which is escaped here. The first line is the heading."""
    link: str = ""
    link_text: str = "Open the incident"
    tags: tuple[str, ...] = ()
    """Fixed words, beside `foreshock`."""

    @field_validator("lines")
    @classmethod
    def _as_plain(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(plain(line, _LONGEST_LINE) for line in lines[:_MOST_LINES]) or ("Foreshock",)


class _WantedRegions(Record):
    """The regions that Grafana should have for one key, as they are stored."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    regions: tuple[Region, ...]
    span: tuple[float, float]
    """Covers every region that the key ever had, so that a search finds them all."""
    changed_at: float
    confirmed: bool = False
    restored_for: float = 0.0
    """The creation time of the newer dashboard for which they were last written again."""

    def as_confirmed(self) -> Self:
        """Returns it as found in Grafana by the last search, after which it is left alone."""
        return self.model_copy(update={"confirmed": True})

    def as_lost(self, dashboard_created: float) -> Self:
        """Returns it as due to be written again, to a Grafana that has lost its database."""
        return self.model_copy(update={"confirmed": False, "restored_for": dashboard_created})


class AnnotationPublisher:
    """Keeps the regions that are wanted, and writes them to Grafana.

    `put` may be called from any thread and never waits for Grafana; one task calls `sync`.
    """

    def __init__(
        self,
        grafana: Grafana,
        store: Store,
        dashboard_uid: str,
        *,
        dry_run: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._grafana, self._store, self._dashboard_uid = grafana, store, dashboard_uid
        self._dry_run, self._clock = dry_run, clock
        self._lock = threading.Lock()
        self._wanted = {} if dry_run else _stored(store)
        self._sent: dict[str, tuple[_WantedRegions, float]] = {}
        self._tried: dict[str, float] = {}
        self._dashboard_missing = False

    def reload(self, leading: bool) -> None:
        """Takes up where another instance left off, or leaves everything to it. Raises StoreError."""
        wanted = _stored(self._store) if leading else {}
        with self._lock:
            self._wanted, self._sent, self._tried = wanted, {}, {}

    def put(self, key: str, regions: Sequence[Region]) -> None:
        """Makes these the key's regions: the nth replaces the nth before it, and any beyond are deleted.

        The key must be the same after a restart. The same regions again cost nothing, so round the end of
        one that is still growing.
        """
        with self._lock:
            before = self._wanted.get(key)
            if tuple(regions) == (before.regions if before else ()):
                return
            times = [at for region in regions for at in (region.start, region.end)]
            times += before.span if before else ()
            span = (min(times), max(times))
            self._keep(key, _WantedRegions(regions=tuple(regions), span=span, changed_at=self._clock()))
        if self._dry_run and not before:
            log.info("Dry run: would annotate %s with %r.", self._grafana.endpoint, regions[0].lines[0])

    def backlog(self) -> int:
        """Returns the number of keys whose regions Grafana may not have yet."""
        with self._lock:
            return sum(self._is_unsent(key, wanted) for key, wanted in self._wanted.items())

    def sync(self) -> None:
        """Writes the regions that are due. Raises ServerError, and carries on from there at the next call."""
        self._forget_old()
        for key, wanted in self._due():
            # Whatever Grafana refuses goes to the back, and so holds up nothing else.
            self._tried[key] = self._clock()
            confirming = key in self._sent and self._sent[key][0] is wanted
            self._write(key, wanted, create=not confirming)
            with self._lock:
                self._sent[key] = (wanted, self._clock())
                if confirming and self._wanted.get(key) is wanted:
                    self._keep(key, wanted.as_confirmed())

    def dashboard(self) -> str:
        """The uid of the dashboard to annotate; empty for the whole organisation. Raises ServerError."""
        uid = self._dashboard_uid
        created = self._grafana.dashboard_created(uid) if uid else 0.0
        missing = created is None
        self._restore_older_than(created or 0.0)
        if missing and not self._dashboard_missing:
            log.warning("%s", missing_dashboard_note(self._grafana, uid))
        self._dashboard_missing = missing
        return "" if missing else uid

    def _restore_older_than(self, created: float) -> None:
        """Has the regions that are older than the dashboard written again: Grafana has lost its database."""
        with self._lock:
            for key, wanted in list(self._wanted.items()):
                if max(wanted.changed_at, wanted.restored_for) < created and not self._is_unsent(key, wanted):
                    self._keep(key, wanted.as_lost(created))

    def _is_unsent(self, key: str, wanted: _WantedRegions) -> bool:
        return not (self._dry_run or wanted.confirmed or self._sent.get(key, (None,))[0] is wanted)

    def _due(self) -> list[tuple[str, _WantedRegions]]:
        confirm_before = self._clock() - CONFIRM_SECONDS
        with self._lock:
            due = [
                (key, wanted)
                for key, wanted in self._wanted.items()
                if self._is_unsent(key, wanted)
                or (not wanted.confirmed and key in self._sent and self._sent[key][1] <= confirm_before)
            ]
        return sorted(due, key=lambda item: (self._tried.get(item[0], 0.0), -item[1].changed_at))

    def _write(self, key: str, wanted: _WantedRegions, *, create: bool) -> None:
        mark = f"<!-- {TAG} {hashlib.sha256(key.encode(errors='replace')).hexdigest()[:16]} "
        found = self._grafana.find([TAG], wanted.span[0] - 1, wanted.span[1] + 1)
        surplus = sorted((one for one in found if mark in one.text), key=lambda one: one.id)
        dashboard: str | None = None
        for place, region in enumerate(wanted.regions):
            own_mark = f"{mark}{place} -->"
            start, end = sorted(round(at * 1000) / 1000 for at in (region.start, region.end))
            text, tags = _as_html(region) + own_mark, (TAG, *region.tags)
            if held := next((one for one in surplus if own_mark in one.text), None):
                surplus.remove(held)
                # Tags that a person added are kept.
                tags = tuple(dict.fromkeys((*held.tags, *tags)))
                if (updated := replace(held, start=start, end=end, text=text, tags=tags)) != held:
                    self._grafana.update(updated)
            elif create:
                dashboard = self.dashboard() if dashboard is None else dashboard
                self._grafana.create(Annotation(start, end, text, tags, dashboard))
        for annotation in surplus:
            self._grafana.delete(annotation.id)

    def _keep(self, key: str, wanted: _WantedRegions) -> None:
        self._wanted[key] = wanted
        if not self._dry_run:
            try:
                self._store.put(_KIND, key, wanted.model_dump_json())
            except StoreError as error:
                # A full disk must not keep the annotation from Grafana.
                log.debug("%s", error)

    def _forget_old(self) -> None:
        before = self._clock() - REMEMBER_SECONDS
        with self._lock:
            for key, wanted in list(self._wanted.items()):
                if wanted.changed_at < before:
                    with suppress(StoreError):
                        self._store.delete(_KIND, key)
                    for known in (self._wanted, self._sent, self._tried):
                        known.pop(key, None)


def missing_dashboard_note(grafana: Grafana, uid: str) -> str:
    return (
        f"{grafana.endpoint} shows this account no dashboard {uid}, so annotations are organisation-wide; "
        "add ours with `foreshock dashboards`, or set grafana.dashboard_uid."
    )


def _stored(store: Store) -> dict[str, _WantedRegions]:
    return {
        key: wanted
        for key, body in store.all(_KIND).items()
        if (wanted := parse_or_skip(_WantedRegions, body, f"The stored annotation of {key}"))
    }


def _as_html(region: Region) -> str:
    heading, *rest = map(html.escape, region.lines)
    if region.link.startswith(("http://", "https://")):
        rest.append(
            f'<a href="{html.escape(region.link)}" target="_blank">{html.escape(region.link_text)}</a>'
        )
    return "<br>".join([f"<b>{heading}</b>", *rest])
