"""A column of times as Unix seconds. What one cell leaves open, the whole column decides."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files.options import DateOrder, ReadOptions
from connectors.files.series import LAST_SECOND, Floats, disagree, epoch_seconds, shown
from connectors.files.times.cells import Stamp, parse_cell, zone_in, zone_named
from connectors.times import format_time

_HOUR, _DAY = 3_600.0, 86_400.0
# Spreadsheets count days from the end of 1899.
_SPREADSHEET_1970, _SPREADSHEET_2000, _SPREADSHEET_2100 = 25_569, 36_526, 73_051
_ELAPSED_UNITS = {"ms": 0.001, "milli": 0.001, "min": 60.0, "hour": _HOUR, "h": _HOUR}
_OPEN_ZONE = re.compile(r"(?<=[ _(\[])(CST|IST|AST|[ECMP]T)(?=[)\]]?$)")
_NO_TIME = "is not a time; write times as 2025-03-14T10:40:00Z or as Unix seconds"

_Refuse = Callable[[int, str], InputError]
_Texts = NDArray[np.object_]
_Clocks = tuple[Floats, _Texts, NDArray[np.bool_]]
"""For each cell: its clock's seconds or its number, its zone, and whether it is a number."""


@dataclass(frozen=True)
class Times:
    """A column's times. Where clocks were set back, a row may be at either of two moments."""

    early: Floats
    late: Floats
    zoneless: bool = False
    """Whether clock readings were taken as UTC because nothing named a zone."""

    def __getitem__(self, rows: NDArray[np.intp]) -> "Times":
        return replace(self, early=self.early[rows], late=self.late[rows])

    def settled(self, values: Floats, name: str) -> Floats:
        """The moments of one series' rows, in the file's order. `values[:, row]` tells rows apart."""
        if self.zoneless:
            _refuse_repeated_hour(self.early, values, name)
        times, twice = self.early.copy(), np.flatnonzero(self.early != self.late)
        for week in np.unique(self.early[twice] // (7 * _DAY)):
            rows = twice[self.early[twice] // (7 * _DAY) == week][:: _direction(self.early)]
            second = rows[_second_pass(self.early[rows], values[:, rows])]
            times[second] = self.late[second]
        return times


def parse_times(
    cells: Sequence[str], header: str, options: ReadOptions, where: Callable[[int], str], sparse: bool = False
) -> Times:
    """The times of a column. `where` names a row's line. `sparse` times are events, spaced in any way."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))

    def refuse(index: int, problem: str) -> InputError:
        return InputError(f"{where(cells.index(distinct[index]))}: {shown(distinct[index])} {problem}.")

    # Windows' Performance Monitor writes the month first in every country.
    order = "month-first" if header.startswith("(PDH-") else options.date_order
    wall, zones, numeric = _all_at_once(distinct) or _cell_by_cell(distinct, order, refuse, sparse)
    if numeric.all() and _are_spreadsheet_days(wall):
        wall, zones[:] = _from_spreadsheet_days(wall), ""
    elif numeric.all() and wall.max() < LAST_SECOND / 100:
        # Counted from the start of a test run.
        unit = re.search(r"(?<![a-z])(ms|milli|min|hour|h\b)", header.lower())
        wall = wall * (_ELAPSED_UNITS[unit[1]] if unit else 1)
    else:
        wall[numeric] = epoch_seconds(np.where(wall < LAST_SECOND / 100, np.nan, wall)[numeric])
    if (wrong := np.flatnonzero(~((wall >= 0) & (wall < LAST_SECOND)))).size:
        raise refuse(int(wrong[0]), _NO_TIME)
    if not sparse and not numeric.any():
        _refuse_half_days(wall, refuse)
    if named := _OPEN_ZONE.search(header):
        zones[zones == ""] = named[1].lower()
    return _in_zones(wall, zones, zone_in(header) or options.zone, refuse)[codes]


def _all_at_once(cells: _Texts) -> _Clocks | None:
    """The usual columns: whole epochs, or ISO 8601 in one form and with one offset."""
    with suppress(ValueError, TypeError):
        if "".join(cells).isdigit() and len(cells[0]) in (10, 13, 16, 19):
            return cells.astype(np.float64), np.full(len(cells), "utc", object), np.full(len(cells), True)
        if re.match(r"20\d\d-\d\d-", cells[0]) and len(set(map(len, cells))) == 1:
            moments = pd.to_datetime(list(cells), format="ISO8601")
            zones = np.full(len(cells), moments[0].strftime("%z"), object)
            return _seconds(moments), zones, np.full(len(cells), False)
    return None


def _cell_by_cell(cells: _Texts, order: DateOrder | None, refuse: _Refuse, sparse: bool) -> _Clocks:
    stamps = []
    for index, cell in enumerate(cells):
        if re.fullmatch(r"\d[.,]\d{1,6}E\+\d\d", cell):
            raise refuse(index, "is a time that a spreadsheet has rounded; use the original export")
        if (stamp := parse_cell(cell)) is None:
            raise refuse(index, _NO_TIME)
        stamps.append(stamp)
    zones, numeric = [stamp.zone for stamp in stamps], [stamp.is_number for stamp in stamps]
    return _in_date_order(stamps, order, refuse, sparse), np.array(zones, object), np.array(numeric)


def _seconds(moments: pd.DatetimeIndex) -> Floats:
    """What their clocks show, in seconds since 1970."""
    return (moments.tz_localize(None).to_numpy("M8[us]").astype(np.float64) / 1e6).round(3)


def _in_zones(wall: Floats, names: _Texts, default: tzinfo, refuse: _Refuse) -> Times:
    moments = np.empty((2, len(wall)))
    for name in dict.fromkeys(names):
        rows, zone = np.flatnonzero(names == name), (name and zone_named(name)) or default
        if name and zone is UTC:
            raise refuse(rows[0], f"is in {shown(name.upper())}, which may be several zones; add --timezone")
        clock = pd.DatetimeIndex((wall[rows] * 1000).round().astype("M8[ms]"))
        for summer in (0, 1):
            zoned = clock.tz_localize(zone, ambiguous=np.full(len(rows), bool(summer)), nonexistent="NaT")
            if zoned.hasnans:
                problem = f"never was in {zone}, whose clocks skipped it; correct --timezone"
                raise refuse(rows[zoned.isna().argmax()], problem)
            moments[summer, rows] = _seconds(zoned.tz_convert(UTC))
    return Times(moments.min(axis=0), moments.max(axis=0), default is UTC and "" in names)


def _are_spreadsheet_days(numbers: Floats) -> bool:
    within = numbers.min() > _SPREADSHEET_2000 and numbers.max() < _SPREADSHEET_2100
    return bool(within and (len(numbers) < 2 or (numbers % 1).any()))


def _from_spreadsheet_days(days: Floats) -> Floats:
    """Seconds, rounded to the minute where the digits that were saved cannot tell more."""
    seconds = (days - _SPREADSHEET_1970) * _DAY
    digits = next((count for count in range(9) if (days == days.round(count)).all()), 9)
    minutes: Floats = np.round(seconds / 60) * 60
    return minutes if np.abs(seconds - minutes).max() <= 0.51 * _DAY / 10**digits else np.round(seconds)


def _in_date_order(stamps: list[Stamp], order: DateOrder | None, refuse: _Refuse, sparse: bool) -> Floats:
    day_first, month_first = (np.array([stamp[field] for stamp in stamps]) for field in (0, 1))
    readings = {"day-first": day_first, "month-first": month_first}
    wrong = {name: int(np.isnan(wall).argmax()) for name, wall in readings.items() if np.isnan(wall).any()}
    if order in wrong:
        raise refuse(wrong[order], f"is not {order}; correct --date-order")
    if len(wrong) == 2:
        raise refuse(max(wrong.values()), "has day and month in another order than the rows above; use one")
    if order or wrong:
        return readings[order or (readings.keys() - wrong).pop()]
    differ = np.flatnonzero(day_first != month_first)
    if not len(differ) or stamps[differ[0]].dotted:
        return day_first
    # Read the wrong way round, midnight is a leap of a month.
    leaps = [np.diff(np.sort(wall)).max(initial=0) for wall in (day_first, month_first)]
    if not sparse and min(leaps) <= 7 * _DAY and max(leaps) >= 27 * _DAY:
        return day_first if leaps[0] < leaps[1] else month_first
    either = " or ".join(format_time(abs(wall[differ[0]]))[:10] for wall in (day_first, month_first))
    raise refuse(int(differ[0]), f"may be {either}; add --date-order day-first or --date-order month-first")


def _refuse_half_days(wall: Floats, refuse: _Refuse) -> None:
    """Refuses a 12-hour clock without AM and PM, on which 01:00 follows 12:59 of the same day."""
    hours, steps = wall % _DAY // _HOUR, np.diff(wall)
    usual = np.median(steps) if len(steps) > 2 else 0.0
    back = np.flatnonzero(np.abs(steps - usual + np.sign(usual) * 12 * _HOUR) <= abs(usual) / 2)
    if usual and len(back) and np.mean(steps == usual) > 0.5 and hours.min() >= 1 and hours.max() <= 12:
        raise refuse(int(back[0]) + 1, "is on a 12-hour clock without AM or PM; export 24-hour times")


def _direction(times: Floats) -> int:
    return -1 if np.sign(np.diff(times)).sum() < 0 else 1


def _second_pass(clock: Floats, values: Floats) -> NDArray[np.bool_]:
    """Which rows of an hour that came twice belong to its second pass."""
    back = np.flatnonzero(np.diff(clock) < 0)
    if len(back) == 1:
        return np.arange(len(clock)) > int(back[0])
    # Sorted by the clock, or hourly: each reading's first row is the earlier.
    first: dict[float, bytes] = {}
    rows = [row.tobytes() for row in values.T]
    return np.array([first.setdefault(time, row) != row for time, row in zip(clock, rows, strict=True)])


def _refuse_repeated_hour(clock: Floats, values: Floats, name: str) -> None:
    order, steps = np.argsort(clock, kind="stable"), np.diff(clock) * _direction(clock)
    again, back = np.flatnonzero(np.diff(clock[order]) == 0), np.flatnonzero(steps < 0)
    disputed = clock[order[again[disagree(values[:, order[again]], values[:, order[again + 1]])]]]
    if not len(again) and len(back) == 1 and abs(steps[back[0]] + _HOUR) <= 2 * np.median(steps):
        disputed = np.sort(clock[back[0] : back[0] + 2])
    hours = disputed // _HOUR
    # Everywhere, clocks go back at night, on a whole hour.
    at_night = len(disputed) > 1 and np.ptp(hours) == 0 and (hours[0] + 1) % 24 <= 4
    if at_night and np.ptp(disputed) >= _HOUR / 2 and np.ptp(clock) > _HOUR:
        began = format_time(hours[0] * _HOUR)[:16].replace("T", " ")
        raise InputError(
            f"{name} passes twice through the hour from {began}, "
            "as local time does when daylight saving ends; name its zone, as in --timezone Europe/Zurich."
        )
