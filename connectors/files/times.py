"""Times as exporters and spreadsheets spell them. What one cell leaves open, the whole column decides."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.errors import InputError, shown
from connectors.files.options import DateOrder, ReadOptions
from connectors.files.series import LAST_SECOND, Floats, disagree, epoch_seconds
from connectors.times import format_time, parse_timezone

EPOCH = re.compile(r"[0-9]{10}([0-9]{3}){0,3}")
_LONGEST_CELL = 100
_NUMBER = re.compile(r"\d{1,20}(?:[.,]\d{0,20})?(?:e\+?\d\d?)?", re.ASCII)
# Other spellings, rewritten in this order as the patterns below know them.
_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"^/date\((\d+)(?:[+-]\d{4})?\)/$", r"\1"),
        (r"^(20\d\d)([01]\d)([0-3]\d)[ t_-]?([0-2]\d)([0-5]\d)([0-5]\d)?(?!\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"^(20\d\d)([01]\d)([0-3]\d)(?=[ t_]|-\d\d:|$)", r"\1-\2-\3"),
        (r"^(mo|di|mi|do|fr|sa|so)\b[., ]+", ""),
        (r"(?<![\w/])((mon|tue|wed|thu|fri|sat|sun)\w*|at|um|uhr|klo?|às?|alle|om|a las|в|г)\b\.? ?", ""),
        (r" m=.*", ""),  # The monotonic clock that Go appends.
        (r"(\d) ?(?: h |[時时点시]) ?(\d\d?)(?: ?(?:min|[分분]))?(?: ?(\d\d?) ?[s秒초])?", r"\1:\2:\3"),
        (r"^([^:]*\d\d,?[ t_])(\d\d?)[.h-](\d\d)(?:[.-](\d\d))?(?!\d)", r"\1\2:\3:\4"),
        (r"(?<= )(\d\d?) ?(?=[ap]m\b)", r"\1:00"),
        (r"(?:上午|午前|오전) ?([\d:]+)|([\d:]+) π\.?μ\.?", r" \1\2 am"),
        (r"(?:下午|午後|오후) ?([\d:]+)|([\d:]+) μ\.?μ\.?", r" \1\2 pm"),
    )
]
_GROUPED = re.compile(r"\d{1,3}(?:([,.' ])\d{3})(?:\1\d{3}){2,}(?:[.,]\d+)?")
_OFFSET = r"(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?"
_CLOCK = re.compile(
    rf"""(?:(?<![\d:+])|(?<=/\d{{4}}:)|(?<=-\d\d-\d\d:)) (?P<hour>2[0-4]|[01]?\d) :(?P<minute>[0-5]?\d)
    (?: :(?P<second>60|[0-5]?\d) (?:[.,:](?P<fraction>\d+))? )? (?!\d) :? (?:\ ?(?P<half>[ap])\.?\ ?m\b\.?)?
    (?: \ ?(?P<offset>(?-x:{_OFFSET})) (?:\ ?[a-z]{{1,5}}\b|\ [+-]\d+)?
      | \ ?(?P<name>z|utc?|msk|mes?z|(?!sept|set|o[ckut]t|mrt)[a-z]{{2,4}}t)\b )?""",
    re.VERBOSE | re.ASCII,
)
_APPENDED_ZONE = re.compile(r" ?[(\[]([^()\[\]]*)[)\]]$| ([a-z]+/[a-z][\w/+-]+)$")
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?) ?([./年년-]) ?(\d\d?) ?(?:\2|[月월]) ?(\d{4}|\d\d?)[\Wt_日일]*")
# A word and two numbers, of which one is a year. `p99 db-1` must not cost a call of dateparser.
_NAMED_MONTH = re.compile(
    r"(?=.*[^\W\d_]{3})\D*(\d\d?\D+(19|20)\d\d|20\d\d\D+\d\d?|\b\d\d?(\W*[^\W\d_]{3,}\W*|,? )\d\d)\D*"
)
_LANGUAGES = ["en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "ru"]
_WHOLE_DATES: Any = {"STRICT_PARSING": True, "PARSERS": ["absolute-time"]}
# CST, IST and the like are missing, because each is in wide use for several zones.
_ONE_ZONE = re.compile(r"[wce]es?t|mes?z|[emp][sd]t|cdt|bst|msk|sgt|hkt|[jk]st|(ae|nz)[sd]t|brt")
_PERFORMANCE_MONITOR = re.compile(r"\(PDH-.*\)\(([+-]?\d{1,3})\)")
_HOUR, _DAY = 3_600.0, 86_400.0
# Spreadsheets count days from the end of 1899.
_SPREADSHEET_1970, _SPREADSHEET_2000, _SPREADSHEET_2100 = 25_569, 36_526, 73_051
_ELAPSED_UNITS = {"ms": 0.001, "milli": 0.001, "min": 60.0, "hour": _HOUR, "h": _HOUR}
_OPEN_ZONE = re.compile(r"(?<=[ _(\[])(CST|IST|AST|[ECMP]T)(?=[)\]]?$)")
_NO_TIME = "is not a time; write times as 2025-03-14T10:40:00Z or as Unix seconds"

_Where = Callable[[int], str]
"""Names a row's line."""
_Refuse = Callable[[int, str], InputError]
_Zones = dict[str, NDArray[np.intp]]
_Clocks = tuple[Floats, NDArray[np.bool_], _Zones]
"""Each cell's number or its clock's seconds, whether it is a number, and the cells that name each zone."""


class Stamp(NamedTuple):
    """A clock's seconds since its own 1970, in each order of day and month; NaN if it cannot be."""

    day_first: float
    month_first: float
    zone: str = ""
    """As the cell spells it, in lower case."""
    is_number: bool = False
    """A bare number, whose unit the column decides."""
    dotted: bool = False
    """`03.04.2025`, which no country writes with the month first."""


def parse_cell(cell: str) -> Stamp | None:
    """A date or a bare number; None for any other text."""
    return _parsed(cell) if len(cell) <= _LONGEST_CELL and "{" not in cell else None


def is_moment(cell: str) -> bool:
    """Whether it is a date, or a number large enough to be an epoch."""
    stamp = parse_cell(cell)
    return stamp is not None and (not stamp.is_number or stamp.day_first > 9e8)


@lru_cache(maxsize=4096)
def _parsed(cell: str) -> Stamp | None:
    text = " ".join(cell.lower().replace("−", "-").split()).lstrip("'=").strip('"')
    for pattern, plain in _SPELLINGS:
        text = pattern.sub(plain, text)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        return Stamp(number, number, "utc", is_number=True)
    zone, seconds = "", 0.0
    if appended := _APPENDED_ZONE.search(text):
        text, zone = text[: appended.start()], appended[1] or appended[2] or ""
    if clock := _CLOCK.search(text):
        hour = int(clock["hour"])
        hour = hour % 12 + 12 * (clock["half"] == "p" or hour > 12) if clock["half"] else hour
        seconds = float(f"{clock['second'] or 0}.{clock['fraction'] or 0}")
        seconds += hour * 3600 + int(clock["minute"]) * 60
        zone = clock["offset"] or clock["name"] or zone
        # A word before a whole date is its weekday, in whatever language.
        text = re.sub(r"^[^\d ]+ (?=\d+[./-]\d+[./-]\d)", "", _CLOCK.sub(" ", text, count=1))
    days = _midnights(text.strip(" ,"))
    return days and Stamp(days[0] + seconds, days[1] + seconds, zone.strip(), dotted="." in text)


@lru_cache(maxsize=4096)
def _midnights(date: str) -> tuple[float, float] | None:
    """The date's start in seconds, with the day first and with the month first."""
    if found := _NUMERIC_DATE.fullmatch(date):
        year = "%Y" if len(found[4]) == 4 else "%y"
        orders = ["%Y %m %d"] * 2 if len(found[1]) == 4 else [f"%d %m {year}", f"%m %d {year}"]
        days = [pd.to_datetime(found.expand(r"\1 \3 \4"), format=order, errors="coerce") for order in orders]
        first, second = (np.nan if pd.isna(day) else day.timestamp() for day in days)
        return None if np.isnan([first, second]).all() else (first, second)
    day = _by_dateparser(date) if _NAMED_MONTH.fullmatch(date) else None
    return None if day is None or day.tzinfo else (day.replace(tzinfo=UTC).timestamp(),) * 2


def _by_dateparser(text: str) -> datetime | None:
    # Only now, because it takes a while to import.
    import dateparser

    return dateparser.parse(text, languages=_LANGUAGES, settings=_WHOLE_DATES)


@lru_cache(maxsize=256)
def zone_named(name: str) -> tzinfo | None:
    """The zone `utc+1`, `cet` or `europe/zurich`. None if the name means no zone, or several."""
    if name in ("z", "ut", "utc", "gmt"):
        return parse_timezone("+00:00")
    if _ONE_ZONE.fullmatch(name) and (moment := _by_dateparser(f"2000-01-01 00:00 {name.upper()}")):
        return timezone(moment.utcoffset() or timedelta(), name.upper())
    with suppress(ValueError):
        return None if name.isalpha() else parse_timezone(name)
    return None


def zone_in(header: str) -> tzinfo | None:
    """The zone of a header such as `Time (UTC+1)`, `time_utc` or `Time [Europe/Zurich]`."""
    # Windows gives the minutes to add for UTC: `(PDH-CSV 4.0) (W. Europe Standard Time)(-60)`.
    if bias := _PERFORMANCE_MONITOR.fullmatch(header):
        return timezone(timedelta(minutes=-int(bias[1])), header)
    words = re.findall(
        rf"(?<![^ _(\[])(?:[a-z]+(?:/[a-z_-]+)+|(?=utc|gmt|[+-]\d\d){_OFFSET}(?!\d)|[a-z]{{3,4}}(?=[)\]]?$))",
        header[:200].lower().replace("−", "-"),
    )
    return next(filter(None, map(zone_named, words)), None)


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


def parse_times(cells: Any, header: str, options: ReadOptions, where: _Where, sparse: bool = False) -> Times:
    """The times of a column of text or of epochs. `sparse` times are events, spaced in any way."""
    is_text = isinstance(cells[0], str)
    codes, distinct = pd.factorize(np.array(cells, object)) if is_text else (np.arange(len(cells)), cells)

    def refuse(index: int, problem: str) -> InputError:
        return InputError(f"{where(codes.tolist().index(index))}: {shown(str(distinct[index]))} {problem}.")

    # Windows' Performance Monitor writes the month first in every country.
    order = "month-first" if header.startswith("(PDH-") else options.date_order
    wall, numeric, zones = _all_at_once(distinct) or _cell_by_cell(distinct, order, refuse, sparse)
    if numeric.all() and _are_spreadsheet_days(wall, header):
        wall, zones = _from_spreadsheet_days(wall), {"": np.arange(len(wall))}
    elif numeric.all() and wall.max() < LAST_SECOND / 100:
        # Counted from the start of a test run.
        unit = re.search(r"(?<![a-z])(ms|milli|min|hour|h\b)", header.lower())
        wall = wall * (_ELAPSED_UNITS[unit[1]] if unit else 1)
    else:
        wall = np.where(numeric, epoch_seconds(np.where(wall < LAST_SECOND / 100, np.nan, wall)), wall)
    if (wrong := np.flatnonzero(~((wall >= 0) & (wall < LAST_SECOND)))).size:
        raise refuse(int(wrong[0]), _NO_TIME)
    if not sparse and not numeric.any():
        _refuse_half_days(wall, refuse)
    return _in_zones(wall.round(3), zones, header, options.zone, refuse)[codes]


def _all_at_once(cells: NDArray[Any]) -> _Clocks | None:
    """The usual columns: whole epochs, or ISO 8601 in one form and with one offset."""
    with suppress(ValueError, TypeError):
        if cells.dtype != object or (EPOCH.fullmatch(cells[0]) and "".join(cells).isdigit()):
            return cells.astype(np.float64), np.full(len(cells), True), {}
        if re.match(r"20\d\d-\d\d-", cells[0]) and len(set(map(len, cells))) == 1:
            moments = pd.to_datetime(list(cells), format="ISO8601")
            zones = {moments[0].strftime("%z"): np.arange(len(cells))}
            return _seconds(moments), np.full(len(cells), False), zones
    return None


def _cell_by_cell(cells: NDArray[Any], order: DateOrder | None, refuse: _Refuse, sparse: bool) -> _Clocks:
    parsed = list(map(parse_cell, cells))
    for index, cell in enumerate(cells):
        if re.fullmatch(r"\d[.,]\d{1,6}E\+\d\d", cell):
            raise refuse(index, "is a time that a spreadsheet has rounded; use the original export")
        if parsed[index] is None:
            raise refuse(index, _NO_TIME)
    stamps = pd.DataFrame(parsed)
    zones: Any = stamps.groupby("zone", sort=False).indices
    return _in_date_order(stamps, order, refuse, sparse), stamps["is_number"].to_numpy(), zones


def _seconds(moments: pd.DatetimeIndex) -> Floats:
    """What their clocks show, in seconds since 1970."""
    return (moments.tz_localize(None).to_numpy("M8[us]").astype(np.float64) / 1e6).round(3)


def _in_zones(wall: Floats, zones: _Zones, header: str, default: tzinfo, refuse: _Refuse) -> Times:
    moments, default = np.array([wall, wall]), zone_in(header) or default
    for own, rows in zones.items():
        name = own or "".join(_OPEN_ZONE.findall(header)).lower()
        zone = (name and zone_named(name)) or default
        if name and zone is UTC:
            raise refuse(rows[0], f"is in {shown(name.upper())}, which may be several zones; add --timezone")
        clock = pd.DatetimeIndex((wall[rows] * 1000).round().astype("M8[ms]"))
        for summer in (0, 1):
            zoned = clock.tz_localize(zone, ambiguous=np.full(len(rows), bool(summer)), nonexistent="NaT")
            if zoned.hasnans:
                problem = f"never was in {zone}, whose clocks skipped it; correct --timezone"
                raise refuse(rows[zoned.isna().argmax()], problem)
            moments[summer, rows] = _seconds(zoned.tz_convert(UTC))
    return Times(moments.min(axis=0), moments.max(axis=0), default is UTC and "" in zones)


def _are_spreadsheet_days(numbers: Floats, header: str) -> bool:
    """Whether they count days. Whole numbers may be elapsed seconds, unless the header says dates."""
    within = numbers.min() > _SPREADSHEET_2000 and numbers.max() < _SPREADSHEET_2100
    return bool(within and (len(numbers) < 2 or (numbers % 1).any() or re.search("(?i)dat[eu]", header)))


def _from_spreadsheet_days(days: Floats) -> Floats:
    """Seconds, rounded to the minute where the digits that were saved cannot tell more."""
    seconds = (days - _SPREADSHEET_1970) * _DAY
    digits = next((count for count in range(9) if (days == days.round(count)).all()), 9)
    minutes: Floats = np.round(seconds / 60) * 60
    return minutes if np.abs(seconds - minutes).max() <= 0.51 * _DAY / 10**digits else np.round(seconds)


def _in_date_order(stamps: pd.DataFrame, order: DateOrder | None, refuse: _Refuse, sparse: bool) -> Floats:
    day_first, month_first = stamps["day_first"].to_numpy(), stamps["month_first"].to_numpy()
    readings = {"day-first": day_first, "month-first": month_first}
    wrong = {name: int(np.isnan(wall).argmax()) for name, wall in readings.items() if np.isnan(wall).any()}
    if order in wrong:
        raise refuse(wrong[order], f"is not {order}; correct --date-order")
    if len(wrong) == 2:
        raise refuse(max(wrong.values()), "has day and month in another order than the rows above; use one")
    if order or wrong:
        return readings[order or (readings.keys() - wrong).pop()]
    differ = np.flatnonzero(day_first != month_first)
    if not len(differ) or stamps["dotted"][differ[0]]:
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
