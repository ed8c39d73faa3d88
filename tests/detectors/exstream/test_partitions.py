import numpy as np

from detectors.exstream.intervals import align, annotated, earlier_periods
from detectors.exstream.labelling import IntervalProfile, Label, label


def test_alignment_follows_what_differs_less():
    model = np.arange(100.0)
    # As many points, the first half of them stretched over much more time.
    assert align(model, 30, np.append(np.arange(50) * 3.0, 150 + np.arange(50.0))) == 30
    # As long, but with its first 40 seconds sampled ten times as often.
    assert align(model, 30, np.append(np.arange(400) / 10, np.arange(40.0, 100))) == 300


def test_earlier_periods_cover_an_uneven_history_and_never_the_interval():
    times = np.concatenate((np.arange(0, 3000, 100.0), np.arange(3000, 5000, 10.0)))
    intervals = annotated(times, 4800, 5000, None)
    first, boundary, last = earlier_periods(times, intervals, 10.0).T
    assert ((first < boundary) & (boundary < last)).all()
    assert (first.min(), times[last.max() - 1]) == (0, 4790)


def test_intervals_are_labelled_by_their_cluster():
    def interval(first, second, frequency=1.0):
        return IntervalProfile(np.repeat([[first], [second]], 10, axis=1), frequency)

    related = [interval(0.1, 0), interval(1.2, 0.9), interval(1, 0), interval(0.5, 0.5), interval(1, 1, 0.1)]
    labels = label(interval(1, 1), interval(0, 0), related)
    assert labels.tolist() == [Label.NORMAL, Label.ABNORMAL, *[Label.UNCERTAIN] * 3]
