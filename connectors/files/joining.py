"""The series of several files or tables as one set: which continue each other, and which share a name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import PurePath

import numpy as np

from connectors import promql
from connectors.files import limits
from connectors.files.headers import headed, labelled
from connectors.files.series import Contents, FileSeries
from connectors.frame import Signal

_Part = tuple[int, FileSeries]
"""A series and the number of its file."""
_PARTS_COMPARED = 8
_MOST_RIVALS = 100
_UNSETTLED_POINTS = 2
"""The last points of an export may differ from those of a later one."""
_ROUNDING = 0.01
"""A formatted export keeps three digits."""
_PANEL_SUFFIX = re.compile(r"-data(-as-\w+)?-\d.*|(\.(csv|tsv|txt|jsonl?|prom|gz|bz2|zip))+$")
LEGEND = "legend"
"""The label that keeps a legend whose panel became the name."""


def join(files: Sequence[Contents], joined: Contents) -> list[list[int]]:
    """Joins the parts of each series, and returns the files that each came from."""
    titles = _titles(files)
    parts = [(number, one) for number, file in enumerate(files) for one in file.series]

    def title_of(part: _Part) -> str:
        return part[1].title or titles[part[0]]

    named = _by_name(parts)
    rivals = [groups for groups in named if groups[1:] and len({title_of(one[0]) for one in groups}) > 1]
    if rivals:
        # Tables that disagree under one name are about different things, also where they happen to agree.
        pairs = [(group[0], part) for groups in rivals for group in groups for part in group]
        disputed = {id(part[1]) for _, part in pairs}
        shown_as = {title_of(part): title_of(part) for _, part in pairs}
        shown_as |= {title_of(part): title_of(head) for head, part in pairs if not _overlap(head[1], part[1])}
        for index, (number, one) in enumerate(parts):
            title = shown_as.get(title_of((number, one)))
            if title and (id(one) in disputed or not (one.signal.name and one.signal.labels)):
                parts[index] = number, replace(one, signal=_titled(one.signal, title))
        named = _by_name(parts)
    sources = []
    for groups in named:
        for order, group in enumerate(groups):
            signal = group[0][1].signal
            if order:
                signal = replace(signal, id=f"{signal.id} #{order + 1}", query="")
            if len(group) == 1:
                joined.series.append(FileSeries(signal, group[0][1].times, group[0][1].values))
            else:
                times = np.concatenate([one.times for _, one in group])
                joined.add([signal], times, np.concatenate([one.values for _, one in group])[np.newaxis])
            sources.append(sorted({number for number, _ in group}))
    limits.check_size(joined.name, len(sources))
    return sources


def _by_name(parts: list[_Part]) -> list[list[list[_Part]]]:
    """For each name, the parts of each series that bears it."""
    same: defaultdict[object, list[_Part]] = defaultdict(list)
    for part in parts:
        signal = part[1].signal
        # The order of labels in a header does not make another series.
        text = (signal.name and signal.query) or signal.id
        same[text if signal.derivation == "raw" else promql.Expression(text).tree].append(part)
    return [_without_rivals(own) if len(own) > 1 else [own] for own in same.values()]


def _without_rivals(same: list[_Part]) -> list[list[_Part]]:
    """Parts under one name are one series, unless they tell different stories of the same time."""
    groups: list[list[_Part]] = []
    for part in same:
        fits = (
            group
            for group in groups
            if not any(_are_rivals(other, part[1]) for _, other in group[-_PARTS_COMPARED:])
        )
        # So many rivals are a fleet, with a file for each host.
        if len(groups) < _MOST_RIVALS and (group := next(fits, None)) is not None:
            group.append(part)
        else:
            groups.append([part])
    return groups


def _overlap(first: FileSeries, second: FileSeries) -> bool:
    """For more than half of the shorter one. Otherwise one is the other's sequel."""
    shared = min(first.times[-1], second.times[-1]) - max(first.times[0], second.times[0])
    return bool(shared > 0 and shared > min(np.ptp(first.times), np.ptp(second.times)) / 2)


def _are_rivals(first: FileSeries, second: FileSeries) -> bool:
    """Two panels with the legend `{{service}}` give such series."""
    if not _overlap(first, second):
        return False
    _, here, there = np.intersect1d(first.times, second.times, True, return_indices=True)
    one, two = first.values[here], second.values[there]
    both = ~np.isnan(one) & ~np.isnan(two)
    if both.any():
        differ = ~np.isclose(one[both], two[both], rtol=_ROUNDING, atol=0)
        # Errors of two services agree for as long as both are zero.
        return bool(differ.mean() > 0.5 or differ.sum() > _UNSETTLED_POINTS)
    return not len(here) and not (first.signal.name and first.signal.labels)


def _titles(files: Sequence[Contents]) -> list[str]:
    """Grafana names an export after its panel."""
    titles = [_PANEL_SUFFIX.sub("", PurePath(file.name).name) for file in files]
    if len(set(titles)) < len(titles):
        titles = [_PANEL_SUFFIX.sub("", file.name) for file in files]
        paths = [PurePath(title).parts for title in titles]
        shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))
        titles = ["/".join(parts[shared:]) for parts in paths]
    return titles if len(set(titles)) == len(titles) else [file.name for file in files]


def _titled(signal: Signal, title: str) -> Signal:
    # InfluxDB's shell heads each table with its tags.
    if "=" in title and (tags := headed(title.removeprefix("tags: ")).labels):
        return labelled(signal.name, {**tags, **signal.labels})
    if not signal.name:
        return replace(signal, id=title + signal.id, name=title)
    if signal.labels:
        return replace(signal, id=f"{title}: {signal.id}", query="")
    return Signal(f"{title}: {signal.id}", title, {LEGEND: signal.id})
