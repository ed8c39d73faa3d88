"""One alerting rule, written as a rule file or as a PrometheusRule."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from connectors.rules import AlertingRule
from connectors.times import format_duration

_LONGEST_OBJECT_NAME = 63


def slug(rule: AlertingRule) -> str:
    """The name of its group, its file and its Kubernetes object."""
    words = re.sub(r"[^a-z0-9]+", "-", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", rule.name).lower())
    whole = f"foreshock-{words.strip('-')}"
    # The end of a name is what tells it from its kin.
    return whole if len(whole) <= _LONGEST_OBJECT_NAME else whole[: _LONGEST_OBJECT_NAME - 8] + whole[-8:]


def file_name(rule: AlertingRule) -> str:
    return f"{slug(rule)}.yml"


def rule_file(rule: AlertingRule, comment: str = "") -> str:
    return to_yaml({"groups": [_group(rule)]}, comment)


def prometheus_rule(rule: AlertingRule, namespace: str = "", release: str = "", comment: str = "") -> str:
    """The rule as a PrometheusRule. kube-prometheus-stack selects its rules by the label `release`."""
    metadata: dict[str, Any] = {"name": slug(rule)}
    if namespace:
        metadata["namespace"] = namespace
    metadata["labels"] = {"app.kubernetes.io/part-of": "foreshock"} | (
        {"release": release} if release else {}
    )
    document = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": metadata,
        "spec": {"groups": [_group(rule)]},
    }
    return to_yaml(document, comment)


def _group(rule: AlertingRule) -> dict[str, Any]:
    entry = {
        "alert": rule.name,
        "expr": rule.expr,
        "for": format_duration(rule.for_seconds),
        "labels": dict(rule.labels),
        "annotations": dict(rule.annotations),
    }
    return {"name": slug(rule), "interval": format_duration(rule.interval), "rules": [entry]}


def literal(text: str) -> str:
    """A template that expands to exactly this text."""
    return re.sub(r"\{{2,}", r'{{ "\g<0>" }}', text)


class _Dumper(yaml.SafeDumper):
    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    style = "|" if "\n" in text else None
    # Kubernetes reads these as booleans and numbers, though PyYAML does not and would leave them bare.
    if re.fullmatch(r"[yYnN]|[-+]?[\d.]+[eE][-+]?\d+|0o?\d+", text):
        style = "'"
    if not text.replace("\n", "").isprintable():
        style = '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def to_yaml(document: Mapping[str, Any], comment: str = "") -> str:
    lines = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    body: str = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1_000_000)
    return "".join(f"# {line}\n" for line in lines) + body
