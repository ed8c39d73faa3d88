"""What discovery found and what watching it will cost, for `foreshock check` and the service's metrics."""

from dataclasses import dataclass, field

from plugin.catalog.coverage import Coverage
from plugin.config.signals import BudgetSettings
from plugin.signals.prometheus import drill_down
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.incident_fetch import coverage_notes
from plugin.signals.prometheus.planner import INTERVAL, REDISCOVER, Planner
from plugin.signals.prometheus.query_plan import Mode, Plan


@dataclass(frozen=True)
class Summary:
    """What discovery found and what it will cost. Samples are upper bounds."""

    series: int
    mode: Mode
    signals: int
    components: int
    step: float
    rules: int
    samples_per_minute: int
    """To keep history up, once it has been filled."""
    samples_per_analysis: int
    """For an alert while history is up to date, the drill-down's reserve included."""
    notes: tuple[str, ...] = ()
    coverage: Coverage = field(default_factory=Coverage)


def summarise(plan: Plan, history: History, planner: Planner, budget: BudgetSettings) -> Summary:
    signals = {signal.id: signal.component for signal in history.signals()}
    crowded = history.turned_away()
    per_analysis = (
        plan.samples_per_point * (2 + (plan.settle + INTERVAL) // plan.step)
        + sum(watch.samples for watch in plan.watches if watch.key in crowded) * drill_down.BASELINE_POINTS
        + budget.analysis_samples * plan.drill_share
    )
    return Summary(
        series=plan.series,
        mode=plan.mode,
        signals=len(signals),
        components=len(set(signals.values())),
        step=plan.step,
        rules=len(plan.rules.alerting),
        samples_per_minute=round(plan.samples_per_minute + planner.samples * 60 / REDISCOVER),
        samples_per_analysis=round(min(per_analysis, budget.analysis_samples)),
        notes=(*coverage_notes(plan, history), *planner.rule_files.notes),
        coverage=plan.coverage,
    )
