"""Components for columns whose labels name none: legends such as `orders - p99`, and bare names."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from connectors.files.joining import LEGEND
from connectors.frame import Signal
from plugin.catalog.fallback import guess
from plugin.catalog.legend_words import (
    is_measure,
    is_part,
    is_surely_a_part,
    mentions_measure,
    without_statistic,
)
from plugin.system.components import pod_stem

HOST = "host"
"""The component of a dashboard that shows one machine and does not name it."""
# From the strongest: a dash binds the words of `orders-db` closer than a space does.
_SEPARATORS = tuple(map(re.compile, (r"\s+[-–—|/]\s+|:\s+|\s*[()\[\]|,]\s*", r"\s+", r"[./]", r"_+", "-")))
_PLACES = (
    "instance",
    "host",
    "hostname",
    "computer",
    "server",
    "node",
    "container",
    "component",
    "name",
    LEGEND,
)
# They split a measurement, and say nothing of where it was made.
_ASPECTS = frozenset(
    {"le", "quantile", "code", "status", "status_code", "method", "mode", "unit", "type", "state"}
)


def with_legend_components(signals: Sequence[Signal]) -> tuple[Signal, ...]:
    """Mends the signals that `assign_components` made components of their own."""
    lone = [signal for signal in signals if signal.component == signal.id]
    parts = _split_all([_legend(signal) for signal in lone if not signal.labels])
    mended = _of_titled([signal for signal in lone if signal.labels.keys() == {LEGEND}])
    # A `name` that every series bears is their table's, as in InfluxDB.
    shares_name = len({signal.labels.get("name") for signal in lone}) == 1
    for signal in lone:
        if signal.id in mended:
            continue
        if signal.labels:
            mended[signal.id] = replace(signal, component=_from_labels(signal, shares_name) or signal.id)
        elif metric := without_statistic(_legend(signal)):
            mended[signal.id] = replace(signal, component=metric)
        elif signal.derivation in ("raw", "rate", "quantile", "mean") and _legend(signal) in parts:
            component, measure = parts[_legend(signal)]
            # In `db1 DatabaseConnections Average`, the last word alone would say nothing.
            name = signal.name if not measure or _tells(signal.name) > _tells(measure) else measure
            mended[signal.id] = replace(signal, component=_workload(component), name=name)
    return tuple(mended.get(signal.id, signal) for signal in signals)


def with_panel_names(signals: Sequence[Signal], panels: Mapping[str, str]) -> tuple[Signal, ...]:
    """Where a legend says only what it is about, its panel's title says what was measured."""
    parts = _of_one_host(signals, panels)
    return tuple(
        parts[signal.id]
        if signal.id in parts
        else replace(signal, name=panels[signal.id])
        if signal.name in ("", signal.id)
        and (signal.labels or not mentions_measure(signal.name))
        and mentions_measure(panels.get(signal.id, ""))
        else signal
        for signal in signals
    )


def _of_one_host(signals: Sequence[Signal], panels: Mapping[str, str]) -> dict[str, Signal]:
    """The columns of panels whose legends are all states, statistics or devices: Idle, Average, eth0."""
    by_panel: defaultdict[str, list[tuple[Signal, str]]] = defaultdict(list)
    for signal in signals:
        if signal.id in panels and {label.lower() for label in signal.labels} <= {LEGEND, "unit"}:
            by_panel[panels[signal.id]].append(
                (signal, signal.labels.get(LEGEND, signal.id.partition("{")[0]))
            )
    mended = {}
    for title, own in by_panel.items():
        legends = [legend for _, legend in own]
        if mentions_measure(title) and all(map(is_part, legends)) and any(map(is_surely_a_part, legends)):
            place, measure = _by_vocabulary(title)
            # In `db1 - CPU` the title names the host. In `CPU Basic` the other word is no name.
            is_named = bool(measure) and not place.replace(" ", "").isalpha()
            for signal, legend in own:
                name = f"{measure if is_named else title} {legend}"
                mended[signal.id] = replace(signal, component=place if is_named else HOST, name=name)
    return mended


def _of_titled(signals: list[Signal]) -> dict[str, Signal]:
    """Columns named after their file or table. That is a panel with a legend for each place, or a place."""
    by_title = defaultdict(list)
    for signal in signals:
        by_title[signal.name].append(signal)
    mended = {}
    for title, own in by_title.items():
        legends = [signal.labels[LEGEND] for signal in own]
        measures = sum(map(is_measure if mentions_measure(title) else mentions_measure, legends))
        is_place = not is_measure(title) and 2 * measures >= len(own)
        for signal, legend in zip(own, legends, strict=True):
            component, measure = _by_vocabulary(title if is_place else legend)
            rest = title if not is_place else "" if measure and legend.lower() == "value" else legend
            name = f"{measure} {rest}".strip()
            mended[signal.id] = replace(signal, component=_workload(component), name=name)
    return mended


def _tells(name: str) -> bool:
    return guess(name, "level").kind != "unknown"


def _workload(name: str) -> str:
    """A pod's stem, unless only a number follows: `db-1` and `db-2` may well be two hosts."""
    return name if re.search(r"-\d{1,4}$", name) else pod_stem(name)


def _legend(signal: Signal) -> str:
    return signal.name or signal.id


def _from_labels(signal: Signal, shares_name: bool) -> str:
    labels = {label.lower(): value for label, value in signal.labels.items()}
    if shares_name and labels.keys() - _ASPECTS - {"name"}:
        labels.pop("name", None)
    for label in _PLACES:
        if value := labels.get(label):
            return _workload(value)
    return "/".join(value for label, value in sorted(labels.items()) if label not in _ASPECTS)


def _split_all(legends: list[str]) -> dict[str, tuple[str, str]]:
    """Each legend as its component and its measure, which may be empty."""
    parts = {legend: _by_vocabulary(legend) for legend in legends}
    # `orders gc pauses` goes with `orders cpu`, and `gc pauses orders` too.
    known = {component for component, measure in parts.values() if measure}
    for legend, (component, _) in parts.items():
        if component not in known or not parts[legend][1]:
            parts[legend] = _around_known(legend, known) or parts[legend]
    parts |= _by_repetition([legend for legend, (_, measure) in parts.items() if not measure])
    # `queue_depth` is one metric, unless `queue_cpu` or `pool_depth` stands beside it.
    components, measures = (Counter(pair[side] for pair in parts.values()) for side in (0, 1))
    return {
        legend: (component, measure)
        if " " in legend or components[component] > 1 or measures[measure] > 1
        else (legend, "")
        for legend, (component, measure) in parts.items()
    }


def _by_vocabulary(legend: str) -> tuple[str, str]:
    if len(legend) > 200 or is_measure(legend):
        return legend, ""
    for separator in _SEPARATORS:
        cuts = list(separator.finditer(legend))
        begin = max((cut.end() for cut in cuts if is_measure(legend[: cut.start()])), default=0)
        end = min((cut.start() for cut in cuts if is_measure(legend[cut.end() :])), default=len(legend))
        measure = " ".join(re.findall(r"[\w%]+", f"{legend[:begin]} {legend[end:]}")).strip("_ ")
        # `load-balancer` and `http-gateway` are services; `orders-cpu` is a measure of one.
        if measure and begin < end and not (separator.pattern == "-" and begin):
            place = legend[begin:end]
            return place + ")" * (place.count("(") > place.count(")")), measure
    return legend, ""


def _around_known(legend: str, known: set[str]) -> tuple[str, str] | None:
    for cut in re.finditer(r"\s+[-–—|/]\s+|:?\s+", legend[:200]):
        before, after = legend[: cut.start()], legend[cut.end() :]
        if before in known or after in known:
            return (before, after) if before in known else (after, before)
    return None


def _by_repetition(legends: list[str]) -> dict[str, tuple[str, str]]:
    """`web1: foo`, `web1: bar`, `web2: foo`: where both halves recur, the first is taken for the place."""
    halves = {
        legend: cut for legend in legends if len(cut := re.split(r"\s+[-–—|]\s+|:\s+", legend[:200])) == 2
    }
    counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for pair in halves.values():
        for side, text in enumerate(pair):
            counts[side][text] += 1
    return {legend: (a, b) for legend, (a, b) in halves.items() if counts[0][a] > 1 and counts[1][b] > 1}
