"""From the comparisons in rules and settings to each signal's threshold."""

from alert_rules.conditions import Condition, conditions_of
from plugin.signals.observation import Threshold


def watched_conditions(expr: str) -> list[Condition]:
    return [condition for condition in conditions_of(expr) if not condition.guard]


def threshold_of(condition: Condition, configured: bool = False) -> Threshold | None:
    """Returns the threshold that a comparison with a number sets; None for any other condition."""
    op, limit = condition.op, condition.threshold
    if limit is None or op is None:
        return None
    # `up == 0` is a fall to zero, `failed == 1` a rise to one, and `x != 1` a move either way.
    above = op in (">", ">=", "!=") or (op == "==" and limit > 0)
    below = op in ("<", "<=", "!=") or (op == "==" and limit <= 0)
    return Threshold(
        limit if above else None,
        limit if below else None,
        "configuration" if configured else "rule",
        op in (">=", "<=", "=="),
    )


def tighter(known: Threshold | None, new: Threshold | None) -> Threshold | None:
    """Returns both as one. Configuration wins over rules; among equals, the limit crossed first wins."""
    if known is None or new is None:
        return known or new
    first, second = sorted((known, new), key=lambda threshold: threshold.source != "configuration")
    overrides = first.source != second.source

    def pick(one: float | None, other: float | None, sign: int) -> float | None:
        better = one is None or (other is not None and not overrides and other * sign < one * sign)
        return other if better else one

    above, below = pick(first.above, second.above, 1), pick(first.below, second.below, -1)
    inclusive = first.inclusive if (above, below) != (second.above, second.below) else second.inclusive
    return Threshold(above, below, first.source, inclusive)
