"""The detector's conditions as a rule: its PromQL, its name and its labels."""

import hashlib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

from alert_rules.expressions import cnf_promql, feature_promql
from connectors.frame import Signal
from detectors.exstream import cnf, conditions
from detectors.exstream import explain as exstream
from detectors.exstream.features import Feature
from plugin.catalog import meaning_of
from plugin.system.components import POD_LABELS
from plugin.workflows.analyze.report import Record
from plugin.workflows.explain.report import Condition, Predicate, Rule
from plugin.workflows.explain.selectors import has_query, lasting_query, may_be_nan

# An alert's labels that say how urgent it is, or which one series it is about. The others route it.
_NOT_ROUTING = re.compile(
    r"alertname|alertstate|__.*|.*(severity|priority|urgency|critical|page|paging|oncall|on_call).*|level|"
    r"instance|container|node|id|uid|image|le|quantile|device|mountpoint|endpoint|.*replica|"
    + "|".join(map(re.escape, POD_LABELS))
)
_NAME_WORDS = {
    "spread": ("Flat", "Unsteady"),
    "count": ("Missing", "Appeared"),
    "change": ("Falling", "Rising"),
}
_LONGEST_NAME = 60


class Proposal(Record):
    """A rule, apart from any back-test."""

    rule: Rule
    step: float
    promql: str
    clauses: list[list[Predicate]]
    conditions: list[Condition]


def rule_labels(alert_labels: Mapping[str, str], severity: str) -> dict[str, str]:
    """The label `foreshock` lets a route pick these alerts out, and keeps us from analysing them."""
    routing = {
        name: text for name, text in sorted(alert_labels.items()) if not _NOT_ROUTING.fullmatch(name.lower())
    }
    return routing | {"severity": severity, "foreshock": "generated"}


def propose(
    found: exstream.Explanation,
    signals: Sequence[Signal],
    step: float,
    labels: Mapping[str, str],
    source: str,
) -> Proposal:
    """Its `for` is left at 0, for a back-test to choose."""
    used = [signals[condition.row] for condition in found.conditions]
    described = [_described(condition, signals, step) for condition in found.conditions]
    twins = {
        (one.row, one.feature): feature_promql(shown.query, one.feature, step, may_be_nan=may_be_nan(signal))
        for one, shown, signal in zip(found.conditions, described, used, strict=True)
    }
    rule = Rule(
        name=_name(described),
        wait=0.0,
        labels=dict(labels),
        incident=source,
        faint=found.faint,
        placeholder=not all(map(has_query, used)),
    )
    return Proposal(
        rule=rule,
        step=step,
        promql=cnf_promql(found.clauses, twins),
        clauses=[[_predicate(one, signals, step) for one in clause] for clause in found.clauses],
        conditions=described,
    )


def _window(feature: Feature, step: float) -> float:
    return 0.0 if feature.aggregate == "value" else feature.size * step


def _predicate(predicate: cnf.Predicate, signals: Sequence[Signal], step: float) -> Predicate:
    return Predicate(
        series=signals[predicate.row].id,
        feature=predicate.feature.aggregate,
        window=_window(predicate.feature, step),
        op=predicate.op,
        value=predicate.value,
    )


def _described(condition: conditions.Condition, signals: Sequence[Signal], step: float) -> Condition:
    def finite(bound: float) -> float | None:
        return bound if math.isfinite(bound) else None

    signal = signals[condition.row]
    meaning = meaning_of(signal)
    return Condition(
        series=signal.id,
        component=signal.component,
        label=meaning.name,
        unit="" if condition.feature.aggregate == "count" else meaning.unit,
        query=lasting_query(signal),
        feature=condition.feature.aggregate,
        window=_window(condition.feature, step),
        ranges=[(finite(part.low), finite(part.high)) for part in condition.ranges],
        before=condition.before,
        during=condition.during,
        reward=round(condition.reward, 3),
        correlated=[signals[row].id for row in condition.folded],
    )


def _name(described: Sequence[Condition]) -> str:
    """`OrdersDbCpuHigh_3f9a`. The ending tells apart rules that read different series."""
    first = described[0]
    state = _NAME_WORDS.get(first.feature, ("Low", "High"))[first.during > first.before]
    if len(first.ranges) > 1 or None not in first.ranges[0]:
        state = "Unusual"
    plain = (
        unicodedata.normalize("NFKD", f"{first.component} {first.label}").encode("ascii", "ignore").decode()
    )
    subject = re.findall(r"[A-Za-z0-9]+", plain)
    words = "".join(part.capitalize() for part in dict.fromkeys(subject))[:_LONGEST_NAME]
    read = sorted((one.query, one.feature, one.during > one.before) for one in described)
    digest = hashlib.sha256(ascii(read).encode()).hexdigest()[:4]
    return f"{words if words[:1].isalpha() else f'Signal{words}'}{state}_{digest}"
