"""A resource as a share of its limit: `open / max > 0.8`, or `free / size < 0.2`."""

import math
from dataclasses import replace

import numpy as np

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Expression, tree
from detectors.exstream.cnf import Range
from detectors.exstream.conditions import FeatureFinding
from plugin.catalog import Catalog
from plugin.workflows.explain.candidates import NEAR_LIMIT
from plugin.workflows.explain.selectors import has_query, widened_like

_USED_SHARES = (0.8, 0.75, 0.7, 0.6, 0.5, 0.4)
# A repeat may stop a little short of this incident's level.
_HEADROOM = 0.85


def as_share(
    frame: Frame, finding: FeatureFinding, query: str, catalog: Catalog
) -> tuple[FeatureFinding, str] | None:
    """The finding and its query in shares of the signal's limit.

    None where the resource came nowhere near its limit, or the frame does not show which series holds that.
    """
    signal, (first, *more) = frame.signals[finding.row], finding.ranges
    is_free = _counts_what_is_free(signal)
    is_level = finding.feature.aggregate in ("value", "mean", "min", "max")
    runs_out = first.low == -math.inf if is_free else first.high == math.inf
    if more or not is_level or not runs_out or signal.meaning.unit in ("ratio", "percent"):
        return None
    row = _row_of_limit(frame, signal, {limit.metric for limit in catalog.limits(signal)})
    if row is None or not has_query(frame.signals[row]):
        return None
    whole = _latest(frame, row)
    low, during = (first.high if is_free else first.low) / whole, finding.during / whole
    low, used = (1 - low, 1 - during) if is_free else (low, during)
    if used < NEAR_LIMIT:
        return None
    threshold = next((share for share in _USED_SHARES if low <= share <= _HEADROOM * used), round(low, 2))
    abnormal = Range(high=round(1 - threshold, 2)) if is_free else Range(low=threshold)
    share = replace(finding, ranges=(abnormal,), before=finding.before / whole, during=during)
    return share, _divided(signal, query, frame.signals[row])


def limit_of(frame: Frame, signal: Signal, metric: str) -> float | None:
    """What a share divides the signal by. `metric` is the one that the share's query divides by."""
    if not _counts_what_is_free(signal):
        return signal.meaning.limit
    row = _row_of_limit(frame, signal, {metric})
    return None if row is None else _latest(frame, row)


def _counts_what_is_free(signal: Signal) -> bool:
    return signal.meaning.limit == 0


def _row_of_limit(frame: Frame, signal: Signal, metrics: set[str]) -> int | None:
    """The row that holds the signal's limit or, for what is free, the whole.

    Where the catalogue names no `metrics`, the limit was found by its name, and has the same labels.
    """
    is_free = _counts_what_is_free(signal)
    # The least free space of several disks is no share of any one size.
    if signal.meaning.limit is None or (is_free and not (metrics and Expression(signal.query).is_selector)):
        return None
    for row, other in enumerate(frame.signals):
        is_kin = other.name in metrics if metrics else other.labels == signal.labels
        if not is_kin or other == signal or other.component != signal.component:
            continue
        if is_free and other.labels == signal.labels and _latest(frame, row) > 0:
            return row
        same_container = other.labels.get("container") in (None, signal.labels.get("container"))
        if not is_free and same_container and _latest(frame, row) == signal.meaning.limit:
            return row
    return None


def _latest(frame: Frame, row: int) -> float:
    present = frame.values[row][~np.isnan(frame.values[row])]
    return float(present[-1]) if len(present) else math.nan


def _divided(signal: Signal, query: str, limit: Signal) -> str:
    whole = widened_like(signal, query, limit)
    own, theirs = _result_labels(signal, query), _result_labels(limit, whole)
    if own == theirs and all(signal.labels.get(label) == limit.labels.get(label) for label in own):
        return f"{query} / {whole}"
    shared = sorted(label for label in own & theirs if signal.labels.get(label) == limit.labels.get(label))
    return f"{query} / on ({', '.join(map(promql.label_name, shared))}) group_left {whole}"


def _result_labels(signal: Signal, query: str) -> set[str]:
    outer = next((node for node in Expression(query).tree.walk() if isinstance(node, tree.Aggregation)), None)
    return {label for label in signal.labels if outer is None or outer.grouping.keeps(label)}
