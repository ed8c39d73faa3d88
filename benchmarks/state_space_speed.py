"""SAC-DTW's model fit and state decoding, beside the engines that use statsmodels and hmmlearn."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from benchmarks.common import SpeedRow, best_time, parser, print_speed
from detectors.sac_dtw import kalman
from detectors.sac_dtw.options import Options
from detectors.sac_dtw.residuals import BASELINE_STEPS
from detectors.sac_dtw.states import discretise

FITTED_SIGNALS, STEPS = 50, 120


def measure() -> list[SpeedRow]:
    return [_fit(), *([_decoding()] if find_spec("hmmlearn") else [])]


def _fit() -> SpeedRow:
    baseline = np.random.default_rng(0).normal(size=(FITTED_SIGNALS, BASELINE_STEPS))
    # The first call imports the library.
    kalman.fit_with_statsmodels(baseline[:1])
    ours = best_time(lambda: kalman.fit_on_grid(baseline))
    theirs = best_time(lambda: kalman.fit_with_statsmodels(baseline))
    return SpeedRow(
        work=f"State-space fit on a grid, {FITTED_SIGNALS} signals by {BASELINE_STEPS} steps",
        measured=f"{ours * 1000:.0f} ms, {theirs / ours:.0f} times faster",
        peer=f"statsmodels' maximum likelihood, {theirs:.1f} s",
        target="faster",
        met=ours < theirs,
    )


def _decoding() -> SpeedRow:
    random, signals = np.random.default_rng(0), Options().max_signals
    residuals = random.normal(size=(signals, STEPS))
    residuals += 8 * (np.arange(STEPS) >= random.integers(5, STEPS - 5, (signals, 1)))
    equal = np.array_equal(discretise(residuals, "hmm"), discretise(residuals, "hmmlearn"))
    ours = best_time(lambda: discretise(residuals, "hmm"))
    theirs = best_time(lambda: discretise(residuals, "hmmlearn"))
    return SpeedRow(
        work=f"Viterbi decoding, {signals} signals by {STEPS} steps",
        measured=f"{ours * 1000:.0f} ms, {ours / theirs:.1f} times as long",
        peer=f"hmmlearn, {theirs * 1000:.0f} ms",
        target="equal results",
        met=equal,
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    print_speed("SAC-DTW's estimators", measure())


if __name__ == "__main__":
    main()
