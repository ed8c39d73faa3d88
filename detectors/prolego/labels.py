"""Algorithm 1: from intervals that hold a failure somewhere, to the steps that failed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, Indices, Singles, runs
from detectors.progress import Progress, quietly
from detectors.prolego.scaling import SMALLEST_SCALE, standardise

WINDOW = 16
PENALTY = 1.7
"""The paper's P_f, from the middle of the range that it found to work."""
_INDICATORS = 3
# A signal that strays less than this share of what the first does would only add noise.
_INDICATOR_SHARE = 0.25
# Keeps a nearly flat signal that twitches from becoming the indicator.
_SCALE_FLOOR = 0.002
# A signal that is there for this share of the normal steps fails by going missing, and counts as this far
# off.
_DEPENDABLE = 0.99
_ABSENT_DEVIATIONS = 10.0
# An interval is compared with the nearest normal steps, as many as it is long and at least this many.
# Against all of history, a failure at night would hide inside the daytime's range.
_REFERENCE_STEPS = 2 * WINDOW
# With no normal steps outside the intervals, this share at the start of the first one is taken for normal.
_ASSUMED_NORMAL = 0.05
# What counts as the worst of normal: steps outside the intervals hold unreported trouble too.
_NORMAL_QUANTILE = 0.99
# A failure reaches this multiple of the worst normal error, and this share of its interval's worst error.
_MARGIN = 2.0
_CORE_SHARE = 0.25
# It extends to either side while the error stays above normal and above this share of the worst.
_EDGE_SHARE = 0.05
# A lull within this share of the interval, or these few steps, does not end a failure: it may be flapping.
_LULL_SHARE, _LULL_STEPS = 0.02, 2


@dataclass(frozen=True)
class FailureSpan:
    steps: slice
    rows: tuple[int, ...]
    """The signals that showed it."""


@dataclass(frozen=True)
class _Sample:
    """One coarse interval's representative signal, inside it and at normal times."""

    interval: slice
    rows: Indices
    inside: Singles
    normal: Singles


def normal_steps(values: Floats, coarse: Flags) -> Flags:
    """What lies outside the coarse intervals; if that is too little, their first steps too."""
    seen = ~np.isnan(values).all(axis=0)
    normal: Flags = ~coarse & seen
    if normal.sum() < 2 * WINDOW:
        normal[np.flatnonzero(seen)[: max(2 * WINDOW, int(_ASSUMED_NORMAL * seen.sum()))]] = True
    return normal


def _represent(values: Floats, unknown: Flags, normal: Indices, interval: slice) -> _Sample:
    """In the paper, operators name the indicators. Here they are the signals that stray most."""
    distance = np.maximum(interval.start - normal, normal - interval.stop)
    count = max(_REFERENCE_STEPS, interval.stop - interval.start)
    nearest = np.sort(normal[np.argsort(distance, kind="stable")[:count]])
    reference = np.ma.masked_invalid(values[:, nearest])
    known = reference.count(axis=1) > 0
    centre = reference.mean(axis=1).filled(0)
    scale = np.maximum(reference.std(axis=1).filled(0), _SCALE_FLOOR * np.abs(centre)) + SMALLEST_SCALE
    usual = np.nan_to_num(standardise(reference.data, centre, scale)) ** 2
    inside = standardise(values[:, interval], centre, scale)
    dependable = reference.count(axis=1) >= _DEPENDABLE * (~unknown[:, nearest]).sum(axis=1)
    inside[np.isnan(inside) & ~unknown[:, interval] & dependable[:, None]] = _ABSENT_DEVIATIONS
    inside = np.nan_to_num(inside) ** 2 * known[:, None]
    # The logarithm lets a signal that strays for long beat one that spikes.
    strayed = np.log1p(np.maximum(inside - np.quantile(usual, _NORMAL_QUANTILE, axis=1)[:, None], 0)).mean(
        axis=1
    )
    rows = np.argsort(-strayed, kind="stable")[:_INDICATORS]
    rows = rows[strayed[rows] >= _INDICATOR_SHARE * strayed[rows[0]]]
    # The normalised dot product of the indicators with themselves.
    return _Sample(interval, rows, np.sqrt(inside[rows].mean(axis=0)), np.sqrt(usual[rows].mean(axis=0)))


def sample_errors(original: Singles, rebuilt: Singles, failure_value: float) -> Singles:
    """The paper's Test Sample Error, step by step: falling short of a value typical of failure costs more."""
    penalised = (original > failure_value) & (rebuilt < original)
    errors: Singles = np.abs(rebuilt - original) * np.where(penalised, np.float32(PENALTY), np.float32(1))
    return errors


def _windows(series: Singles) -> Singles:
    return np.pad(series, (0, -len(series) % WINDOW), mode="edge").reshape(-1, WINDOW)


def _despiked(errors: Singles) -> Singles:
    smooth: Singles = np.median(sliding_window_view(np.pad(errors, 1, mode="edge"), 3), axis=1)
    return smooth


def _failed_runs(errors: Singles, threshold: float) -> list[slice]:
    worst = float(errors.max())
    raised = errors > max(threshold, _EDGE_SHARE * worst)
    longest = max(_LULL_SHARE * len(errors), _LULL_STEPS)
    # Noise that grazes the threshold is no bout, and would lengthen the failure beside it.
    bouts = [run for run in runs(raised) if errors[run].max() > _MARGIN * threshold]
    for before, after in pairwise(bouts):
        if after.start - before.stop <= longest:
            raised[before.stop : after.start] = True
    return [run for run in runs(raised) if errors[run].max() > max(_MARGIN * threshold, _CORE_SHARE * worst)]


def refine(values: Floats, unknown: Flags, coarse: Flags, progress: Progress = quietly) -> list[FailureSpan]:
    """The failures inside the `coarse` steps. A NaN that is not `unknown` may itself be the failure."""
    normal = np.flatnonzero(normal_steps(values, coarse))
    samples = [_represent(values, unknown, normal, interval) for interval in runs(coarse)]
    if not samples:
        return []
    from detectors.prolego.autoencoder import fit_autoencoder, reconstruct

    # All representatives are in deviations, so one network serves them.
    weights = fit_autoencoder(
        np.concatenate([sliding_window_view(s.normal, WINDOW) for s in samples]), progress
    )

    def errors(series: Singles, failure_value: float) -> Singles:
        rebuilt = reconstruct(weights, _windows(series)).ravel()[: len(series)]
        return _despiked(sample_errors(series, rebuilt, failure_value))

    failures = []
    for sample in samples:
        highest, first = float(np.quantile(sample.normal, _NORMAL_QUANTILE)), sample.interval.start
        # An error under one deviation is no failure, however well the normal steps were learnt.
        threshold = max(1.0, float(np.quantile(errors(sample.normal, highest), _NORMAL_QUANTILE)))
        for run in _failed_runs(errors(sample.inside, highest), threshold):
            failures.append(
                FailureSpan(slice(first + run.start, first + run.stop), tuple(sample.rows.tolist()))
            )
    return failures
