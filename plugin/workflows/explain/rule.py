"""The detector's findings as a rule that a person could have written: its PromQL, thresholds and labels."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from alert_rules.expressions import PRESENCE, cnf_promql, feature_promql
from connectors.frame import Signal
from connectors.promql import Expression
from connectors.rules import GENERATED
from detectors.exstream.cnf import Range
from detectors.exstream.conditions import FeatureFinding
from detectors.exstream.features import Feature
from plugin.catalog import Catalog
from plugin.signals.observation import Observation
from plugin.system.components import POD_LABELS
from plugin.workflows.analyze.report import Record
from plugin.workflows.explain.error_shares import as_error_share
from plugin.workflows.explain.naming import subject_of
from plugin.workflows.explain.report import ConditionRecord, Predicate, RuleRecord
from plugin.workflows.explain.selectors import WHERE_LABELS, has_query, may_be_nan, queries_of
from plugin.workflows.explain.shares import as_share

# An alert's labels that say how urgent it is, or what it is about. The others route it.
_NOT_ROUTING = re.compile(
    r"alertname|alertstate|__.*|.*(severity|priority|urgency|critical|page|paging|oncall|on_call).*|level|"
    r"instance|node|id|uid|image|le|quantile|device|mountpoint|endpoint|.*replica|sloth_.*|slo|long|short|"
    r"exhaustion|" + "|".join(map(re.escape, (*POD_LABELS, *sorted(WHERE_LABELS))))
)
_Whole = Literal["limit", "requests"]
"""What a rule divides its first series by."""


class Proposal(Record):
    """A rule, apart from any back-test."""

    rule: RuleRecord
    step: float
    promql: str
    clauses: list[list[Predicate]]
    conditions: list[ConditionRecord]

    @property
    def identity(self) -> list[tuple[object, ...]]:
        """What it reads and in which direction. A rule that differs only in thresholds is a revision."""
        return [(Expression(one.query).tree, one.feature, one.during > one.before) for one in self.conditions]


def rule_labels(alert_labels: Mapping[str, str], signals: Sequence[Signal], severity: str) -> dict[str, str]:
    """The alert's labels that route it. Those that came from its series would mislabel another's.

    The label `foreshock` lets a route pick these alerts out, and keeps us from analysing them.
    """
    of_series = {pair for signal in signals for pair in signal.labels.items()}
    routing = {
        name: text
        for name, text in sorted(alert_labels.items())
        if not _NOT_ROUTING.fullmatch(name.lower()) and (name, text) not in of_series
    }
    return routing | {"severity": severity} | GENERATED


@dataclass(frozen=True)
class Writer:
    observation: Observation
    catalog: Catalog
    step: float

    def proposals(self, findings: Sequence[FeatureFinding], rule: RuleRecord) -> Iterator[Proposal]:
        """The ways to write the findings, the most general first. Name and `for` are still to be chosen."""
        frame = self.observation.frame
        findings = [self._plain(finding) for finding in findings]
        signals = [frame.signals[finding.row] for finding in findings]
        rule = rule.model_copy(update={"placeholder": not all(map(has_query, signals))})
        queries = [queries_of(frame, signal, self.catalog) for signal in signals]
        for width in range(max(map(len, queries))):
            chosen = [own[min(width, len(own) - 1)] for own in queries]
            shares: dict[_Whole, tuple[FeatureFinding, str] | None] = {
                "limit": as_share(frame, findings[0], chosen[0], self.catalog),
                "requests": as_error_share(frame, findings[0], chosen[0]),
            }
            for whole, found in shares.items():
                if found:
                    share, query = found
                    yield self._proposal([share, *findings[1:]], [query, *chosen[1:]], rule, whole)
            yield self._proposal(findings, chosen, rule)

    def _plain(self, finding: FeatureFinding) -> FeatureFinding:
        """`absent(x)` for a series that vanished, and whole thresholds for one that counts."""
        if finding.feature.aggregate == "count":
            vanished = finding.during == 0 and len(finding.ranges) == 1
            return (
                replace(finding, feature=PRESENCE, ranges=(Range(high=1),), before=1) if vanished else finding
            )
        values = self.observation.frame.values[finding.row]
        if (
            finding.feature.aggregate not in ("value", "min", "max")
            or (values[np.isfinite(values)] % 1).any()
        ):
            return finding
        ranges = (Range(float(np.floor(part.low)), float(np.ceil(part.high))) for part in finding.ranges)
        return replace(finding, ranges=tuple(ranges))

    def _proposal(
        self,
        findings: Sequence[FeatureFinding],
        queries: Sequence[str],
        rule: RuleRecord,
        whole: _Whole | None = None,
    ) -> Proposal:
        signals = self.observation.frame.signals
        pairs = list(zip(findings, queries, strict=True))
        twins = {
            (one.row, one.feature): feature_promql(
                query, one.feature, self.step, may_be_nan=may_be_nan(signals[one.row])
            )
            for one, query in pairs
        }
        clauses = [clause for finding in findings for clause in finding.clauses]
        predicates = [
            [
                Predicate(
                    series=signals[one.row].id,
                    feature=one.feature.aggregate,
                    window=self._window(one.feature),
                    op=one.op,
                    value=one.value,
                )
                for one in clause
            ]
            for clause in clauses
        ]
        promql, first = cnf_promql(clauses, twins), findings[0]
        if signals[first.row].meaning.topic in ("up", "ready", "consumers") and promql == f"{queries[0]} < 1":
            promql = f"{queries[0]} == 0"
        return Proposal(
            rule=rule,
            step=self.step,
            promql=promql,
            clauses=predicates,
            conditions=[self._record(*pair, None if at else whole) for at, pair in enumerate(pairs)],
        )

    def _window(self, feature: Feature) -> float:
        return 0.0 if feature.aggregate == "value" else feature.size * self.step

    def _record(self, finding: FeatureFinding, query: str, whole: _Whole | None) -> ConditionRecord:
        def finite(bound: float) -> float | None:
            return bound if math.isfinite(bound) else None

        signals = self.observation.frame.signals
        signal = signals[finding.row]
        every_replica = "instance" not in Expression(query).pinned
        subject = subject_of(signal, self.observation.system, every_replica=every_replica)
        return ConditionRecord(
            series=signal.id,
            component=signal.component,
            subject="" if subject == signal.component else subject,
            label=signal.meaning.name or signal.name or signal.id,
            unit="" if finding.feature.aggregate == "count" else "ratio" if whole else signal.meaning.unit,
            query=query,
            share_of_limit=whole == "limit",
            share_of_requests=whole == "requests",
            feature=finding.feature.aggregate,
            window=self._window(finding.feature),
            ranges=[(finite(part.low), finite(part.high)) for part in finding.ranges],
            before=finding.before,
            during=finding.during,
            reward=round(finding.reward, 3),
            correlated=[signals[row].id for row in finding.folded],
        )
