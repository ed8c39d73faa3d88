"""One look at a server, for any interval of the past."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from alert_rules.conditions import Condition, conditions_of
from alert_rules.rule_files import read_rule_files
from connectors import promql
from connectors.errors import CostlyAlertError, InputError, TooExpensiveError, UnavailableError
from connectors.prometheus import Prometheus
from connectors.rules import AlertingRule
from connectors.times import format_time
from plugin.config import Settings
from plugin.signals.observation import Observation
from plugin.signals.prometheus import grid
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.discovery import discover
from plugin.signals.prometheus.drill_down import Drill, short_times
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.incident_fetch import IncidentFetch, Symptom
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.query_plan import MIN_POINTS, Plan
from plugin.signals.prometheus.screening import screened
from plugin.signals.prometheus.watches import Watch
from plugin.wording.counts import counted

MAX_WINDOW_POINTS = 1_440
MAX_EVEN_POINTS = 20_200
"""When the caller sets the span: two weeks of minutes."""
WINDOW_SHARE = 0.5
"""Of the points that the budget affords. A longer interval gets a longer step."""
SCREENED_SHARE = 0.1
"""Of the samples: for the history of the components that a screen chose."""
_FEW_POINTS = 10


def observe_server(
    url: str,
    settings: Settings,
    *,
    start: float,
    end: float,
    alert: str | None = None,
    since: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
    screen: bool = False,
) -> Observation:
    """The signals as they were from `start` to `end`, with history back to `since` or as far as is useful.

    `alert` is PromQL or the name of an alerting rule. With `screen`, a large server gives only the components
    that moved or are near the alert. Raises InputError and ServerError.
    """
    prometheus = connect_prometheus(settings, url)
    try:
        return observe_prometheus(
            prometheus,
            settings,
            start=start,
            end=end,
            alert=alert,
            since=since,
            progress=progress,
            share=1.0,
            screen=screen,
        )
    finally:
        prometheus.close()


def observe_prometheus(
    prometheus: Prometheus,
    settings: Settings,
    *,
    start: float,
    end: float,
    alert: str | None = None,
    since: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
    share: float = 0.5,
    alert_labels: Mapping[str, str] | None = None,
    history: History | None = None,
    screen: bool = False,
) -> Observation:
    """As `observe_server`, on a shared connection: it uses a `share` of the samples, alerts the rest.

    `alert_labels` pick among the alert's series. A `history` from an earlier call is not read again.
    """
    progress(f"Asking {prometheus.endpoint} what it holds")
    prometheus.probe(prometheus.endpoint.timeout, retry=True)
    now, skew = prometheus.now(), prometheus.clock.problem()
    if start > now:
        raise InputError(f"{format_time(start)} lies in the future; check its time zone. {skew}".strip())
    end = max(start, min(end, now))
    from_files = read_rule_files(settings.rules)
    account = prometheus.budget.account(share=share)
    account.on_answer = lambda cost: progress(f"Finding signals: {cost}")
    # With much less than its share, the answer would be worse than the same request's a minute later.
    if account.left < share * prometheus.budget.analysis_samples / 2:
        raise UnavailableError("Other analyses have used this minute's budget; try again in a minute.")
    rules = from_files + prometheus.rules(account=account)
    conditions = [] if alert is None else _conditions(alert, rules.alerting)
    census = Census(prometheus, account, start, end)
    watched = [one for one in conditions if not one.guard]
    plan = discover(census, settings, rules, symptoms=watched, for_screen=screen)
    calls = None
    if screen and plan.mode == "standing":
        account.on_answer = lambda cost: progress(f"Screening every component: {cost}")
        plan, calls = screened(plan, Fetcher(prometheus, account, now), start, end)
    plan, times = _with_times(census, settings, plan, since)

    history = History(plan.capacity) if history is None else history
    history.release(np.setdiff1d(history.times, times))
    history.restrict({watch.key for watch in plan.watches}, plan.capacity, plan.cut)
    drill = Drill()
    if calls is not None:
        drill.know_calls(plan, calls)
    fetcher = Fetcher(prometheus, account, now, overflow=drill.holding(short_times(times, start), now))

    def report(done: float) -> None:
        progress(f"Fetching: {done:.0%} done, {counted(len(history), 'signal')} so far")

    account.on_answer = None
    fetcher.fill(history, plan.watches, times, spare=account.left * plan.drill_share, progress=report)
    account.on_answer = lambda cost: progress(f"Looking closer at the suspects: {cost}")
    _check_symptoms(plan.watches)
    incident = IncidentFetch(plan, history, drill, fetcher, times, start, settings.budget.signals)
    set_by_rule = frozenset(label for rule in rules.alerting if rule.name == alert for label in rule.labels)
    symptom = Symptom(conditions, alert_labels or {}, set_by_rule)
    observation = incident.observe([symptom] if conditions else [])
    frame = observation.frame.noting(*from_files.notes, *filter(None, [skew]))
    if np.isnan(frame.between(start - plan.step if since is None else since, end).values).all():
        raise fetcher.error or _nothing_there(prometheus, plan, start, end)
    if conditions and not observation.symptoms:
        if fetcher.error:
            raise fetcher.error
        _check_symptoms(incident.watches)
        if any(watch.role == "symptom" and watch.samples > account.left / 2 for watch in incident.watches):
            raise CostlyAlertError(
                "--alert would read more samples than the budget allows; narrow its selectors or ranges, "
                "or raise budget.analysis_samples."
            )
        raise InputError(f"--alert {alert} matches no series in or before the interval.")
    cost = account.cost
    progress(f"Read {len(frame.signals):,} signals with {cost.queries:,} queries, {cost.samples:,} samples")
    return replace(observation, frame=frame)


def _conditions(alert: str, rules: Sequence[AlertingRule]) -> list[Condition]:
    expressions = [rule.expr for rule in rules if rule.name == alert.strip()] or [alert]
    conditions = [condition for expr in expressions for condition in conditions_of(expr)]
    if not conditions:
        try:
            promql.parse_leniently(alert)
        except ValueError as error:
            if isinstance(error, promql.TooLongError):
                raise CostlyAlertError(
                    f"--alert is too costly to read: {error}. Give a part of it."
                ) from None
        raise InputError(f"--alert {alert} is neither PromQL that selects series nor the name of a rule.")
    return conditions


def _check_symptoms(watches: Sequence[Watch]) -> None:
    """Raises if the server refused one of the alert's queries, as too costly or as wrong."""
    for watch in watches:
        if watch.role == "symptom" and isinstance(watch.refused, TooExpensiveError):
            raise CostlyAlertError(f"--alert costs more than Prometheus allows: {watch.refused}")
        if watch.role == "symptom" and watch.refused:
            raise InputError(f"--alert cannot be evaluated: {watch.refused}")


def _with_times(
    census: Census, settings: Settings, plan: Plan, since: float | None
) -> tuple[Plan, grid.Times]:
    """The step and the times that suit the interval's length and the budget."""
    start, end = census.start, census.end
    signals = max(1, min(plan.capacity, sum(watch.series for watch in plan.watches)))
    share = SCREENED_SHARE if plan.screened else 1 - plan.drill_share
    points = int(
        min(census.account.left * share / max(1.0, plan.samples_per_point), grid.MAX_POINTS_HELD / signals)
    )
    longest = MAX_WINDOW_POINTS if since is None else MAX_EVEN_POINTS
    step = grid.step_at_least(max(plan.scrape, (end - start) / max(1, min(longest, points * WINDOW_SHARE))))
    oldest = start - settings.signals.history if since is None else min(since, start)
    if plan.context.inventory.head:
        oldest = min(start, census.beginning(max(0.0, oldest), step))
    if since is None:
        # The tiers shrink as if there were this many signals, so that the points reach as far back.
        crowd = max(
            settings.budget.signals, grid.MAX_POINTS_HELD // max(MIN_POINTS, points) if plan.screened else 0
        )
        times = grid.tiered(step, oldest, start, end, settings.signals.history, crowd)
    else:
        times = grid.spanning(step, oldest, start, end, min(points, MAX_EVEN_POINTS))
    # In a short window, the scrape after the last step may be the one that matters.
    if not len(times) or (end - start < _FEW_POINTS * step and end - times[-1] >= 1):
        times = np.append(times, round(end, 3))
    return replace(plan, step=step), times


def _nothing_there(prometheus: Prometheus, plan: Plan, start: float, end: float) -> Exception:
    if refused := next((watch.refused for watch in plan.watches if watch.refused), None):
        return refused
    if plan.notes and not plan.watches:
        return InputError(plan.notes[0])
    return InputError(
        f"{prometheus.endpoint} has no samples to watch from {format_time(start)} to {format_time(end)}; "
        "check the times, their zone and the server's retention."
    )
