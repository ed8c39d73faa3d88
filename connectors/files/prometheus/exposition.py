"""A line for each sample: OpenMetrics, Prometheus's text format, and what promtool prints."""

import re
from array import array
from itertools import islice

import numpy as np

from connectors import promql
from connectors.errors import InputError
from connectors.files import limits
from connectors.files.headers import MAX_HEADER, labelled, squeezed
from connectors.files.open import Document
from connectors.files.series import Contents, epoch_seconds, lines_of, shown

_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"
_SERIES = r"""(?:[a-zA-Z_:][\w:.]*+)?(?:[ \t]*+\{(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+\})?"""
_LINE = re.compile(
    rf"""(?P<series>{_SERIES}) [ \t]*+ (?P<arrow>=>)? [ \t]*+
    (?: (?<![\w.:])(?P<value>{_NUMBER}) (?:[ \t]++ (?:@[\[\ ]?)? (?P<time>{_NUMBER}) \]?)?
    (?:[ \t]++(?:\#|st@).*)? )?""",
    re.VERBOSE | re.ASCII,
)
_TYPE = re.compile(r'#\s*TYPE\s+"?([^\s"]+)"?\s+(\w+)')


def is_exposition(text: str) -> bool:
    """By two lines, because a title such as `Export 2025` looks like a sample too."""
    samples = 0
    for raw in islice(lines_of(text[:1_000_000]), 1000):
        line = raw.strip()
        if _TYPE.match(line) or line == "# EOF" or samples == 2:
            return True
        if line and not line.startswith("#"):
            found = _LINE.fullmatch(line)
            if not found or not _says_something(found) or not (samples or found["series"]):
                return bool(samples) and not raw.endswith("\n")
            samples += 1
    return bool(samples)


def _says_something(line: re.Match[str]) -> bool:
    """A value, or a series' name above its samples, as promtool and Prometheus's own table have it."""
    return bool(line["value"] or line["arrow"] or line["series"].endswith("}"))


def read_exposition(document: Document) -> Contents:
    contents = Contents(document.name)
    samples: dict[str, tuple[int, array[float]]] = {}
    heading, untimed, number, found = "", 0, 0, None
    for number, raw in enumerate(lines_of(document.text), 1):
        line = raw.strip()
        if not line or line[0] == "#":
            if declared := _TYPE.match(line):
                contents.types[declared[1]] = declared[2].lower()
            continue
        found = _LINE.fullmatch(line)
        if not found or not _says_something(found) or not (found["series"] or heading):
            raise _unreadable(document.name, number, raw)
        # promtool names a series once, above its samples.
        heading = found["series"] or heading
        # Results of different queries may have the same labels.
        if not found["value"] and heading in samples:
            _add(contents, heading, *samples.pop(heading))
            limits.check_size(document.name, len(contents.series))
        if found["time"]:
            if heading not in samples:
                limits.check_size(document.name, len(samples) + 1)
                samples[heading] = (number, array("d"))
            samples[heading][1].extend((float(found["time"]), float(found["value"])))
        elif samples and not untimed and not raw.endswith("\n"):
            raise _unreadable(document.name, number, raw)
        else:
            untimed += bool(found["value"])
    if untimed and not samples:
        raise InputError(
            f"{document.name} is one scrape, without timestamps; export a range, with query_range or "
            "promtool tsdb dump-openmetrics."
        )
    if untimed:
        contents.notes.append(f"{untimed:,} samples in {document.name} have no timestamp and were left out.")
    for heading, (line_number, pairs) in samples.items():
        _add(contents, heading, line_number, pairs)
    return contents


def _add(contents: Contents, heading: str, line: int, pairs: "array[float]") -> None:
    parsed = len(heading) < 8 * MAX_HEADER and promql.parse_series(squeezed(heading))
    if not parsed and heading != "{}":
        raise _unreadable(contents.name, line, heading + "\n")
    stamps, values = np.array(pairs).reshape(-1, 2).T
    times = epoch_seconds(stamps)
    if (not times.min() >= times.max() / 2 and times.max() > 1e9) or np.isnan(times).any():
        problem = f"{shown(heading)} has the timestamp {stamps[np.argmin(times)]:.0f}"
        raise InputError(f"{contents.name} is cut off or damaged: {problem}; export it again.")
    contents.add([labelled(*(parsed or ("", {})))], times, values[np.newaxis])


def _unreadable(name: str, number: int, raw: str) -> InputError:
    if not raw.endswith("\n"):
        return InputError(f"{name} is cut off in line {number}; export it again, or delete that line.")
    example = 'name{label="a"} 1.5 1741948800'
    return InputError(f"{name}, line {number}: {shown(raw.strip())} is not a sample such as {example}.")
