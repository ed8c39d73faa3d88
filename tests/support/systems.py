"""Series as a file would hold them, observed as `analyze` does, for the tests of the system."""

import numpy as np

from tests.support.files import T0, observe, plain_csv

POINTS, FAULT, STEP = 40, 30, 30
START = T0 + STEP * FAULT


def step(before, after, at=FAULT):
    """None is a missing point."""
    return [before] * at + [after] * (POINTS - at)


def observed(series, **settings):
    """`series` maps headers to values, or lists headers whose values do not matter."""
    columns = {}
    for header, values in (series if isinstance(series, dict) else dict.fromkeys(series, 1)).items():
        values = values if isinstance(values, list) else [values] * POINTS
        if header.partition("{")[0].endswith(("_total", "_sum", "_count")):
            totals = STEP * np.nancumsum(np.array(values, dtype=float))
            values = [None if value is None else total for value, total in zip(values, totals, strict=True)]
        columns[header] = values
    return observe(plain_csv(columns, STEP), during=(START, T0 + STEP * POINTS), **settings)


def signal_of(observation, *parts):
    """The one signal whose id holds all these texts."""
    (found,) = [signal for signal in observation.frame.signals if all(part in signal.id for part in parts)]
    return found


def components_of(observation):
    return {signal.component for signal in observation.frame.signals if not signal.meaning.reporter}


def edges_of(observation, kind="calls"):
    return {(edge.source, edge.target) for edge in observation.system.map if edge.kind == kind}
