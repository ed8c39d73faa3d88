"""Early warnings on labelled cases, beside a random forest, a z-score alarm and the paper's forecaster."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import common, predict_peers
from connectors.errors import InputError
from connectors.files import read_intervals
from detectors.arrays import Flags, Floats, runs
from detectors.prolego.model import DAY, Forecaster
from detectors.prolego.training import choose, train_both, within
from plugin.compute.subprocess import ONE_THREAD
from plugin.config import Settings
from plugin.config.predict import PredictSettings
from plugin.render.prediction.warnings import stretches
from plugin.signals.files.source import observe_files
from plugin.signals.observation import Observation
from plugin.store.models import StoredPredictor
from plugin.workflows.predict.replay import replay
from plugin.workflows.predict.scoring import steps_for
from plugin.workflows.predict.training import train_model

Intervals = list[tuple[float, float]]

NEAR = 3600.0
"""A warning is false when it starts further than this from every failure."""
OURS, PAPER = "Foreshock", "The paper's forecaster alone"
RANGES, FORECASTING = "Never silent, never a forecaster", "Never silent, always a forecaster"
NEVER_SILENT = "Never silent, validation chooses"
UNCHECKED = PredictSettings(max_false_warnings_per_day=math.inf)
FOREST, Z_SCORE = "Random forest (learns other cases' labels)", "z-score alarm"


@dataclass
class Replayed:
    times: Floats
    """The rows after the history."""
    lead_ins: Intervals
    failures: Intervals
    warnings: dict[str, Intervals]
    """By method. A method that refused the case is missing."""


def _intervals(times: Floats, raised: Flags, after: float, shape: Forecaster) -> Intervals:
    """A peer's warnings, joined over lulls as long as those that ours are joined over."""
    joined: Intervals = []
    for run in runs(raised & (times > after)):
        start, end = times[run][[0, -1]]
        if joined and start - joined[-1][1] <= shape.span * shape.step:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


def _ours(
    observation: Observation, until: float, settings: Settings
) -> tuple[StoredPredictor, dict[str, Intervals]]:
    """The model, and the warnings of each variant. One training serves them all."""
    both = []

    def train_once(_function, history, progress):
        both.extend(train_both(history, progress))
        return choose(both)

    model = train_model(observation, until, settings.predict, train_once).model
    variants = {
        OURS: (model, settings.predict),
        NEVER_SILENT: (model, UNCHECKED),
        RANGES: (replace(model, predictor=both[0][0]), UNCHECKED),
        FORECASTING: (replace(model, predictor=both[-1][0]), UNCHECKED),
    }
    return model, {
        name: [
            (group[0].start, max(one.end for one in group))
            for group in stretches(replay(variant, observation, until, allowed))
        ]
        for name, (variant, allowed) in variants.items()
    }


def replay_set(cases: list[common.Case]) -> list[Replayed]:
    settings, results, lessons = Settings(), [], []
    for case in cases:
        observation = observe_files([str(case.metrics)], settings)
        frame, until = observation.frame, case.labels["train_until"]
        lead_ins, failures = (
            read_intervals(str(file)) if file.exists() else []
            for file in (case.folder / "precursors.csv", case.folder / "failures.csv")
        )
        result = Replayed(frame.times[frame.times > until], lead_ins, failures, {})
        results.append(result)
        try:
            model, result.warnings = _ours(observation, until, settings)
        except InputError:
            continue
        shape = model.predictor.forecaster
        alarm = predict_peers.z_score_alarm(frame.values, frame.times <= until)
        result.warnings[Z_SCORE] = _intervals(frame.times, alarm, until, shape)
        grid, values = steps_for(model, frame, frame.times[0], frame.times[-1])
        grid, values = grid[grid >= frame.times[0]], values[:, grid >= frame.times[0]]
        paper = predict_peers.paper_forecaster(shape, values, grid <= until)
        result.warnings[PAPER] = _intervals(grid, paper, until, shape)
        features = predict_peers.forest_features(values, grid <= until, shape.horizon)[grid > until]
        lessons.append((result, shape, grid[grid > until], features))
    if len(lessons) > 1:
        failing = [within(grid, result.lead_ins + result.failures) for result, _, grid, _ in lessons]
        answers = predict_peers.random_forest([lesson[3] for lesson in lessons], failing)
        for (result, shape, grid, _), raised in zip(lessons, answers, strict=True):
            result.warnings[FOREST] = _intervals(grid, raised, -np.inf, shape)
    return results


def lead_in_row(method: str, results: list[Replayed]) -> list[object]:
    right, leads, warned, failing = 0, [], [], []
    for result in results:
        warnings = result.warnings.get(method)
        if warnings and result.lead_ins and within(np.array([warnings[0][0]]), result.lead_ins)[0]:
            right += 1
            leads.append(result.failures[0][0] - warnings[0][0])
        right += warnings == [] and not result.failures
        warned.append(within(result.times, warnings or []))
        failing.append(within(result.times, result.lead_ins + result.failures))
    said, truth = np.concatenate(warned), np.concatenate(failing)
    return [
        method,
        right / len(results),
        f"{np.median(leads) / 60:.0f} min" if leads else "none",
        float((said == truth).mean()),
        float(2 * (said & truth).sum() / (said.sum() + truth.sum())),
        float(said[~truth].mean()),
        float(1 - said[truth].mean()),
    ]


def false_warning_row(method: str, results: list[Replayed]) -> list[object]:
    false = touched = 0
    for result in results:
        warnings = result.warnings.get(method, [])
        near = [(start - NEAR, end + NEAR) for start, end in result.failures]
        false += int((~within(np.array([start for start, _ in warnings]), near)).sum())
        touched += sum(any(start <= last and end >= first for start, end in warnings) for first, last in near)
    days = sum(result.times[-1] - result.times[0] for result in results) / DAY
    warning = np.concatenate([within(result.times, result.warnings.get(method, [])) for result in results])
    failures = sum(len(result.failures) for result in results)
    return [method, float(false / days), f"{warning.mean():.1%}", f"{touched} of {failures}"]


def main(argv: Sequence[str] | None = None) -> None:
    folder = common.parser(__doc__).parse_args(argv).cases
    os.environ.update(ONE_THREAD)
    methods = (OURS, NEVER_SILENT, RANGES, FORECASTING, PAPER, FOREST, Z_SCORE)
    if results := replay_set(common.cases(folder, "predict/3w")):
        common.print_table(
            f"Early warnings on predict/3w ({len(results)} cases; accuracy and rates by row)",
            ("Method", "Cases right", "Median lead", "Accuracy", "F1", "False positives", "False negatives"),
            (lead_in_row(method, results) for method in methods),
        )
    for name in ("predict/asd", "predict/smd"):
        if results := replay_set(common.cases(folder, name)):
            common.print_table(
                f"False warnings on {name} ({len(results)} cases, never retrained)",
                ("Method", "False warnings a day", "Time under warning", "Failures with a warning"),
                (false_warning_row(method, results) for method in methods),
            )


if __name__ == "__main__":
    main()
