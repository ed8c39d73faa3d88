"""Failures as a share of all requests, so that a rule holds at any load: `sum(5xx) / sum(all) > 0.05`."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Expression, Matcher, tree
from detectors.arrays import Floats
from detectors.exstream.cnf import Range
from detectors.exstream.conditions import FeatureFinding
from detectors.exstream.features import Feature
from plugin.catalog.statuses import SUCCESSES, selects_failures
from plugin.system.components import POD_LABELS
from plugin.workflows.explain.selectors import WHERE_LABELS, is_aggregate, rows_of

# The thresholds that people write, the most usual first.
_SHARES = (0.05, 0.1, 0.2, 0.02, 0.01)
# A threshold lies this factor above nearly all normal shares, and as far below the incident's.
_MARGIN, _NEARLY_ALL = 2.0, 0.9
_LEVELS = ("value", "mean", "min", "max")
_GOOD = (*SUCCESSES, "201", "202", "204", "none", "None")


def as_error_share(frame: Frame, finding: FeatureFinding, query: str) -> tuple[FeatureFinding, str] | None:
    """The finding and its query as a share of all that the same counter counts.

    None where no label marks the failures, the frame lacks the successes, or too few requests failed.
    """
    signal, (abnormal, *more) = frame.signals[finding.row], finding.ranges
    is_high_rate = signal.derivation == "rate" and finding.during > finding.before
    if signal.meaning.kind != "errors" or not is_high_rate or finding.feature.aggregate not in _LEVELS:
        return None
    if more or not (divided := _divided(signal, query)):
        return None
    share = next((one for rows, one in _shares(frame, divided) if finding.row in rows), None)
    failing = frame.values[finding.row] > abnormal.low
    if share is None or failing.all() or not failing.any():
        return None
    normal, during = np.nan_to_num(share[~failing]), float(np.median(share[failing]))
    lowest = _MARGIN * np.quantile(normal, _NEARLY_ALL)
    if (threshold := next((one for one in _SHARES if lowest < one <= during / _MARGIN), None)) is None:
        return None
    ranges, before = (Range(low=threshold),), float(np.median(normal))
    return replace(finding, feature=Feature(), ranges=ranges, before=before, during=during), divided


def error_shares_in(frame: Frame, divided: str) -> Frame | None:
    """What a query of `as_error_share` yields, among the frame's signals. None when it yields nothing."""
    if not (found := _shares(frame, divided)):
        return None
    unknown = np.array([frame.unknown[rows].any(axis=0) for rows, _ in found])
    values = np.where(unknown, np.nan, [share for _, share in found])
    return replace(frame.take([rows[0] for rows, _ in found]), values=values, unknown=unknown)


def _divided(signal: Signal, query: str) -> str:
    expression = Expression(query)
    outcomes = {matcher.label for matcher in _matchers(query) if _selects_failures(matcher)}
    match expression.tree:
        case tree.Aggregation("sum", tree.FunctionCall("rate") as rate) as summed if summed.grouping.listed:
            labels = set(summed.grouping.labels)
        case tree.FunctionCall("rate") as rate:
            labels = {*expression.pinned, *(signal.labels.keys() & {*WHERE_LABELS, *POD_LABELS, "instance"})}
        case _:
            return ""
    whole = Expression(rate.text).with_matchers(
        lambda one: (m for m in one.matchers if m.label not in outcomes)
    )
    by = ", ".join(map(promql.label_name, sorted(labels - outcomes)))
    total = f"sum by ({by}) " if by else "sum"
    return f"{total}({rate.text}) / {total}({whole})" if outcomes else ""


def _shares(frame: Frame, divided: str) -> list[tuple[list[int], Floats]]:
    """For each series that the query yields, the rows of its failures and its values."""
    failures, requests = (_groups(frame, side) for side in Expression(divided).tree.children)
    if not failures:
        return []
    example = frame.signals[next(iter(failures.values()))[0]]
    outcomes = {matcher.label for matcher in _matchers(example.query) if _selects_failures(matcher)}
    has_successes = any(_is_success(frame.signals[r], outcomes) for rows in requests.values() for r in rows)
    found = []
    for key, failed in failures.items():
        rows = requests.get(key, [])
        # A large server's totals are sums that include the failures; a small one has each outcome's series.
        totals = [row for row in rows if _is_total(frame.signals[row], frame.signals[failed[0]], outcomes)]
        if totals or has_successes:
            whole = _sum(frame, totals or sorted({*rows, *failed}))
            found.append((failed, _sum(frame, failed) / np.where(whole > 0, whole, np.nan)))
    return found


def _is_total(signal: Signal, failures: Signal, outcomes: set[str]) -> bool:
    """Whether it sums all outcomes, divided as the failures are. Any other sum would overlap with those."""
    return is_aggregate(signal.query) and _labels_matched(signal) == _labels_matched(failures) - outcomes


def _is_success(signal: Signal, outcomes: set[str]) -> bool:
    """Whether it counts good requests. A single series that lacks the label, such as `error_type`, does."""
    if told := [matcher for matcher in _matchers(signal.query) if matcher.label in outcomes]:
        return all(any(one.matches({one.label: value}) for value in _GOOD) for one in told)
    return not is_aggregate(signal.query)


def _groups(frame: Frame, summed: tree.Node) -> dict[tuple[str, ...], list[int]]:
    """The rows that `sum by (…) (rate(…))` adds up, for each of its results."""
    assert isinstance(summed, tree.Aggregation)
    groups, by = defaultdict(list), sorted(summed.grouping.labels)
    for row in rows_of(frame.signals, summed.inner.text) or rows_of(frame.signals, summed.text):
        groups[tuple(frame.signals[row].labels.get(label, "") for label in by)].append(row)
    return groups


def _sum(frame: Frame, rows: list[int]) -> Floats:
    values = frame.values[rows]
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _matchers(query: str) -> Iterable[Matcher]:
    return (matcher for read in Expression(query).reads for matcher in read.matchers)


def _labels_matched(signal: Signal) -> set[str]:
    return {matcher.label for matcher in _matchers(signal.query)}


def _selects_failures(matcher: Matcher) -> bool:
    return bool(selects_failures(matcher.label, matcher.operator, matcher.value))
