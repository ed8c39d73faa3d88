"""A line for each sample: OpenMetrics, Prometheus's text format, and what promtool prints.

prometheus_client's parsers know neither promtool's forms nor a series that comes in several places.
"""

import re
from array import array
from collections import Counter, defaultdict
from itertools import islice

import numpy as np

from connectors import promql
from connectors.errors import InputError, shown
from connectors.files import limits
from connectors.files.headers import MAX_HEADER, labelled
from connectors.files.open import Document, lines_of
from connectors.files.series import Contents, epoch_seconds

_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"
_SERIES = r"""(?:[a-zA-Z_:][\w:.]*+)?(?:[ \t]*+\{(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+\})?"""
# A sample; or a series' name above its samples, as promtool and Prometheus's own table have it.
_LINE = re.compile(
    rf"""(?P<series>{_SERIES}) [ \t]*+ (?:=>)? [ \t]*+ (?: (?<=[}}>]) |
    (?<![\w.:])(?P<value>{_NUMBER}) (?:[ \t]++ (?:@[\[\ ]?)? (?P<time>{_NUMBER}) \]?)?
    (?:[ \t]++(?:\#|st@).*)? )""",
    re.VERBOSE | re.ASCII,
)
_TYPE = re.compile(r'#\s*TYPE\s+"?([^\s"]+)"?\s+(\w+)')
_EXAMPLE = 'name{label="a"} 1.5 1741948800'


def is_exposition(text: str) -> bool:
    """Whether the text begins with samples: two, because a title such as `Export 2025` looks like one."""
    samples = 0
    for raw in islice(lines_of(text[:1_000_000]), 1000):
        line = raw.strip()
        if _TYPE.match(line) or line == "# EOF" or samples == 2:
            return True
        if line and not line.startswith("#"):
            if not (found := _LINE.fullmatch(line)) or not (samples or found["series"]):
                return bool(samples) and not raw.endswith("\n")
            samples += 1
    return bool(samples)


def read_exposition(document: Document) -> Contents:
    """The series of the samples that have a timestamp, and the declared types."""
    name, contents = document.name, Contents(document.name)
    samples: defaultdict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
    heading, headings, untimed = "", Counter[str](), 0
    for number, raw in enumerate(lines_of(document.text), 1):
        line = raw.strip()
        if not line or line[0] == "#":
            contents.types |= {family: kind.lower() for family, kind in _TYPE.findall(line)[:1]}
            continue
        found = _LINE.fullmatch(line)
        heading = found["series"] or heading if found else ""
        if not raw.endswith("\n") and not (found and heading and (found["time"] or untimed or not samples)):
            raise InputError(f"{name} is cut off in line {number}; export it again, or delete that line.")
        if not found or not heading:
            raise InputError(f"{name}, line {number}: {shown(line)} is not a sample such as {_EXAMPLE}.")
        if found["time"]:
            samples[heading, headings.get(heading, 0)].extend((float(found["time"]), float(found["value"])))
        elif found["value"]:
            untimed += 1
        else:
            # Results of different queries may have the same labels.
            headings[heading] += 1
        limits.check_size(name, len(samples))
    if untimed and not samples:
        remedy = "export a range, with query_range or promtool tsdb dump-openmetrics"
        raise InputError(f"{name} is one scrape, without timestamps; {remedy}.")
    if untimed:
        contents.notes.append(f"{untimed:,} samples in {name} have no timestamp and were left out.")
    for (heading, _), pairs in samples.items():
        _add(contents, heading, pairs)
    return contents


def _add(contents: Contents, heading: str, pairs: "array[float]") -> None:
    parsed = len(heading) < 8 * MAX_HEADER and promql.parse_series(heading)
    if not parsed and heading != "{}":
        raise InputError(f"{contents.name}: {shown(heading)} is not a series as in {_EXAMPLE}; correct it.")
    stamps, values = np.array(pairs).reshape(-1, 2).T
    times = epoch_seconds(stamps)
    if (not times.min() >= times.max() / 2 and times.max() > 1e9) or np.isnan(times).any():
        problem = f"{shown(heading)} has the timestamp {stamps[np.argmin(times)]:.0f}"
        raise InputError(f"{contents.name} is cut off or damaged: {problem}; export it again.")
    contents.add([labelled(*(parsed or ("", {})))], times, values[np.newaxis])
