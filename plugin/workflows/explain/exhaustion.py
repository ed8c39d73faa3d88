"""A resource that ran out and took its own series with it, as a process without descriptors or memory does.

EXstream cannot find it, since it has no values in the interval.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from alert_rules.backtest import Span
from connectors.frame import Frame
from detectors.exstream.cnf import Range, round_between
from detectors.exstream.conditions import FeatureFinding
from detectors.exstream.features import Feature
from detectors.exstream.reward import rewards
from plugin.workflows.explain.candidates import NEAR_LIMIT


def exhausted(frame: Frame, rows: Sequence[int], during: Span) -> Iterator[tuple[FeatureFinding, float]]:
    """The resources that climbed near their limit and then vanished, each with its last sample's time."""
    inside = (frame.times >= during[0]) & (frame.times <= during[1])
    for row in rows:
        if not (limit := frame.signals[row].meaning.limit):
            continue
        values = frame.values[row]
        present = ~np.isnan(values)
        absent = ~present & ~frame.unknown[row]
        lasts = np.flatnonzero(inside[:-1] & (values[:-1] >= NEAR_LIMIT * limit) & absent[1:])
        earlier = values[present & (frame.times < during[0])]
        if not len(lasts) or not len(earlier):
            continue
        usual, peak = float(np.median(earlier)), float(values[lasts[0]])
        if usual < peak / 2:
            threshold = round_between(usual, peak)
            reward = float(rewards(values[None, inside & (values > threshold)], earlier[None])[0])
            finding = FeatureFinding(row, Feature(), (Range(low=threshold),), reward, usual, peak)
            yield finding, float(frame.times[lasts[0]])
