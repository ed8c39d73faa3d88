"""Two published rankings, written from their definitions. Both score a signal by its highest point in the
incident, and a component by its best signal.

n-sigma measures from the mean in standard deviations. BARO measures from the
median in interquartile ranges. As in RCAEval, gaps are filled forward and then with zero, and a signal that
is constant on either side of the start is dropped. Both are given the true start.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.ranking.labelled import Labelled
from detectors.arrays import Floats


def n_sigma(incident: Labelled) -> list[str]:
    return _ranked(incident, lambda history: (history.mean(axis=1), history.std(axis=1)))


def baro(incident: Labelled) -> list[str]:
    def fit(history: Floats) -> tuple[Floats, Floats]:
        low, middle, high = np.percentile(history, (25, 50, 75), axis=1)
        return middle, high - low

    return _ranked(incident, fit)


def _ranked(incident: Labelled, fit: Callable[[Floats], tuple[Floats, Floats]]) -> list[str]:
    frame = incident.observation.frame.between(-np.inf, incident.end)
    values = pd.DataFrame(frame.values.T).ffill().fillna(0).to_numpy().T
    history, during = values[:, frame.times < incident.start], values[:, frame.times >= incident.start]
    rows = np.flatnonzero((np.ptp(history, axis=1) > 0) & (np.ptp(during, axis=1) > 0))
    centre, scale = fit(history[rows])
    scores = (during[rows].max(axis=1) - centre) / np.where(scale > 0, scale, 1)
    return list(
        dict.fromkeys(frame.signals[row].component for row in rows[np.argsort(-scores, kind="stable")])
    )
