"""Chooses the disks, queues and pools whose history a large server keeps, so that early warnings see them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest

from connectors.frame import Signal
from plugin.catalog import Catalog
from plugin.catalog.metric_types import POOL_LABELS

SHARE = 0.25
"""Of the signals of a standing set."""
_IN_USE = 0.1
"""Of its limit. A pool that uses less, as most processes do of their open files, gets no place here."""
_HELD_ADVANTAGE = 2.0
"""A newcomer's history must be fetched, so it takes a place only when it is this much fuller."""


def fullest(
    found: Sequence[tuple[str, Signal]],
    levels: Mapping[str, float],
    catalog: Catalog,
    room: int,
    held: Collection[str] = (),
) -> set[str]:
    """The ids of at most `room` signals: disks, queues and pools in turns, the fullest first, and limits.

    `found` gives each signal's role, and `levels` its present value by id.
    """
    limits = {(_owner(signal), signal.name): signal.id for role, signal in found if role == "limit"}
    ranked = defaultdict(list)
    for role, signal in found:
        if role not in ("disk", "queue", "pool") or signal.id not in levels:
            continue
        level, meaning = levels[signal.id], catalog.meaning(signal)
        named = (limits.get((_owner(signal), limit.metric), "") for limit in catalog.limits(signal))
        limit = next((id_ for id_ in named if levels.get(id_, 0) > 0), "")
        ids: tuple[str, ...]
        is_free_space = role == "disk" and meaning.worse < 0
        if limit and meaning.worse >= 0:
            scale, fullness, ids = "share", level / levels[limit], (signal.id, limit)
        elif is_free_space:
            # Free space runs out at zero, so its limit needs no history.
            free = level / levels[limit] if limit else level
            scale, fullness, ids = f"free {bool(limit)}", 1 / max(free, 1e-9), (signal.id,)
        elif meaning.topic == "backlog":
            scale, fullness, ids = "length", level, (signal.id,)
        else:
            continue
        if role != "pool" or fullness >= _IN_USE:
            ranked[role, scale].append((-fullness * (_HELD_ADVANTAGE if signal.id in held else 1), ids))
    kept: set[str] = set()
    for turn in zip_longest(*(sorted(ranked[key]) for key in sorted(ranked)), fillvalue=(0, ())):
        for _, wanted in turn:
            if len(kept) + len(wanted) <= room:
                kept.update(wanted)
    return kept


def _owner(signal: Signal) -> tuple[str | None, ...]:
    """What a resource and its limit have in common: the component, and the pool if it has several."""
    return signal.component, *map(signal.labels.get, POOL_LABELS)
