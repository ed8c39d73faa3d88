"""An explanation in words."""

import json
from collections.abc import Iterator

from connectors.times import format_duration, format_time
from plugin.wording.counts import counted
from plugin.wording.values import format_pair, format_span, format_value
from plugin.workflows.analyze.phrases import short
from plugin.workflows.explain.report import Backtest, ConditionRecord, Explanation, Firing

_DAY = 86_400
_SERIES_SHOWN = 10
_FIRINGS_SHOWN = 5
# A few points at the start of the history are always unknown to a window.
_NOTABLE_UNKNOWN_SHARE = 0.05
# Thresholds are round already and should read as in the rule; only in binary units are they never round.
_THRESHOLD_DIGITS = 6
_FEATURES = {
    "value": "{label}",
    "mean": "mean {label} over {window}",
    "min": "lowest {label} in {window}",
    "max": "highest {label} in {window}",
    "spread": "spread of {label} over {window}",
    "count": "samples of {label} in {window}",
    "change": "change in {label} over {window}",
}
_NO_RULE = {
    "nothing_differs": "Nothing sets this interval apart {where}",
    "no_threshold": "Some series differ, but no threshold parts them from their history",
    "spurious": "The analysis found no cause behind this alert",
    "already_alerted": "{theirs} already alerts on {about}",
    "not_quiet": "The best condition, {about}, also holds when nothing is wrong",
    "does_not_clear": "The best condition, {about}, does not clear when the incident is over",
}


def condition_text(condition: ConditionRecord, *, owned: bool = True) -> str:
    """The condition in words: `orders-db: CPU above 0.5 cores`."""

    def bounds(above: float | None, below: float | None) -> str:
        digits = 3 if condition.unit.startswith(("bytes", "MiB")) else _THRESHOLD_DIGITS
        low, high = (format_value(bound, condition.unit, digits) for bound in (above, below))
        if above is None:
            return f"below {high}"
        return f"above {low}" if below is None else f"between {low} and {high}"

    form = _FEATURES.get(condition.feature, f"{condition.feature} of {{label}} over {{window}}")
    subject = form.format(label=short(condition.label), window=format_duration(condition.window))
    owner = f"{short(_owner(condition))}: " if owned and condition.component else ""
    if condition.ranges == [(None, 1)] and condition.during == 0 and not condition.unit:
        return f"{owner}{short(condition.label)} is {'missing' if condition.feature == 'count' else 0}"
    if condition.feature == "count" and len(condition.ranges) == 1 and None in condition.ranges[0]:
        above, below = condition.ranges[0]
        state, count = ("missing", f"under {below:g}") if above is None else ("present", f"over {above:g}")
        within = format_duration(condition.window)
        return f"{owner}{short(condition.label)} is {state}: its samples in {within} number {count}"
    ranges = " or ".join(bounds(*part) for part in condition.ranges)
    is_of_limit = condition.share_of_limit and condition.during > condition.before
    whole = " of the limit" if is_of_limit else " of the total"
    return f"{owner}{subject} {ranges}{whole * (condition.share_of_limit or condition.share_of_requests)}"


def _owner(condition: ConditionRecord) -> str:
    return condition.subject or condition.component


def levels_text(condition: ConditionRecord) -> str:
    before, during = format_pair(condition.before, condition.during, condition.unit)
    return f"from {before} to {during}"


def headline(explanation: Explanation) -> str:
    if explanation.conditions:
        owners = ["", *map(_owner, explanation.conditions)]
        pairs = zip(explanation.conditions, owners, strict=False)
        return ", and ".join(condition_text(one, owned=_owner(one) != last) for one, last in pairs)
    if not explanation.signal_count:
        return "There was too little data to explain this interval"
    where = f"among {counted(explanation.signal_count, 'signal')}"
    if explanation.cause:
        where = f"in {short(explanation.cause)} or on its path to the alert"
    reason = explanation.no_rule or ("no_threshold" if explanation.series else "nothing_differs")
    about = " ".join(explanation.no_rule_about.split())
    theirs = f"Your rule {explanation.users_rule}" if explanation.users_rule else "One of your rules"
    return f"{_NO_RULE[reason].format(where=where, about=about, theirs=theirs)}, so there is no rule"


def backtest_lines(explanation: Explanation) -> Iterator[str]:
    """When the rule would have fired."""
    for retest in explanation.retests:
        outcome = "fired again for this one" if retest.fired else "did not fire for this one"
        yield f"{retest.rule} was made for an earlier incident with the same cause, and {outcome}."
    if (backtest := explanation.backtest) is None:
        return
    if backtest.fired_at is None:
        yield "It would not have fired for this incident."
    else:
        timing = _relative(explanation.start - backtest.fired_at, "the interval began")
        if backtest.lead is not None:
            timing = _relative(backtest.lead, "the original alert")
        yield f"It would have fired at {format_time(backtest.fired_at)}, {timing}."
        if backtest.cleared_at is not None:
            yield f"It would have cleared at {format_time(backtest.cleared_at)}."
    yield from _other_firings(backtest)


def _other_firings(backtest: Backtest) -> Iterator[str]:
    history = f"{_long_span(backtest.end - backtest.start)} of history"
    recurrences, others = _of_kind(backtest, "recurrence"), _of_kind(backtest, "other")
    if recurrences:
        yield f"It also catches other periods of the same trouble: {_listed(recurrences)}."
    if alerts := _of_kind(backtest, "alert"):
        yield f"It would also have fired while other alerts were active: {_listed(alerts)}."
    if others:
        count = "once more" if backtest.other_firings == 1 else f"{backtest.other_firings:,} more times"
        yield f"It would have fired {count} in {history}: {_listed(others)}."
    if backtest.seconds_outside:
        outside = format_span(backtest.seconds_outside)
        yield f"It would have been firing outside incidents for {outside} in {history}."
    elif not others:
        yield f"It would have fired at no other time in {history}."


def cautions(explanation: Explanation) -> Iterator[str]:
    """What a reviewer must know."""
    backtest, rule = explanation.backtest, explanation.rule
    if backtest is None or rule is None:
        return
    if backtest.stuck:
        yield "This rule was still firing long after the interval; check that the trouble lasted that long."
    elif backtest.fired_at is not None and backtest.cleared_at is None and rule.per_series:
        yield "It is still firing where the data ends, so it has not yet been seen to clear."
    if backtest.noisy:
        yield "This rule is noisy: it fires outside the incident too often to be used as it stands."
    if rule.faint:
        yield "The evidence is faint: among this many signals, chance can do as much."
    if len(rule.incidents) == 1 and not _of_kind(backtest, "recurrence"):
        yield "This rule rests on one incident; the same fault may look different next time."
    if backtest.end - backtest.start < _DAY:
        yield "The history is shorter than a day, so the rule may fire at an hour that it was not tested on."
    if backtest.coarse_until is not None:
        yield f"History before {format_time(backtest.coarse_until)} is coarse, and may hide short firings."
    if backtest.unknown_share >= _NOTABLE_UNKNOWN_SHARE:
        yield f"{backtest.unknown_share:.0%} of the history is missing or too coarse to test it on."
    if rule.placeholder:
        yield "It reads a column whose header is no PromQL; replace its `__name__` selector by a query."


def render_text(explanation: Explanation) -> str:
    scope = f"{format_time(explanation.start)} to {format_time(explanation.end)}"
    if explanation.reference:
        scope += f", against {' to '.join(map(format_time, explanation.reference))}"
    lines = [headline(explanation), scope]
    if rule := explanation.rule:
        lines += ["", f"Rule {rule.name}, for {format_duration(rule.wait)}"]
        lines += [f"  {line}" for line in (explanation.promql or "").splitlines()]
        lines += ["", "Conditions"]
        lines += [f"  - {condition_text(one)} ({levels_text(one)})" for one in explanation.conditions]
        lines += ["", "Back-test"]
        lines += [f"  - {line}" for line in (*backtest_lines(explanation), *cautions(explanation))]
    elif explanation.retests:
        lines += ["", *backtest_lines(explanation)]
    if explanation.series:
        lines += ["", f"Set apart: {len(explanation.series):,} of {explanation.signal_count:,} series"]
        lines += [f"  {' '.join(series.splitlines())}" for series in explanation.series[:_SERIES_SHOWN]]
        if more := explanation.series[_SERIES_SHOWN:]:
            lines.append(f"  and {len(more):,} more")
    if explanation.notes:
        lines += ["", "Notes", *(f"  - {' '.join(note.split())}" for note in explanation.notes)]
    return "\n".join(lines) + "\n"


def render_json(explanation: Explanation) -> str:
    return json.dumps(explanation.model_dump(exclude={"curves"}), indent=2, allow_nan=False)


def _of_kind(backtest: Backtest, kind: str) -> list[Firing]:
    return [firing for firing in backtest.firings if firing.kind == kind]


def _relative(lead: float, event: str) -> str:
    if abs(lead) < 1:
        return f"just as {event}" + (" did" if event.endswith("alert") else "")
    return f"{format_span(round(abs(lead)))} {'before' if lead > 0 else 'after'} {event}"


def _long_span(seconds: float) -> str:
    return f"{seconds / _DAY:.1f} days" if seconds >= 2 * _DAY else format_span(seconds)


def _listed(firings: list[Firing]) -> str:
    shown = ", ".join(format_time(firing.start) for firing in firings[-_FIRINGS_SHOWN:])
    return shown if len(firings) <= _FIRINGS_SHOWN else f"last at {shown}"
