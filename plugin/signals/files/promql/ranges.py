"""PromQL's functions of a range, by name, on `values[series, time]`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from detectors.arrays import Floats
from plugin.signals.files import functions
from plugin.signals.files.promql.operators import NotEvaluableError


def over_range(
    function: str, times: Floats, values: Floats, window: float, numbers: Sequence[float]
) -> Floats:
    """`numbers` are the function's other arguments. Raises UnsupportedError."""
    starts = functions.starts_of(times, 0 if function in ("irate", "idelta") else window, least=2)
    match function:
        case "rate" | "irate":
            return functions.slope(times, values, starts, counter=True)
        case "increase" | "delta":
            return functions.slope(times, values, starts, counter=function == "increase") * window
        case "idelta":
            return np.diff(values, axis=1, prepend=np.nan)
        case "changes" | "resets":
            return functions.count_steps(values, starts, falls_only=function == "resets")
        case "deriv" | "predict_linear":
            # A window too short for two rows is widened, as it is for a rate.
            slope, now = _line(times, values, max(window, 1.5 * float(np.median(np.diff(times, prepend=0)))))
            return now + slope * numbers[0] if numbers else slope
    return _over_time(function, times, values, window, numbers)


def _over_time(
    function: str, times: Floats, values: Floats, window: float, numbers: Sequence[float]
) -> Floats:
    match operation := function.removesuffix("_over_time"):
        case "sum" | "avg" | "count" | "min" | "max" | "last":
            return functions.over_time(operation, values, functions.starts_of(times, window))
        case "present":
            return np.sign(functions.over_time("count", values, functions.starts_of(times, window)))
        case "stdvar" | "stddev":
            variance = _array(_table(times, values).rolling(_span(window)).var(ddof=0))
            return variance if operation == "stdvar" else np.sqrt(variance)
        case "quantile" if 0 <= numbers[0] <= 1:
            return _array(_table(times, values).rolling(_span(window)).quantile(numbers[0]))
    raise NotEvaluableError(f"it uses {function}()")


def _line(times: Floats, values: Floats, window: float) -> tuple[Floats, Floats]:
    """The slope of each window's least-squares line, and the line's value at the window's end."""
    elapsed = times - times[0]
    y, x = _table(times, values), _table(times, np.where(np.isnan(values), np.nan, elapsed))
    over_x, over_y = x.rolling(_span(window), min_periods=2), y.rolling(_span(window), min_periods=2)
    slope = _array(over_y.cov(x, pairwise=False) / over_x.var())
    return slope, _array(over_y.mean()) + slope * (elapsed - _array(over_x.mean()))


def _table(times: Floats, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values.T, index=pd.to_timedelta(np.round((times - times[0]) * 1000), unit="ms"))


def _span(window: float) -> pd.Timedelta:
    return pd.Timedelta(seconds=window)


def _array(table: pd.DataFrame) -> Floats:
    return np.asarray(table, dtype=np.float64).T
