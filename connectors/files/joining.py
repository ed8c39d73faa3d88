"""The series of several files or tables as one set: which continue each other, and which share a name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import PurePath

import numpy as np

from connectors import promql
from connectors.files.headers import headed, labelled
from connectors.files.series import Contents, FileSeries, disagree
from connectors.frame import Signal

_PARTS_COMPARED, _MOST_RIVALS = 8, 100
_UNSETTLED_POINTS = 2
"""The last points of an export may differ from those of a later one."""
_ROUNDING = 0.01
"""A formatted export keeps three digits."""
_PANEL_SUFFIX = re.compile(r"-data(-as-\w+)?-\d.*|(\.(csv|tsv|txt|jsonl?|prom|gz|bz2|zip))+$")
LEGEND = "legend"
"""The label that keeps a legend whose panel became the name."""


def join(files: Sequence[Contents], joined: Contents) -> list[list[str]]:
    """Adds each whole series to `joined`, and returns the files that each came from."""
    parts, sources = [one for file in files for one in file.series], []
    named = _by_name(parts)
    for groups in _by_name(_told_apart(parts, named)) if any(groups[1:] for groups in named) else named:
        for order, (first, *rest) in enumerate(groups, 1):
            if order > 1:
                first.signal = replace(first.signal, id=f"{first.signal.id} #{order}", query="")
            if rest:
                times, values = np.hstack([(one.times, one.values) for one in (first, *rest)])
                joined.add([first.signal], times, values[np.newaxis])
            else:
                joined.series.append(first)
            sources.append([one.file for one in (first, *rest)])
    return sources


def _by_name(parts: list[FileSeries]) -> list[list[list[FileSeries]]]:
    """For each name, the parts of each series that bears it: several, if they disagree on the same times."""
    named: defaultdict[object, list[list[FileSeries]]] = defaultdict(list)
    for part in parts:
        # The order of labels in a header does not make another series.
        text = (part.signal.name and part.signal.query) or part.signal.id
        groups = named[text if part.signal.derivation == "raw" else promql.Expression(text).tree]
        # So many rivals are a fleet, with a file for each host.
        for group in groups if len(groups) < _MOST_RIVALS else ():
            if not any(_are_rivals(other, part) for other in group[-_PARTS_COMPARED:]):
                group.append(part)
                break
        else:
            groups.append([part])
    return list(named.values())


def _told_apart(parts: list[FileSeries], named: list[list[list[FileSeries]]]) -> list[FileSeries]:
    """The parts, named after their tables where those disagree under one name."""
    of_file = _titles(list(dict.fromkeys(part.file for part in parts)))
    title = {part: part.title or of_file[part.file] for part in parts}
    rivals = [groups for groups in named if len({title[group[0]] for group in groups}) > 1]
    heads = {part: group[0] for groups in rivals for group in groups for part in group}
    # Such tables are about different things, also where they happen to agree. A sequel keeps the first title.
    shown_as = {title[part]: title[part] for part in heads}
    shown_as |= {title[part]: title[head] for part, head in heads.items() if not _overlap(head, part)}
    for part in parts:
        if title[part] in shown_as and (part in heads or not (part.signal.name and part.signal.labels)):
            part.signal = _titled(part.signal, shown_as[title[part]])
    return parts


def _overlap(first: FileSeries, second: FileSeries) -> bool:
    """Whether they overlap for more than half of the shorter one. Otherwise one is the other's sequel."""
    shared = min(first.times[-1], second.times[-1]) - max(first.times[0], second.times[0])
    return bool(shared > 0 and shared > min(np.ptp(first.times), np.ptp(second.times)) / 2)


def _are_rivals(first: FileSeries, second: FileSeries) -> bool:
    """Whether they are two series under one name, as two panels with the legend `{{service}}` give."""
    if first.times is second.times and first.signal.id == second.signal.id:
        return bool(disagree(first.values, second.values))
    if not _overlap(first, second):
        return False
    _, here, there = np.intersect1d(first.times, second.times, True, return_indices=True)
    one, two = first.values[here], second.values[there]
    differ = ~np.isclose(one, two, rtol=_ROUNDING, atol=0)[~np.isnan(one) & ~np.isnan(two)]
    if len(differ):
        # Errors of two services agree for as long as both are zero.
        return bool(differ.mean() > 0.5 or differ.sum() > _UNSETTLED_POINTS)
    return not len(here) and not (first.signal.name and first.signal.labels)


def _titles(files: list[str]) -> dict[str, str]:
    """The shortest names that tell the files apart. Grafana names an export after its panel."""
    paths = [PurePath(_PANEL_SUFFIX.sub("", file)).parts for file in files]
    shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))
    choices = (["".join(path[-1:]) for path in paths], ["/".join(path[shared:]) for path in paths], files)
    return dict(zip(files, next(one for one in choices if len(set(one)) == len(files)), strict=True))


def _titled(signal: Signal, title: str) -> Signal:
    # InfluxDB's shell heads each table with its tags.
    if "=" in title and (tags := headed(title.removeprefix("tags: ")).labels):
        return labelled(signal.name, {**tags, **signal.labels})
    if not signal.name:
        return replace(signal, id=title + signal.id, name=title)
    if signal.labels:
        return replace(signal, id=f"{title}: {signal.id}", query="")
    return Signal(f"{title}: {signal.id}", title, {LEGEND: signal.id})
