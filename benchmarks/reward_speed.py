"""EXstream's rewards beside a NumPy loop over features, and how a whole explanation scales."""

import tracemalloc
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from benchmarks import common
from detectors.exstream.explain import explain
from detectors.exstream.features import SeriesMatrix
from detectors.exstream.reward import rewards

FEATURES, ABNORMAL, REFERENCE = 10_000, 60, 540
_TARGET_RATIO = 5


def looped_rewards(abnormal: NDArray[np.float64], reference: NDArray[np.float64]) -> NDArray[np.float64]:
    """It ignores ties, which spares it the penalty. The data has none."""

    def entropy(sizes: NDArray[np.int_]) -> float:
        shares = sizes / sizes.sum()
        return float(-(shares * np.log2(shares)).sum())

    classes = entropy(np.array([abnormal.shape[1], reference.shape[1]]))
    result = np.empty(len(abnormal))
    for row, (during, before) in enumerate(zip(abnormal, reference, strict=True)):
        colours = np.argsort(np.concatenate((during, before))) < len(during)
        edges = np.concatenate(([0], np.flatnonzero(colours[1:] != colours[:-1]) + 1, [len(colours)]))
        result[row] = classes / entropy(np.diff(edges))
    return result


def _reward_row() -> common.SpeedRow:
    random = np.random.default_rng(0)
    abnormal = random.normal(size=(FEATURES, ABNORMAL)) + random.uniform(0, 3, size=(FEATURES, 1))
    reference = random.normal(size=(FEATURES, REFERENCE))
    np.testing.assert_allclose(rewards(abnormal, reference), looped_rewards(abnormal, reference))
    ours = common.best_time(lambda: rewards(abnormal, reference), 5)
    peer = common.best_time(lambda: looped_rewards(abnormal, reference), 5)
    return common.SpeedRow(
        f"EXstream rewards, {FEATURES:,} features by {ABNORMAL + REFERENCE} points",
        f"{ours:.3f} s, {peer / ours:.1f} times faster",
        f"a NumPy loop over features, {peer:.2f} s",
        f"{_TARGET_RATIO} times faster",
        peer / ours >= _TARGET_RATIO,
    )


def _cost(count: int, history: int) -> tuple[float, float]:
    """CPU seconds and peak bytes beyond the input, with 5% of the series anomalous for 30 points."""
    values = np.random.default_rng(0).normal(size=(count, history + 30))
    values[: count // 20, history:] += 20
    series = SeriesMatrix(
        60.0 * np.arange(history + 30), values, np.zeros(values.shape, dtype=np.bool_), 60.0
    )

    def work() -> None:
        assert set(explain(series, series.times[history], series.times[-1]).rows) >= set(range(count // 20))

    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return common.best_time(work, 1), peak


def measure() -> list[common.SpeedRow]:
    rows = [_reward_row()]
    _cost(20, 100)
    seconds, memory = _cost(1000, 1440)
    for count, history in ((10_000, 1440), (1000, 14_400)):
        larger_seconds, larger_memory = _cost(count, history)
        growth = larger_seconds / seconds, larger_memory / memory
        rows.append(
            common.SpeedRow(
                f"An explanation of {count:,} series by {history:,} points, 5% anomalous",
                f"{larger_seconds:.1f} s: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory",
                f"1,000 by 1,440, {seconds:.1f} s and {memory / 1e6:.0f} MB",
                f"at most {common.GROWTH} times",
                max(growth) <= common.GROWTH,
            )
        )
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    common.parser(__doc__).parse_args(argv)
    common.print_speed("EXstream: speed", measure())


if __name__ == "__main__":
    main()
