"""PromQL's functions that make labels."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from connectors.promql import tree
from plugin.signals.files.promql.operators import Result, Vector

_REFERENCE = re.compile(r"\$(?:(\$)|(\w+)|\{(\w+)\})")


def with_labels(labels: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """To Prometheus an empty label is no label."""
    return {label: value for label, value in {**labels, **new}.items() if value and label != "__name__"}


def replaced(vector: Vector, target: str, replacement: str, source: str, pattern: str) -> Vector:
    """`label_replace`."""

    def relabelled(one: Result) -> Result:
        if not (found := re.fullmatch(pattern, _label(one, source), re.DOTALL)):
            return one
        groups = {"$": "$", **found.groupdict()}
        groups |= {str(number): text for number, text in enumerate((found[0], *found.groups()))}
        value = _REFERENCE.sub(lambda name: groups.get(name[name.lastindex or 0]) or "", replacement)
        return replace(one, labels=with_labels(one.labels, {target: value}), row=None)

    return list(map(relabelled, vector))


def joined(vector: Vector, target: str, separator: str, *sources: str) -> Vector:
    """`label_join`."""
    values = (separator.join(_label(one, source) for source in sources) for one in vector)
    return [
        replace(one, labels=with_labels(one.labels, {target: value}), row=None)
        for one, value in zip(vector, values, strict=True)
    ]


def absent(argument: tree.Node, vector: Vector, length: int) -> Vector:
    """1 where the vector is empty, with the labels that a selector fixes."""
    present = ~np.isnan(np.array([one.values for one in vector]).reshape(-1, length)).all(axis=0)
    matchers = argument.matchers if isinstance(argument, tree.Selector) else ()
    labels = with_labels({}, {m.label: m.value for m in matchers if m.operator == "="})
    return [Result(labels, np.where(present, np.nan, 1.0), vector[0].name if vector else "")]


def _label(one: Result, label: str) -> str:
    return one.name if label == "__name__" else one.labels.get(label, "")
