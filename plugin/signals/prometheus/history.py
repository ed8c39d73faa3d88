"""The points that have been fetched, by family and time, and when each was asked for."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from connectors.frame import Frame, Signal
from connectors.times import format_time
from plugin.signals.prometheus.grid import Times

Values = NDArray[np.float64]
NEVER = -np.inf
SILENT_TOO_LONG = 3600.0
"""Until then, a signal's silence may be evidence."""
LATE_BASELINE_POINTS = 360
_SPARE_COLUMNS = 64
_MAX_TURNED_AWAY = 100_000


@dataclass(frozen=True, eq=False)
class Block:
    """Part of one answer: rows for some signals, from the column `first` of what was asked."""

    signals: Sequence[Signal | None]
    first: int
    values: Values


@dataclass(eq=False)
class Track:
    """One family's signals. Columns are the history's slots, in no order of time."""

    values: Values
    asked_at: Values
    """NEVER, or when each column was last asked for; negated if that answer was partial."""
    signals: list[Signal] = field(default_factory=list)
    since: list[float] = field(default_factory=list)
    """For each row, the time before which it was seen but not kept."""
    rows: dict[str, int] = field(default_factory=dict)
    missed: set[str] = field(default_factory=set)
    """The signals that ever found no room."""
    turned_away: set[str] = field(default_factory=set)
    """Those that still want it."""

    def only(self, ids: Collection[str]) -> "Track":
        """A copy of those rows, for reading."""
        part = replace(self)
        part.keep([self.rows[id_] for id_ in self.rows.keys() & ids])
        return part

    def keep(self, rows: Sequence[int]) -> None:
        self.values = self.values[np.asarray(rows, dtype=np.intp)]
        self.signals, self.since = [self.signals[r] for r in rows], [self.since[r] for r in rows]
        self.rows = {signal.id: row for row, signal in enumerate(self.signals)}


class History:
    """Thread-safe. The lock is held for copying only, never while a server is asked."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.lock = threading.RLock()
        self.tracks: dict[str, Track] = {}
        self.slots: dict[float, int] = {}
        self._free: list[int] = []
        self._cut: Collection[str] = ()
        self._size = 0
        self._latest = NEVER
        self._warning = ""

    def __len__(self) -> int:
        return self._size

    @property
    def times(self) -> Times:
        with self.lock:
            return np.array(sorted(self.slots), dtype=np.float64)

    def signals(self, key: str | None = None) -> list[Signal]:
        with self.lock:
            keys = self.tracks if key is None else self.tracks.keys() & {key}
            return [signal for key in keys for signal in self.tracks[key].signals]

    def turned_away(self) -> dict[str, int]:
        """How many signals of each family found no room."""
        with self.lock:
            return {key: len(track.turned_away) for key, track in self.tracks.items() if track.turned_away}

    def hold(self, times: Times) -> None:
        with self.lock:
            new = [time for time in times.tolist() if time not in self.slots]
            if len(new) > len(self._free):
                self._widen(len(new) - len(self._free) + min(_SPARE_COLUMNS, len(times) // 8))
            self.slots.update((time, self._free.pop()) for time in new)

    def release(self, times: Times) -> None:
        with self.lock:
            freed = [self.slots.pop(time) for time in times.tolist() if time in self.slots]
            self._free += freed
            for track in self.tracks.values() if freed else ():
                track.values[:, freed] = np.nan
                track.asked_at[freed] = NEVER

    def forget_after(self, now: float) -> None:
        """Drops what was asked for later than `now`, before the clock stepped back."""
        with self.lock:
            if self._latest <= now:
                return
            for track in self.tracks.values():
                future = np.abs(track.asked_at) > now
                track.values[:, future] = np.nan
                track.asked_at[future] = NEVER
            times = self.times
            self.release(times[times > now])
            self._latest = now

    def restrict(self, keys: Collection[str], capacity: int, cut: Collection[str] = ()) -> None:
        """Drops other families, the signals in `cut`, and those of which no point is left.

        When room is short, those that have long been silent make way, the longest silent first.
        """
        with self.lock:
            self.capacity, self._cut = capacity, cut
            self.tracks = {key: track for key, track in self.tracks.items() if key in keys}
            slot_times = np.full(self._width, NEVER)
            slot_times[list(self.slots.values())] = list(self.slots)
            alive = [
                (-seen, track.signals[row].id, key, row)
                for key, track in self.tracks.items()
                for row, seen in enumerate(_last_seen(track, slot_times))
                if seen > NEVER and track.signals[row].id not in cut
            ]
            waiting = sum(id_ not in cut for track in self.tracks.values() for id_ in track.turned_away)
            horizon = max(self.slots, default=0.0) - SILENT_TOO_LONG
            recent = sum(-seen >= horizon for seen, *_ in alive)
            alive = sorted(alive)[: min(capacity, max(recent, capacity - waiting))]
            kept: dict[str, list[int]] = {key: [] for key in self.tracks}
            for *_, key, row in alive:
                kept[key].append(row)
            for key, track in self.tracks.items():
                track.missed.update(signal.id for signal in track.signals if signal.id in cut)
                track.turned_away = {id_ for id_ in track.missed if id_ in cut}
                if len(kept[key]) < len(track.signals):
                    track.keep(sorted(kept[key]))
            self._size = len(alive)

    def asked_at(self, keys: Sequence[str], times: Times) -> Values:
        """For each family and time; NEVER where nothing is known, and negated after a partial answer."""
        result = np.full((len(keys), len(times)), NEVER)
        with self.lock:
            held, slots = self._find(times)
            for row, key in zip(result, keys, strict=True):
                if track := self.tracks.get(key):
                    row[held] = track.asked_at[slots]
        return result

    def blank(self, keys: Iterable[str], times: Times) -> NDArray[np.bool_]:
        """The times for which these families were asked and have no point at all."""
        blank = np.zeros(len(times), dtype=np.bool_)
        with self.lock:
            held, slots = self._find(times)
            asked, present = np.zeros((2, len(slots)), dtype=np.bool_)
            for track in filter(None, map(self.tracks.get, keys)):
                asked |= track.asked_at[slots] >= 0
                present |= ~np.isnan(track.values[:, slots]).all(axis=0)
            blank[held] = asked & ~present
        return blank

    def put(
        self,
        key: str,
        times: Times,
        blocks: Iterable[Block],
        asked_at: float,
        lowest: bool = False,
        partial: str = "",
    ) -> bool:
        """Stores a family's whole answer for these times, and says whether all its signals have room.

        Of several rows for one signal, the highest counts, or the `lowest`. `partial` is the server's
        warning that the answer may lack series: it then erases nothing, and what is missing stays unknown.
        """
        merge = np.fmin if lowest else np.fmax
        with self.lock:
            held, slots = self._find(times)
            if not len(slots):
                return True
            if key not in self.tracks:
                self.tracks[key] = Track(np.empty((0, self._width)), np.full(self._width, NEVER))
            track = self.tracks[key]
            placed = [(block, self._rows(track, block.signals, float(times[0]))) for block in blocks]
            if (added := len(track.signals) - len(track.values)) > 0:
                if max(track.since[-added:]) > NEVER:
                    self._ask_again(track)
                track.values = np.concatenate([track.values, np.full((added, self._width), np.nan)])
            fresh = np.full((len(track.signals), len(times)), np.nan)
            for block, rows in placed:
                view, taken = fresh[:, block.first : block.first + block.values.shape[1]], rows >= 0
                if len(set(rows[taken].tolist())) == taken.sum():
                    view[rows[taken]] = merge(view[rows[taken]], block.values[taken])
                else:
                    for row, values in zip(rows[taken], block.values[taken], strict=True):
                        merge(view[row], values, out=view[row])
            fresh = fresh[:, held]
            if partial:
                self._warning = partial
                fresh = np.where(np.isnan(fresh), track.values[:, slots], fresh)
            track.values[:, slots] = fresh
            track.asked_at[slots] = -asked_at if partial else asked_at
            self._latest = max(self._latest, asked_at)
            return not track.turned_away

    def read(
        self,
        times: Times,
        keys: Collection[str] | None = None,
        extra: Frame | None = None,
        ids: Collection[str] | None = None,
    ) -> Frame:
        """A copy, ordered by id, with the rows of `extra` where it has these times."""
        with self.lock:
            tracks = [self.tracks[key] for key in sorted(self.tracks) if keys is None or key in keys]
            if ids is not None:
                tracks = [track.only(ids) for track in tracks]
            signals = {signal.id: signal for signal in extra.signals} if extra else {}
            signals |= {signal.id: signal for track in tracks for signal in track.signals}
            place = {id_: row for row, id_ in enumerate(sorted(signals))}
            values = np.full((len(place), len(times)), np.nan)
            unknown = np.ones(values.shape, dtype=np.bool_)
            held, slots = self._find(times)
            partial = np.zeros(len(slots), dtype=np.bool_)
            for track in tracks:
                _copy(track, place, times, held, slots, values, unknown)
                partial |= is_partial(track.asked_at[slots])
        if extra:
            _, columns, own = np.intersect1d(times, extra.times, return_indices=True)
            rows = np.array([place[signal.id] for signal in extra.signals], dtype=np.intp)
            cells = np.ix_(rows, columns)
            values[cells] = np.where(unknown[cells], extra.values[:, own], values[cells])
            unknown[cells] &= extra.unknown[:, own]
        notes = (*self._partial_notes(times[held][partial]), *(extra.notes if extra else ()))
        return Frame(times, tuple(signals[id_] for id_ in place), values, unknown, notes[:1])

    def _partial_notes(self, times: Times) -> list[str]:
        if not len(times):
            return []
        warning = f" It warned: {self._warning.rstrip('.')}." if self._warning else ""
        return [
            f"Prometheus gave partial answers for {format_time(times[0])} to {format_time(times[-1])}, "
            f"so what they may lack counts as unknown.{warning}"
        ]

    def restore(self, times: Times, tracks: Mapping[str, Track]) -> None:
        """Replaces all that is held. The tracks' columns are in the order of `times`."""
        with self.lock:
            self.slots, self._free = {time: slot for slot, time in enumerate(times.tolist())}, []
            self.tracks = dict(tracks)
            self._size = sum(len(track.signals) for track in tracks.values())
            self._latest = np.inf

    @property
    def _width(self) -> int:
        return len(self.slots) + len(self._free)

    def _widen(self, columns: int) -> None:
        self._free = [*reversed(range(self._width, self._width + columns)), *self._free]
        for track in self.tracks.values():
            track.values = np.pad(track.values, ((0, 0), (0, columns)), constant_values=np.nan)
            track.asked_at = np.pad(track.asked_at, (0, columns), constant_values=NEVER)

    def _ask_again(self, track: Track) -> None:
        """A signal that found room late needs a baseline. The other rows keep their points meanwhile."""
        _, recent = self._find(self.times[-LATE_BASELINE_POINTS:])
        track.asked_at[recent] = np.minimum(track.asked_at[recent], 0.0)

    def _find(self, times: Times) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        slots = np.array([self.slots.get(time, -1) for time in times.tolist()], dtype=np.intp)
        return slots >= 0, slots[slots >= 0]

    def _rows(self, track: Track, signals: Sequence[Signal | None], time: float) -> NDArray[np.intp]:
        rows = np.full(len(signals), -1, dtype=np.intp)
        for at, signal in enumerate(signals):
            if signal is None:
                continue
            if (row := track.rows.get(signal.id)) is not None:
                track.signals[row] = signal
            elif signal.id in self._cut or self._size >= self.capacity:
                if len(track.missed) >= _MAX_TURNED_AWAY:
                    track.missed, track.turned_away = set(), set()
                track.missed.add(signal.id)
                track.turned_away.add(signal.id)
                continue
            else:
                row = track.rows[signal.id] = len(track.signals)
                track.signals.append(signal)
                track.since.append(time if signal.id in track.missed else NEVER)
                track.missed.discard(signal.id)
                track.turned_away.discard(signal.id)
                self._size += 1
            rows[at] = row
        return rows


def is_partial(asked_at: Values) -> NDArray[np.bool_]:
    return (asked_at < 0) & (asked_at > NEVER)


def _last_seen(track: Track, slot_times: Times) -> list[float]:
    present = ~np.isnan(track.values)
    seen: list[float] = (
        np.broadcast_to(slot_times, present.shape).max(axis=1, where=present, initial=NEVER).tolist()
    )
    return seen


def _copy(
    track: Track,
    place: Mapping[str, int],
    times: Times,
    held: NDArray[np.bool_],
    slots: NDArray[np.intp],
    values: Values,
    unknown: NDArray[np.bool_],
) -> None:
    """Two families may yield the same signal; the one that knows a point fills it in."""
    rows = np.array([place[signal.id] for signal in track.signals], dtype=np.intp)
    columns = np.zeros(len(times), dtype=np.intp)
    columns[held] = slots
    if not len(rows) or not len(slots):
        return
    whole = held & (track.asked_at[columns] >= 0)
    block = track.values.take(columns, axis=1)
    block[:, ~held] = np.nan
    missing = np.broadcast_to(~whole, block.shape)
    if max(track.since) > NEVER:
        missing = missing | (times < np.array(track.since)[:, None])
    missing = missing & np.isnan(block)
    earlier = unknown[rows]
    values[rows] = block if earlier.all() else np.where(earlier, block, values[rows])
    unknown[rows] = earlier & missing
