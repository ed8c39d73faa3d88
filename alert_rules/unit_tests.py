"""A promtool test for a generated rule: quiet at the normal values, firing at the incident's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alert_rules.raw_series import NoKnownInputError, raw_series
from alert_rules.writers import file_name, to_yaml
from connectors.promql import Expression, selector, tree
from connectors.rules import AlertingRule
from connectors.times import format_duration
from detectors.arrays import Floats
from detectors.exstream.features import Feature

# As many samples in the shortest range as a well-configured scrape gives.
_SAMPLES_PER_RANGE = 4


@dataclass(frozen=True)
class Example:
    """One feature of the rule, with a value that does not meet its condition and one that does."""

    query: str
    feature: Feature
    quiet: float
    firing: float


def promtool_test(rule: AlertingRule, examples: Sequence[Example], step: float) -> str | None:
    """A file for `promtool test rules`; None when a query cannot be worked backwards."""
    nodes = [node for example in examples for node in Expression(example.query).tree.walk()]
    ranges = [node.range for node in nodes if isinstance(node, tree.Selector) and node.range]
    interval = round(min([step, *(seconds / _SAMPLES_PER_RANGE for seconds in ranges)]), 3)
    # Subqueries and offsets look further back, each on top of the others.
    further = sum(node.range for node in nodes if isinstance(node, tree.Subquery))
    further += sum(node.offset for node in nodes if isinstance(node, tree.Selector | tree.Subquery))
    warm = max(ranges, default=0.0) + further + (max(example.feature.size for example in examples) + 1) * step
    due = math.ceil((warm + rule.for_seconds + step) / rule.interval) * rule.interval
    times = np.arange(math.ceil(due / interval) + 1, dtype=np.float64) * interval

    def case(name: str, firing: bool) -> dict[str, Any]:
        signals = [(one.query, _signal(one, firing, times, step)) for one in examples]
        inputs = raw_series(
            [(query, values) for query, values in signals if values is not None], times
        ).items()
        check: dict[str, Any] = {"eval_time": format_duration(due)}
        if firing:
            # The alert's own labels depend on the series that meet the rule, so it is counted instead.
            alerts = selector("ALERTS", {"alertname": rule.name, "alertstate": "firing"})
            check |= {"expr": f"count({alerts})", "exp_samples": [{"labels": "{}", "value": 1}]}
        else:
            check |= {"alertname": rule.name, "exp_alerts": []}
        return {
            "name": name,
            "interval": format_duration(interval),
            "input_series": [{"series": series, "values": _notation(values)} for series, values in inputs],
            "promql_expr_test" if firing else "alert_rule_test": [check],
        }

    try:
        cases = [case("quiet at normal values", False), case("fires at the incident's values", True)]
    except NoKnownInputError:
        return None
    document = {
        "rule_files": [file_name(rule)],
        "evaluation_interval": format_duration(rule.interval),
        "tests": cases,
    }
    return to_yaml(
        document, f"Save the rule as {file_name(rule)} beside this file; run `promtool test rules`."
    )


def _signal(example: Example, firing: bool, times: Floats, step: float) -> Floats | None:
    """Values that give the feature its chosen value: a constant for a level, a ramp for a change or spread.

    None stands for a series that is absent.
    """
    value, other = (example.firing, example.quiet) if firing else (example.quiet, example.firing)
    aggregate, size = example.feature.aggregate, example.feature.size
    if aggregate == "count":
        if value < other:
            return None
        signal = np.ones(len(times))
    elif aggregate == "change":
        signal = value / size * times / step
        signal = signal - signal.min()
    elif aggregate == "spread":
        # Prometheus 2 sees one point more when an evaluation falls exactly on a step, as here.
        points = size + (value < other)
        signal = value / math.sqrt((points**2 - 1) / 12) * times / step
    else:
        signal = np.full(len(times), value)
    return signal


def _notation(values: Floats) -> str:
    """promtool's `start+increment x steps` where it fits."""

    def written(value: float) -> str:
        return np.format_float_positional(value, precision=12, fractional=False, trim="-")

    increments = np.diff(values)
    if np.allclose(increments, increments[0], rtol=1e-9, atol=0):
        sign = "-" if increments[0] < 0 else "+"
        return f"{written(values[0])}{sign}{written(abs(increments[0]))}x{len(increments)}"
    return " ".join(map(written, values))
