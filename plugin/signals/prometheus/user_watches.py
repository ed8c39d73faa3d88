"""The watches that users ask for: `signals.add`, `signals.thresholds` and their alerting rules."""

from collections.abc import Mapping, Sequence

from alert_rules.conditions import Condition
from connectors import promql
from connectors.promql import Expression
from connectors.rules import Rules
from plugin.catalog.metric_types import is_own
from plugin.config import Settings
from plugin.signals.prometheus.inventory import Census, Group, Inventory
from plugin.signals.prometheus.watches import Context, Watch, expression_watches, metric_watches
from plugin.signals.thresholds import watched_conditions


def count_added(
    census: Census, inventory: Inventory, entries: Sequence[str]
) -> dict[str, tuple[tuple[promql.Matcher, ...], list[Group]]]:
    """The entries of `signals.add` that select one metric, with their matchers and their series."""
    reads = {entry: found.reads[0] for entry in entries if (found := Expression(entry)).is_selector}
    return {
        entry: (read.matchers, census.groups(inventory, [read.name], read.matchers))
        for entry, read in reads.items()
        if read.name
    }


def configured_watches(
    context: Context,
    census: Census,
    settings: Settings,
    added: Mapping[str, tuple[tuple[promql.Matcher, ...], list[Group]]],
) -> list[Watch]:
    conditions = [c for entry in settings.signals.thresholds for c in watched_conditions(entry)]
    conditions += (Condition(entry) for entry in settings.signals.add if entry not in added)
    watches = expression_watches(context, census, conditions, "configured")
    for matchers, groups in added.values():
        watches += metric_watches(context, groups, role="configured", matchers=matchers)
    return watches


def names_in(
    rules: Rules, symptoms: Sequence[Condition], settings: Settings, inventory: Inventory
) -> list[str]:
    texts = [
        *settings.signals.add,
        *settings.signals.thresholds,
        *(r.expr for r in rules.alerting),
        *(c.left for c in symptoms),
    ]
    return sorted({Expression(text).name for text in texts} & inventory.names)[:10]


def rule_conditions(context: Context, rules: Rules) -> list[Condition]:
    """Without those that read our own metrics or other alerts, or nothing that this server has."""
    conditions = []
    for condition in (condition for rule in rules.of_users for condition in watched_conditions(rule.expr)):
        names = [read.name for read in Expression(condition.left).reads]
        left_out = any(is_own(name) or context.exclusions.covers(name) for name in names if name)
        if not left_out and any(not name or name in context.inventory.names for name in names):
            conditions.append(condition)
    return conditions


def unmatched_notes(
    settings: Settings, inventory: Inventory, added: Mapping[str, tuple[object, Sequence[Group]]]
) -> list[str]:
    notes = [f"signals.add: {entry} matches no series." for entry, (_, groups) in added.items() if not groups]
    missing = [label for label in settings.group_by if label not in inventory.labels and label != "workload"]
    if missing and inventory.names:
        notes.append(f"No series has the label {missing[0]}, by which components were to be grouped.")
    return notes
