"""Warnings beside a tuned predict_linear, on leaks under simulated sawtooths, bursts and daily cycles."""

import os
from collections.abc import Sequence
from itertools import product

import numpy as np

from benchmarks import common
from benchmarks.common import in_this_process
from benchmarks.predict_peers import held, predict_linear
from benchmarks.predict_scenarios import DAY, HISTORY, LIMIT, SHAPES, STEP, Scenario, simulate
from connectors.frame import Frame, Signal
from detectors.arrays import Flags, runs
from detectors.prolego.training import within
from plugin.compute.subprocess import ONE_THREAD
from plugin.config.predict import PredictSettings
from plugin.signals.observation import Observation, Threshold
from plugin.workflows.predict.replay import replay
from plugin.workflows.predict.training import train_model

Rule = tuple[int, int, int]
"""Hours of the range, of the extrapolation and of `for`."""

HOUR = DAY // 24
RULES: list[Rule] = list(product((1, 3, 6, 12, 24, 48), (4, 12, 24, 48, 96), (0, 1, 3)))
COMMON_RULE: Rule = (6, 24, 1)
"""A usual disk rule: full within a day, going by the last six hours."""
TUNING_SEEDS, TEST_SEEDS = range(50, 70), range(8)
MOST_FALSE_A_DAY = 0.1
OURS = ("Foreshock", "Without a model")


def foreshock(scenario: Scenario) -> dict[str, Flags]:
    """When it warns, for each of OURS."""
    frame = Frame.of(scenario.times, map(Signal, ("resource", "first", "second", "third")), scenario.values)
    limited = Observation(frame, {"resource": Threshold(above=LIMIT)})
    until = scenario.times[HISTORY - 1]
    model = train_model(limited, until, PredictSettings(), in_this_process).model
    predictions = replay(model, limited, until), replay(None, limited, until)
    return {
        name: within(scenario.times, [(one.start, one.end) for one in prediction.warnings])
        for name, prediction in zip(OURS, predictions, strict=True)
    }


def linear(scenario: Scenario, rule: Rule) -> Flags:
    window, ahead, pending = (hours * HOUR for hours in rule)
    return held(predict_linear(scenario.values[0], window, ahead) > LIMIT, pending + 1)


def judge(scenarios: list[Scenario], raised: list[Flags]) -> tuple[float, float]:
    """False warnings a day, and the mean hours from the first true warning to the threshold alert."""
    false, leads = 0, []
    for scenario, warns in zip(scenarios, raised, strict=True):
        false += len(runs(warns[HISTORY : scenario.onset]))
        true = np.flatnonzero(warns[scenario.onset : scenario.full])
        leads.append((scenario.full - scenario.onset - true[0]) * STEP / 3600 if len(true) else 0.0)
    return false * DAY / sum(scenario.onset - HISTORY for scenario in scenarios), float(np.mean(leads))


def tune(scenarios: list[Scenario]) -> Rule:
    """The rule that warns earliest among those that are seldom false."""

    def merit(rule: Rule) -> tuple[float, float]:
        false, lead = judge(scenarios, [linear(scenario, rule) for scenario in scenarios])
        return -max(false, MOST_FALSE_A_DAY), lead

    return max(RULES, key=merit)


def _cell(scenarios: list[Scenario], raised: list[Flags]) -> str:
    return "{1:.1f} h, {0:.2f}".format(*judge(scenarios, raised))


def _written(rule: Rule) -> str:
    return "[{}h], {} h ahead, for {} h".format(*rule)


def main(argv: Sequence[str] | None = None) -> None:
    common.parser(__doc__).parse_args(argv)
    os.environ.update(ONE_THREAD)
    tuning = {shape: [simulate(shape, seed) for seed in TUNING_SEEDS] for shape in SHAPES}
    for_all = tune([scenario for scenarios in tuning.values() for scenario in scenarios])
    rows = []
    for shape in SHAPES:
        scenarios, own = [simulate(shape, seed) for seed in TEST_SEEDS], tune(tuning[shape])
        peers = [
            _cell(scenarios, [linear(one, rule) for one in scenarios]) for rule in (COMMON_RULE, for_all, own)
        ]
        raised = list(map(foreshock, scenarios))
        ours = [_cell(scenarios, [one[name] for one in raised]) for name in OURS]
        rows.append((shape, *ours, *peers, _written(own)))
    common.print_table(
        f"Mean lead over the threshold alert, and false warnings a day ({len(TEST_SEEDS)} runs of each)",
        (
            "Resource",
            *OURS,
            f"predict_linear, common: {_written(COMMON_RULE)}",
            f"Tuned for all: {_written(for_all)}",
            "Tuned for this shape",
            "That rule",
        ),
        rows,
    )


if __name__ == "__main__":
    main()
