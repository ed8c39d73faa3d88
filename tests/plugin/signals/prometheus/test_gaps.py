import numpy as np

from connectors.frame import Frame, Signal
from plugin.signals.prometheus.gaps import interpret


def test_two_gaps_are_not_reported_as_one_that_spans_the_data_between_them():
    values = np.arange(10.0)[None]
    values[0, [1, 6, 7, 8]] = np.nan
    (note,) = interpret(Frame.of(np.arange(10.0), [Signal("a")], values), 0).notes
    assert note.endswith("from 1970-01-01T00:00:06Z to 1970-01-01T00:00:08Z, the longest of 2 gaps.")
