"""The search form above the list of incidents."""

from dataclasses import dataclass
from datetime import date, datetime, time, tzinfo
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Query

from connectors.errors import InputError
from connectors.times import parse_timezone

_LONGEST_TEXT = 500


@dataclass(frozen=True)
class SearchForm:
    """A search as the form sends it: an empty field is an empty string."""

    text: Annotated[str, Query(alias="q", max_length=_LONGEST_TEXT)] = ""
    first_day: Annotated[str, Query(alias="from")] = ""
    last_day: Annotated[str, Query(alias="to")] = ""
    zone: str = ""
    """The reader's time zone, in which the days begin and end."""

    @property
    def narrows(self) -> bool:
        return bool(self.text.strip() or self.first_day or self.last_day)

    def interval(self) -> tuple[float | None, float | None]:
        """From the first day's start to the last day's end, with None for a side that is left open."""
        return self._moment(self.first_day, time.min), self._moment(self.last_day, time.max)

    def link(self, page: int) -> str:
        """The relative address of another page of the same search."""
        fields = {"q": self.text, "from": self.first_day, "to": self.last_day, "zone": self.zone}
        return "?" + urlencode({name: value for name, value in fields.items() if value} | {"page": page})

    def _moment(self, day: str, clock: time) -> float | None:
        if not day:
            return None
        try:
            return datetime.combine(date.fromisoformat(day), clock, self._zone()).timestamp()
        except ValueError:
            raise InputError(f"{day!r} is not a date such as 2026-03-01.") from None

    def _zone(self) -> tzinfo:
        try:
            return parse_timezone(self.zone or "UTC")
        except ValueError as error:
            raise InputError(f"{error}.") from None
