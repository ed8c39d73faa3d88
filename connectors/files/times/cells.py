"""One cell as a date and time, and a header's time zone, in the spellings of exporters and spreadsheets."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from connectors.times import parse_timezone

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
        # Words without meaning, and the monotonic clock that Go appends.
        (
            r"(?<![\w/])((mon|tue|wed|thu|fri|sat|sun)\w*|at|um|uhr|klo?|às?|alle|om|a las|в|г)\b\.? ?| m=.*",
            "",
        ),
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
# CST, IST and the like are missing, because each is in wide use for several zones.
_ONE_ZONE = re.compile(r"[wce]es?t|mes?z|[emp][sd]t|cdt|bst|msk|sgt|hkt|[jk]st|(ae|nz)[sd]t|brt")
_PERFORMANCE_MONITOR = re.compile(r"\(PDH-.*\)\(([+-]?\d{1,3})\)")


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
        seconds = (
            hour * 3600
            + int(clock["minute"]) * 60
            + float(f"{clock['second'] or 0}.{clock['fraction'] or 0}")
        )
        text, zone = (
            f"{text[: clock.start()]} {text[clock.end() :]}",
            clock["offset"] or clock["name"] or zone,
        )
        # A word before a whole date is its weekday, in whatever language.
        text = re.sub(r"^[^\d ]+ (?=\d+[./-]\d+[./-]\d)", "", text)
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

    return dateparser.parse(
        text, languages=_LANGUAGES, settings={"STRICT_PARSING": True, "PARSERS": ["absolute-time"]}
    )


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
