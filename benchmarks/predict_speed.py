"""What training and scoring cost, at 100 signals."""

import resource
import time
from collections.abc import Sequence

import numpy as np

from benchmarks import common
from detectors.progress import quietly
from detectors.prolego import training
from detectors.prolego.scoring import score_latest
from plugin.compute.subprocess import Child

SIGNALS = 100
# The forecaster is fitted on the first 60%, which gives it 5,000 windows of 36 steps.
STEPS = 8_392
SCORINGS = 500


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure() -> list[common.SpeedRow]:
    random = np.random.default_rng(0)
    times = 300.0 * np.arange(STEPS)
    cycles = np.sin(2 * np.pi * (times / 86_400 + random.random((SIGNALS, 1))))
    history = training.prepare(times, 10 + cycles + random.normal(0, 0.2, cycles.shape))
    child, began, spent = Child(4_096), time.monotonic(), _children_seconds()
    predictor, _ = child(training.train, history, progress=quietly)
    wall, cpu = time.monotonic() - began, _children_seconds() - spent
    seconds = common.best_time(
        lambda: [score_latest(predictor, history.grid, history.values) for _ in range(SCORINGS)]
    )
    return [
        common.SpeedRow(
            "Training, 100 signals by 5,000 windows, in a new process",
            f"{wall:.1f} s ({cpu:.1f} s of CPU), {child.peak_megabytes:.0f} MB",
            "",
            "60 s, 1 GB",
            wall <= 60 and child.peak_megabytes <= 1_024,
        ),
        common.SpeedRow(
            "One scoring of 100 signals",
            f"{seconds / SCORINGS * 1e3:.2f} ms",
            "",
            "0.5 ms",
            seconds / SCORINGS <= 5e-4,
        ),
    ]


def main(argv: Sequence[str] | None = None) -> None:
    common.parser(__doc__).parse_args(argv)
    common.print_speed("The predictor's cost", measure())


if __name__ == "__main__":
    main()
