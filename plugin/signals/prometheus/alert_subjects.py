"""What an alert is about: the series that its rule reads, and the places that its labels name."""

from collections.abc import Mapping, Sequence

from alert_rules.conditions import conditions_of
from connectors.alert import Alert, expression_in
from connectors.frame import Signal
from connectors.promql import Expression
from plugin.signals.prometheus.incident_fetch import Symptom
from plugin.signals.prometheus.query_plan import Plan
from plugin.system.addresses import host_of, is_loopback
from plugin.system.components import namespace_of
from plugin.system.survey import Surveyor
from plugin.system.views import assigned


def symptom_of(plan: Plan, alert: Alert, labels: Mapping[str, str]) -> Symptom:
    """The conditions of the alert's expression, or else of the rules of its name. `labels` are local ones."""
    own = alert.expression or expression_in(alert.generator_url)
    # Someone who asks for an analysis may give a rule's name in place of PromQL.
    if rules := [rule for rule in plan.rules.alerting if not alert.name and rule.name == own.strip()]:
        own = ""
    rules = rules or [rule for rule in plan.rules.alerting if rule.name == alert.name]
    conditions = [c for expr in ([own] if own else [r.expr for r in rules]) for c in conditions_of(expr)]
    static = frozenset(label for rule in rules for label in rule.labels)
    return Symptom(conditions, labels, static)


def places_of(
    plan: Plan | None, labels: Mapping[str, str], group_by: Sequence[str], aliases: Mapping[str, str]
) -> frozenset[str]:
    """The component that an alert's labels point at, and its node or machine if that is a single one."""
    surveyor = plan.surveyor if plan else Surveyor(group_by=group_by)
    series = Signal("", _metric_of(plan, labels.get("alertname", ""), surveyor), labels)
    component = assigned(series, surveyor.group_by, surveyor.layout, surveyor.catalog).component
    component = aliases.get(component, component)
    nodes = plan.cluster.nodes(labels, component) if plan else frozenset()
    places = {component, *(f"node/{node}" for node in nodes if len(nodes) == 1)}
    # Every target on a laptop shares the loopback address.
    if (host := host_of(labels)) and not is_loopback(host) and not namespace_of(labels):
        places.add(f"host/{host}")
    return frozenset(places - {""})


def _metric_of(plan: Plan | None, alert: str, surveyor: Surveyor) -> str:
    """The metric that the rule of this name reads, where its labels name a subject; else nothing."""
    rules = (rule for rule in plan.rules.alerting if rule.name == alert) if plan else ()
    name = next((Expression(rule.expr).name for rule in rules), "")
    known = surveyor.catalog.known(name) if name else None
    has_view = known and (known.entry.subject or known.file.programs)
    return name if has_view and not name.startswith("kube") else ""
