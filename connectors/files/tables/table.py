"""A table of cells, and what the titles of its columns say about them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

Row = list[str]

VALUE = re.compile(r"(?i)_*((metric|sample|counter)[ _]?)?(values?|val|wert|valeur|valor)_*( #\w+)?|y")
STATISTIC = re.compile(
    r"(?i)average|avg|mean|median|sum|samplecount|m(in|ax)(imum)?|(extendedstatistics\.)?p[\d.]+"
)
NAME = re.compile(
    r"(?i)__name__|_field|(series|metric|signal|kpi)([ _]?(name|id))?|counter[ _]?name|variable"
    r"|measure(ment)?|query|key_|serie|metrik"
)
LABEL = re.compile(
    r"(?i)(service|app|pod|host|node|container|instance|job|namespace|cluster|component|server|computer)"
    r"([ _.]?(name|id))?|name|target|labels|tags|le|quantile|_measurement"
)
TAGS = re.compile(r"(?i)group|scope|tags|labels|dimensions")


@dataclass
class Table:
    name: str
    header: Row
    key: int
    """The column by which rows of data were told from the rest."""
    columns: list[NDArray[Any]] = field(default_factory=list)
    """Text without surrounding spaces; or floats, if all but the key are plain numbers."""
    lines: list[int] = field(default_factory=list)
    """Each row's line in the file, or its record's number where there is no delimiter."""
    delimiter: str = ""
    title: str = ""
    """The remark above its header."""
    skipped: list[tuple[int, bool]] = field(default_factory=list)
    """The lines that have no time and are more than a remark, and whether each holds a number."""

    @cached_property
    def twins_of_key(self) -> list[int]:
        """The key, and the columns that repeat its title: `Time`, `Time 2`, `Time.1`."""
        stem = re.sub(r"[ .]\d+$", "", self.header[self.key][:100])
        twin = re.compile(rf"{re.escape(stem)}([ .]\d+)?")
        return [i for i, title in enumerate(self.header) if i == self.key or (stem and twin.fullmatch(title))]

    def is_text(self, index: int) -> bool:
        return bool(self.columns[index].dtype == object)

    def cells(self, index: int) -> list[str]:
        cells = self.columns[index].tolist()
        return cells if self.is_text(index) else [repr(x).removesuffix(".0") if x == x else "" for x in cells]

    def first(self, index: int) -> str:
        """A column's first cell that holds anything."""
        filled = (str(cell) for cell in self.columns[index] if cell != "" and cell == cell)
        return next(filled, "").removesuffix("" if self.is_text(index) else ".0")

    def titled(self, pattern: re.Pattern[str], indexes: Sequence[int]) -> list[int]:
        return [index for index in indexes if pattern.fullmatch(self.header[index])]

    def where(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'record'} {self.lines[row]}"
