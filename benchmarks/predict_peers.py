"""What Foreshock's predictor is measured beside. Each gives, for every step, whether it warns."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, window_starts
from detectors.prolego.model import Forecaster
from detectors.prolego.runtime import run_network
from detectors.prolego.scaling import standardise
from detectors.prolego.scoring import sample_scores
from detectors.prolego.selection import shortlist


def held(raised: Flags, steps: int) -> Flags:
    """Prometheus's `for`."""
    return np.convolve(raised, np.ones(steps))[: len(raised)] >= steps


def z_score_alarm(values: Floats, history: Flags) -> Flags:
    """Six deviations plus 1% of the level, for three rows."""
    past = np.ma.masked_invalid(values[:, history])
    mean, deviation = past.mean(axis=1).filled(np.nan)[:, None], past.std(axis=1).filled(np.nan)[:, None]
    return held((np.abs(values - mean) > 6 * deviation + 0.01 * np.abs(mean)).any(axis=0), 3)


def paper_forecaster(shape: Forecaster, values: Floats, history: Flags) -> Flags:
    """Algorithms 2 and 3 as written: the forecast's own scores against their maximum in training."""
    from detectors.prolego.forecaster import fit_forecaster

    chosen, _ = shortlist(values, history)
    past = np.ma.masked_invalid(values[chosen][:, history])
    scaled = np.nan_to_num(standardise(values[chosen], past.mean(axis=1).data, past.std(axis=1).data)).T
    # Padded with silent channels to one width, so that all cases of a set share one compilation.
    scaled = np.pad(scaled, ((0, 0), (0, -scaled.shape[1] % 8)))
    starts = window_starts(history, shape.span)
    network = fit_forecaster(scaled, scaled, starts, shape.window, shape.horizon, shifted_share=0)
    windows = np.ascontiguousarray(sliding_window_view(scaled, shape.window, axis=0).transpose(0, 2, 1))
    forecasts = run_network(network, windows).reshape(len(windows), shape.horizon, -1)[:, :, : chosen.sum()]
    scores = np.pad(sample_scores(forecasts.reshape(len(windows), -1)), ((shape.window - 1, 0), (0, 0)))
    return (scores > scores[history].max(axis=0)).any(axis=1)


def forest_features(values: Floats, history: Flags, window: int) -> Floats:
    """Steps by features that mean the same on any system: the largest shifts, slopes and spreads."""
    past = np.ma.masked_invalid(values[:, history])
    mean = past.mean(axis=1).filled(0)
    features = []
    for scale in (past.std(axis=1).filled(0), np.abs(mean)):
        scaled = np.nan_to_num(standardise(values, mean, scale + 1e-9))
        windows = sliding_window_view(np.pad(scaled, ((0, 0), (window - 1, 0))), window, axis=1)
        for measure in (windows.mean(axis=2), windows[:, :, -1] - windows[:, :, 0], windows.std(axis=2)):
            features.append(np.sort(np.abs(measure), axis=0)[-3:])
    return np.concatenate(features).T


def random_forest(features: list[Floats], failing: list[Flags], folds: int = 5) -> list[Flags]:
    """Supervised, so each case is judged by a forest that learnt the labels of other cases."""
    from sklearn.ensemble import RandomForestClassifier

    answers = {}
    for fold in range(folds):
        others = [case for case in range(len(features)) if case % folds != fold]
        forest = RandomForestClassifier(40, min_samples_leaf=5, max_samples=0.3, random_state=0)
        forest.fit(
            np.concatenate([features[case] for case in others]),
            np.concatenate([failing[case] for case in others]),
        )
        for case in range(fold, len(features), folds):
            answers[case] = held(forest.predict(features[case]), 3)
    return [answers[case] for case in range(len(features))]


def predict_linear(series: Floats, window: int, ahead: int) -> Floats:
    """PromQL's function: the least-squares line through the last `window` steps, `ahead` steps from now."""
    offsets = np.arange(window) - (window - 1) / 2
    weights = 1 / window + offsets * (offsets[-1] + ahead) / (offsets @ offsets)
    return np.concatenate((np.full(window - 1, np.nan), np.correlate(series, weights, "valid")))
