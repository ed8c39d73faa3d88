"""How each signal left its baseline during an incident: how far, from when, for how long, how unusually.

The level is that of the points just before, so a daily cycle or last week's release is no deviation. The
scale is how far the signal has usually strayed from such a level over as long a time.
"""

from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, Indices, median, quantiles
from detectors.ranking.baselines import LARGEST, floored, spread
from detectors.ranking.constants import (
    COMPARABLE,
    COUNT_FLOOR,
    DAYS_COMPARED,
    FEW,
    HISTORY_POINTS,
    LEVEL_POINTS,
    MINOR,
    SIGMAS,
    STEADY,
)
from detectors.ranking.runs import densest, preceding, reach_back, within
from detectors.ranking.signals import EVENTS, Role, Traits

_DAY, _TWO_HOURS = 86_400, 7_200
_CELLS_AT_ONCE = 400_000


class Presence(IntEnum):
    MOVED = 0
    VANISHED = 1
    APPEARED = 2


@dataclass(frozen=True)
class Deviations:
    """One entry per signal. Columns index the array that was measured."""

    presence: Indices
    level: Floats
    scale: Floats
    during: Floats
    """The median of the points that deviated; of the whole incident if none did."""
    throughout: Floats
    """The median of the whole incident."""
    onset: Indices
    last_normal: Indices
    """The last column before the onset at which it was plainly normal."""
    last: Indices
    points: Indices
    """How many points deviated; 0 for a signal that stayed within its threshold."""
    calm: Indices
    """How many normal points end the incident."""
    precedent: Floats
    """The share of history in which the signal was as far out."""
    gradual: Flags
    """Whether it built up before the incident, as a leak does."""
    past_limit: Flags
    """Whether it crossed a limit of the user's that it normally keeps."""
    baseline_points: Indices

    @property
    def shift(self) -> Floats:
        return np.nan_to_num(self.during - self.level)

    @property
    def sigmas(self) -> Floats:
        return np.nan_to_num(np.abs(self.shift) / self.scale)

    def take(self, rows: Indices) -> "Deviations":
        return Deviations(*(getattr(self, field.name)[rows] for field in fields(self)))


def measure(times: Floats, values: Floats, unknown: Flags, healthy: Flags, traits: Traits) -> Deviations:
    """Returns how each signal deviated from its baseline.

    `healthy` has a flag for each column of history, and the incident is the columns after those. An onset
    may be traced back into history.
    """
    skipped = max(0, len(healthy) - HISTORY_POINTS)
    traits = _with_floors_from_peers(values[:, : len(healthy)][:, -LEVEL_POINTS:], traits)
    size = max(1, _CELLS_AT_ONCE // (len(times) - skipped))
    parts = []
    for top in range(0, len(values), size):
        rows = slice(top, top + size)
        some = traits.take(rows)
        recent, hidden = values[rows, skipped:], unknown[rows, skipped:]
        recent = _with_zeros_before_birth(recent, hidden, some)
        part = _measure(recent, hidden, healthy[skipped:], some)
        _measure_smoothed(part, recent, hidden, healthy[skipped:], some)
        for columns in (part.onset, part.last_normal, part.last):
            columns += skipped
        np.maximum(part.precedent, _on_earlier_days(times, values[rows], part), out=part.precedent)
        parts.append(part)
    return Deviations(
        *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Deviations))
    )


def _with_floors_from_peers(history: Floats, traits: Traits) -> Traits:
    """Returns the traits with each CPU's and latency's least scale raised to a share of its peers' level.

    Whatever the unit, one that stays far under its peers is negligible.
    """
    floor = traits.floor.copy()
    rows = np.flatnonzero(traits.of_role(Role.CPU, Role.LATENCY) & ~traits.host)
    levels = np.abs(median(history[rows]))
    for metric in np.flatnonzero(np.bincount(traits.metric[rows]) > FEW):
        peers = traits.metric[rows] == metric
        floor[rows[peers]] = np.fmax(floor[rows[peers]], MINOR**2 * median(levels[peers]))
    return replace(traits, floor=floor)


def _with_zeros_before_birth(values: Floats, unknown: Flags, traits: Traits) -> Floats:
    """Returns the values with 0 before the first sample of each count of failures or events."""
    values = values.copy()
    # A counter of failures often does not exist until the first one.
    counts = traits.of_role(Role.ERRORS, *EVENTS) & (traits.worse > 0)
    unborn = ~np.logical_or.accumulate(~np.isnan(values[counts]), axis=1) & ~unknown[counts]
    values[counts] = np.where(unborn, 0.0, values[counts])
    return values


def _measure(values: Floats, unknown: Flags, healthy: Flags, traits: Traits) -> Deviations:
    """Returns the deviations of one block of signals, with columns counted within `values`."""
    first = len(healthy)
    history, incident = values[:, :first], values[:, first:]
    known = ~np.isnan(values)
    points = np.count_nonzero(known[:, :first], axis=1)
    quiet = np.where(healthy, history, np.nan) if np.mean(~healthy) > MINOR else history
    usual = median(quiet)
    residuals = _residuals(quiet, usual, incident.shape[1])
    overall = spread(quiet - usual[:, None])
    floor = _floor(values, usual, traits)

    wide = np.fmax(floored(overall, usual, points, traits.relative_floor), floor)
    throughout = median(incident)
    began, gradual = _earlier_start(history, throughout - usual, usual, wide)
    level = median(preceding(values, began, LEVEL_POINTS))
    # A fault that ended just before the incident is not the normal level.
    latest = median(preceding(values, began, FEW))
    misled = (np.abs(level - usual) > SIGMAS * wide) & (np.abs(latest - usual) < np.abs(latest - level))
    level = np.where(np.isnan(level) | misled, usual, level)
    scale = np.fmax(floored(np.fmin(spread(residuals), overall), level, points, traits.relative_floor), floor)

    limits = traits.limits.unless_usual(level)
    over, under = incident > limits.above[:, None], incident < limits.below[:, None]
    # Latency varies by factors, so it has less room to fall than to rise.
    by_factors = traits.of_role(Role.LATENCY) & (level > 1 / LARGEST)
    room = np.where(by_factors, level, 1.0)
    down = np.where(by_factors, -room * np.expm1(-SIGMAS * scale / room) / SIGMAS, scale)
    sign, bar = _direction(incident - level[:, None], scale, down, over, under, traits.worse)
    scale = np.where(sign > 0, scale, down)
    away = (values - level[:, None]) * sign[:, None]
    past = np.where(sign[:, None] > 0, values > limits.above[:, None], values < limits.below[:, None])
    marked = (away > bar[:, None]) | past
    head, tail = densest(marked[:, first:], known[:, first:])
    head, tail = head + first, tail + first
    inside = marked & within(values.shape[1], head, tail)
    deviated = np.count_nonzero(inside, axis=1) > 0
    during = median(np.where(inside[:, first:] | ~deviated[:, None], incident, np.nan))

    shift = np.abs(during - level)
    rise, dip = quantiles(residuals, 1 - MINOR**2, MINOR**2)
    twitch = np.where(sign > 0, rise, -dip)
    start, rising = _beginnings(away, known, past, head, shift, scale, twitch)
    onset, rising = np.where(deviated, start, first), np.where(deviated, rising, first)
    columns = np.arange(values.shape[1])
    earlier = known[:, :first] & healthy & (np.arange(first) < onset[:, None])
    as_far = earlier & (residuals * sign[:, None] > COMPARABLE * shift[:, None])
    past_limit = np.count_nonzero(past & inside, axis=1) > 0
    # A drift makes the same move all the time, and reaches its limit only once.
    as_far &= past[:, :first] | ~past_limit[:, None]
    latest = np.where(marked, columns, 0).max(axis=1)
    found = Deviations(
        presence=np.zeros(len(values), dtype=np.intp),
        level=level,
        scale=scale,
        during=during,
        throughout=throughout,
        onset=onset,
        last_normal=np.where(known & (columns < rising[:, None]), columns, 0).max(axis=1),
        last=tail,
        points=np.count_nonzero(marked & within(values.shape[1], onset, tail), axis=1) * deviated,
        calm=np.count_nonzero(known & (columns > latest[:, None]), axis=1),
        precedent=np.count_nonzero(as_far, axis=1) / np.maximum(np.count_nonzero(earlier, axis=1), 1),
        gradual=gradual,
        past_limit=past_limit,
        baseline_points=points,
    )
    _mark_vanished_and_appeared(found, known, ~unknown, first, traits)
    return found


def _beginnings(
    away: Floats, known: Flags, past: Flags, head: Indices, shift: Floats, scale: Floats, twitch: Floats
) -> tuple[Indices, Indices]:
    """Returns two columns for each row: where its deviation had surely begun, and where it may have."""
    # A twitch of the usual size that happens to come just before a jump is not its beginning.
    sure = np.fmax(np.fmax(SIGMAS * scale, np.fmin(twitch, 2 * MINOR * shift)), MINOR * shift / FEW)
    onset = reach_back((away > sure[:, None]) | past, known, head)
    # A noisy signal crosses its threshold later than a quiet one, and is not behind for that.
    possible = np.fmin(SIGMAS / 2 * scale, MINOR * shift)
    return onset, reach_back(away > possible[:, None], known, onset)


def _measure_smoothed(
    found: Deviations, values: Floats, unknown: Flags, healthy: Flags, traits: Traits
) -> None:
    """Updates `found` for signals that stay a little off their level, by measuring them smoothed."""
    first, width, span = len(healthy), values.shape[1] - len(healthy), FEW**2
    if width < 2 * span or first < 2 * LEVEL_POINTS:
        return
    off = np.abs(found.throughout - found.level) > found.scale
    rows = np.flatnonzero(
        off & (found.points < STEADY * width) & (found.sigmas < 2 * SIGMAS) & ~found.past_limit
    )
    rows = rows[(found.presence[rows] == Presence.MOVED) & (found.baseline_points[rows] >= 2 * LEVEL_POINTS)]
    if not len(rows):
        return
    padded = np.pad(values[rows], ((0, 0), (span // 2, span // 2)), mode="reflect")
    smooth = median(sliding_window_view(padded, span, axis=1))
    again = _measure(
        np.where(np.isnan(values[rows]), np.nan, smooth), unknown[rows], healthy, traits.take(rows)
    )
    better = again.points > np.maximum(found.points[rows], width / 2)
    for field in fields(found):
        getattr(found, field.name)[rows[better]] = getattr(again, field.name)[better]


def _residuals(history: Floats, usual: Floats, horizon: int) -> Floats:
    """Returns each point of history less the level some time before it, as the incident is measured."""
    rows, width = history.shape
    block = min(LEVEL_POINTS, width // (FEW + 1))
    reference = np.repeat(usual[:, None], width, axis=1)
    if block >= LEVEL_POINTS // 2:
        blocks = width // block
        levels = median(history[:, width - blocks * block :].reshape(rows, blocks, block))
        lag = int(np.clip(round(horizon / 2 / block), 1, blocks // 2))
        # The oldest blocks have nothing before them, and look ahead instead.
        source = np.arange(blocks) - lag
        source[:lag] += 2 * lag
        chosen = levels[:, source[np.maximum(np.arange(width) - width % block, 0) // block]]
        reference = np.where(np.isnan(chosen), reference, chosen)
    return history - reference


def _floor(values: Floats, usual: Floats, traits: Traits) -> Floats:
    """Returns each signal's least scale, in its own unit."""
    whole = ~(np.abs(values - np.rint(values)) > 0).any(axis=1)
    floor = np.where(whole, np.maximum(traits.floor, COUNT_FLOOR), traits.floor)
    # Leaving a constant zero has no size of its own, and counts as a dozen scales.
    sizeless = (floor == 0) & ((usual == 0) | (traits.relative_floor == 0))
    # A rate of failures has a size after all: the number that it stands for.
    counted = traits.flow & traits.of_role(Role.ERRORS)
    one_failure = np.where(counted, 1 / np.maximum(traits.window, 1), np.inf)
    away = np.abs(values[sizeless] - usual[sizeless, None])
    guessed = np.zeros(len(values))
    guessed[sizeless] = np.nan_to_num(median(np.where(away > 0, away, np.nan))) / SIGMAS
    guessed = COUNT_FLOOR * np.minimum(guessed, one_failure)
    floor = np.where(traits.is_success, 0.0, np.where(sizeless, guessed, floor))
    return np.fmax(floor, 1 / LARGEST)


def _earlier_start(history: Floats, shift: Floats, usual: Floats, scale: Floats) -> tuple[Indices, Flags]:
    """Returns the column at which each baseline ends, and whether the signal built up gradually.

    A baseline ends before the incident if most of the deviation was there already.
    """
    rows, first = history.shape
    away = (history - usual[:, None]) * np.sign(shift)[:, None]
    began = reach_back(away > SIGMAS * scale[:, None], ~np.isnan(history), np.full(rows, first))
    reached = median(away[:, -FEW:])
    began = np.where(reached > np.abs(shift) / 2, began, first)
    long = np.flatnonzero(first - began > FEW)
    gradual = np.zeros(rows, dtype=np.bool_)
    early = within(first, began[long], (began[long] + first) // 2)
    gradual[long] = median(np.where(early, away[long], np.nan)) < COMPARABLE * reached[long]
    return began, gradual


def _direction(
    away: Floats, upward: Floats, downward: Floats, over: Flags, under: Flags, worse: Indices
) -> tuple[Floats, Floats]:
    """The side on which each signal deviates, and the distance from its level at which a point does."""
    # The second most extreme point, or the most extreme tenth: one outlier decides nothing.
    edge = max(1 - STEADY, min(1 / 2, 1 / max(away.shape[1] - 1, 1)))
    rise, dip = quantiles(away, 1 - edge, edge)
    fall = -dip
    rises = np.count_nonzero((away > SIGMAS * upward[:, None]) | over, axis=1)
    falls = np.count_nonzero((away < -SIGMAS * downward[:, None]) | under, axis=1)
    # A signal that went both ways, as memory does when it leaks and is killed, is judged by its bad side.
    lead = rises * np.where(worse > 0, FEW, 1) - falls * np.where(worse < 0, FEW, 1)
    up = np.where(lead == 0, rise >= fall, lead > 0)
    bar = np.fmax(SIGMAS * np.where(up, upward, downward), MINOR * np.where(up, rise, fall))
    return np.where(up, 1.0, -1.0), bar


def _mark_vanished_and_appeared(
    found: Deviations, present: Flags, seen: Flags, first: int, traits: Traits
) -> None:
    """Overwrites the entries of series that vanished or appeared."""
    width = present.shape[1]
    for change, marked in ((Presence.VANISHED, seen & ~present), (Presence.APPEARED, present)):
        rows = np.flatnonzero(marked[:, first:].any(axis=1) & (seen & ~marked)[:, :first].any(axis=1))
        marks, visible = marked[rows], seen[rows]
        head, tail = densest(marks[:, first:], visible[:, first:])
        onset, tail = reach_back(marks, visible, head + first), tail + first
        earlier = visible & (np.arange(width) < onset[:, None])
        if change is Presence.VANISHED:
            # The time before a series was born is no gap in it.
            earlier &= np.logical_or.accumulate(~marks & visible, axis=1)
        looked = np.count_nonzero(earlier, axis=1)
        precedent = np.count_nonzero(earlier & marks, axis=1) / np.maximum(looked, 1)
        points = np.count_nonzero(marks & within(width, onset, tail), axis=1)
        # One missing point is a late scrape.
        real = (points >= 2) & (precedent <= 1 - STEADY) & (looked > FEW)
        if change is Presence.VANISHED:
            # A short gap must not hide what the signal did around it.
            real &= found.points[rows] <= points
            # What a signal did before it vanished, as memory does before a kill, says more.
            real &= (found.points[rows] < 2) | ~traits.of_role(*EVENTS, Role.MEMORY)[rows]
        else:
            real &= (
                (precedent == 0) & (onset >= first - LEVEL_POINTS) & (found.baseline_points[rows] < points)
            )
        rows = rows[real]
        found.presence[rows] = change
        found.onset[rows], found.last[rows], found.points[rows] = onset[real], tail[real], points[real]
        found.last_normal[rows] = np.maximum(onset[real] - 1, 0)
        found.precedent[rows] = precedent[real]
        found.calm[rows] = np.count_nonzero(visible & (np.arange(width) > tail[:, None]), axis=1)[real]
        (found.during if change is Presence.VANISHED else found.level)[rows] = np.nan


def _on_earlier_days(times: Floats, values: Floats, found: Deviations) -> Floats:
    """The share of the last days on which the signal was as far out at this hour, as in a nightly job."""
    share = np.zeros(len(values))
    rows = np.flatnonzero((found.points > 0) & (found.presence == Presence.MOVED))
    if not len(rows):
        return share
    began, ended = times[found.onset[rows].min()], times[-1]
    days, alike = np.zeros(len(rows)), np.zeros(len(rows))
    for day in range(1, DAYS_COMPARED + 1):
        low, high = np.searchsorted(times, (began - day * _DAY, ended - day * _DAY))
        if low == 0 or times[high] >= began or times[high] - times[low - 1] > ended - began + _TWO_HOURS:
            continue
        then = values[rows, low - 1 : high + 1]
        reach = np.fmax.reduce((then - found.level[rows, None]) / found.shift[rows, None], axis=1)
        days += ~np.isnan(reach)
        alike += reach > COMPARABLE
    # Once is no habit, unless yesterday is all that there is.
    share[rows] = np.where(2 * alike > days, alike / (days + 1), 0.0)
    return share
