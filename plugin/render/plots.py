"""What static/plots.js needs to draw one signal."""

import math
from collections.abc import Sequence
from typing import Any

from plugin.wording.values import display_unit

# Finer than any screen, and enough for a small change in a large value.
_DIGITS = 9
# A level further off than this many times the signal's own range would flatten the line.
_FARTHEST_LEVEL = 4


def plot_data(
    times: Sequence[float],
    values: Sequence[float | None],
    *,
    unit: str = "",
    span: tuple[float, float] | None = None,
    window: tuple[float, float],
    baseline: float | None = None,
    threshold: float | None = None,
    limit: float | None = None,
    onset: float | None = None,
    changes: Sequence[float] = (),
    peer: Sequence[tuple[float, float | None]] = (),
) -> dict[str, Any]:
    """For the `plot` macro of templates/parts.html. Values get the unit that the text gives them.

    `window` is shaded, and `peer` is a second line of (time, value) to compare with.
    """
    drawn = (*values, baseline, *(value for _, value in peer))
    known = [value for value in drawn if value is not None and math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    reach = _FARTHEST_LEVEL * (high - low) or math.inf
    shown = display_unit(max(abs(low), abs(high)) or 1.0, unit)

    def scaled(value: float | None) -> float | None:
        if value is None or not math.isfinite(value):
            return None
        return float(f"{value * shown.factor:.{_DIGITS}g}")

    def within_reach(level: float | None) -> float | None:
        return scaled(level) if level is not None and low - reach <= level <= high + reach else None

    return {
        "times": list(times),
        "values": [scaled(value) for value in values],
        "unit": (shown.prefix + shown.suffix).strip(),
        "span": span or (times[0], times[-1]),
        "window": window,
        "baseline": scaled(baseline),
        "threshold": within_reach(threshold),
        "limit": within_reach(limit),
        "onset": onset,
        "changes": list(changes),
        "peer": [(time, scaled(value)) for time, value in peer],
    }
