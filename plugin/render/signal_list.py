"""The list of signals with their meanings, for people and for programs."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass

from connectors.frame import Signal
from connectors.meaning import Meaning
from connectors.promql import Matcher
from plugin.catalog.names import histogram_of
from plugin.signals.observation import Observation
from plugin.system.model import Edge
from plugin.wording.counts import counted

_WORSE = {1: "up", -1: "down", 0: "either"}
_BAD_WHEN = {1: "worse when it rises", -1: "worse when it falls", 0: ""}
_ORDER = ("outage", "errors", "latency", "saturation", "traffic", "change", "unknown", "bookkeeping")


@dataclass(frozen=True)
class Listing:
    signals: Sequence[Signal]
    map: Sequence[Edge]
    is_whole: bool
    """True without --match. The text then counts bookkeeping signals instead of listing them."""


def listing_of(observation: Observation, matchers: Sequence[Matcher] = ()) -> Listing:
    """The matching signals by component and kind, and the part of the map that touches them."""
    signals = sorted(
        (signal for signal in observation.frame.signals if _matches(signal, matchers)),
        key=lambda s: (s.component, _ORDER.index(s.meaning.kind), s.meaning.topic, s.meaning.name, s.id),
    )
    shown = {signal.component for signal in signals}
    edges = [e for e in observation.system.map if not matchers or not shown.isdisjoint((e.source, e.target))]
    return Listing(signals, edges, not matchers)


def _matches(signal: Signal, matchers: Sequence[Matcher]) -> bool:
    names = {signal.name, histogram_of(signal.name), signal.id} if matchers else {""}
    return any(all(m.matches({**signal.labels, "__name__": name}) for m in matchers) for name in names)


def render_json(listing: Listing) -> str:
    signals = [
        {
            "id": signal.id,
            "component": signal.component,
            "kind": signal.meaning.kind,
            "worse": _WORSE[signal.meaning.worse],
            "unit": signal.meaning.unit,
            "name": signal.meaning.name,
            "source": signal.meaning.source,
            "topic": signal.meaning.topic,
            "limit": signal.meaning.limit,
            "reporter": signal.meaning.reporter,
        }
        for signal in listing.signals
    ]
    edges = [{"from": edge.source, "to": edge.target, "kind": edge.kind} for edge in listing.map]
    return json.dumps({"schema": 1, "signals": signals, "map": edges}, indent=2, allow_nan=False)


def render_text(listing: Listing) -> str:
    components = {signal.component for signal in listing.signals}
    lines = [f"{counted(len(listing.signals), 'signal')} of {counted(len(components), 'component')}"]
    for component, grouped in itertools.groupby(listing.signals, key=lambda signal: signal.component):
        own = list(grouped)
        shown = [s for s in own if not listing.is_whole or s.meaning.kind != "bookkeeping"]
        lines += ["", component]
        for heading, alike in itertools.groupby(shown, key=lambda signal: _heading(signal.meaning)):
            lines += [f"  {heading}", *(f"    {signal.id}" for signal in alike)]
        if hidden := len(own) - len(shown):
            lines.append(f"  bookkeeping: {counted(hidden, 'signal')}, not analysed (list them with --match)")
    if listing.map:
        lines += ["", "Map", *(f"  {e.source} {e.kind.replace('_', ' ')} {e.target}" for e in listing.map)]
    return "\n".join(lines)


def _heading(meaning: Meaning) -> str:
    what = f"{meaning.kind} ({meaning.topic})" if meaning.topic else meaning.kind
    details = (
        meaning.name + (f" in {meaning.unit}" if meaning.unit not in ("", "per second") else ""),
        _BAD_WHEN[meaning.worse],
        f"limit {meaning.limit:,.10g}" if meaning.limit else "",
        "about the exporter or the monitoring itself" if meaning.reporter else "",
    )
    return f"{what}: {', '.join(filter(None, details))} [{meaning.source}]"
