"""Whether a rule of the user's already says what a proposed one would, and which rule that is."""

from collections.abc import Hashable, Sequence

from connectors.frame import Signal
from connectors.promql import Expression
from connectors.rules import AlertingRule
from plugin.signals.observation import Observation, Threshold
from plugin.signals.thresholds import threshold_of, watched_conditions


def alerted_already(observation: Observation, signal: Signal, rises: bool) -> Signal | None:
    """The signal of a user's rule that watches the same measure of the same thing, in the same direction."""
    frame = observation.frame
    for id_ in dict.fromkeys((*observation.symptoms, *observation.thresholds)):
        threshold = observation.thresholds.get(id_)
        if id_ not in frame.row_of or not threshold or threshold.source != "rule":
            continue
        theirs = frame.signals[frame.row_of[id_]]
        limit = threshold.above if rises else threshold.below
        if limit is None or _measure_of(theirs) != _measure_of(signal):
            continue
        agree = all(signal.labels.get(label, value) == value for label, value in theirs.labels.items())
        # One replica's trouble drowns in an aggregate over all.
        as_fine = theirs.replica == signal.replica
        values = frame.values[frame.row_of[id_]]
        if agree and as_fine and (values >= limit if rises else values <= limit).any():
            return theirs
    return None


def _measure_of(signal: Signal) -> Hashable:
    return signal.component, signal.meaning.kind, signal.meaning.family or signal.name or signal.id


def rule_behind(signal: Signal, threshold: Threshold, rules: Sequence[AlertingRule]) -> str:
    """The name of the rule that gave the signal its threshold; empty if none of these did."""
    expression = Expression(signal.query)
    metric, selected = expression.name, {m for read in expression.reads for m in read.matchers}

    def reads_signal(query: str) -> bool:
        reads = [read for read in Expression(query).reads if read.name == metric]
        matchers = (matcher for read in reads for matcher in read.matchers)
        return bool(reads) and all(one in selected or one.matches(signal.labels) for one in matchers)

    for rule in (rule for rule in rules if metric in rule.expr):
        for condition in watched_conditions(rule.expr):
            own = threshold_of(condition)
            limits = ((own.above, threshold.above), (own.below, threshold.below)) if own else ()
            if any(one is not None and one == other for one, other in limits) and reads_signal(
                condition.left
            ):
                return rule.name
    return ""
