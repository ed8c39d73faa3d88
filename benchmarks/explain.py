"""How well `foreshock explain` names the right series, and how well its rules carry over to other runs."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alert_rules.backtest import firings
from benchmarks import common
from connectors.frame import Frame, Signal
from detectors.arrays import Flags
from plugin.config import Settings
from plugin.signals.files.source import observe_files
from plugin.signals.observation import Observation
from plugin.workflows.explain.backtest import RuleReplay, parts_in
from plugin.workflows.explain.explain_interval import explain
from plugin.workflows.explain.report import Explanation

_NOISE_RUNS = 20
_QUIET_OFFSET = 200


@dataclass(frozen=True)
class Run:
    labels: dict[str, Any]
    observation: Observation

    @property
    def frame(self) -> Frame:
        return self.observation.frame

    @property
    def abnormal(self) -> Flags:
        return np.asarray(
            (self.frame.times >= self.labels["start"]) & (self.frame.times <= self.labels["end"])
        )

    def explained(self) -> Explanation:
        return explain(self.observation, self.labels["start"], self.labels["end"])


def load(case: common.Case) -> Run:
    settings = Settings(group_by=case.labels["group_by"])
    return Run(case.labels, observe_files([str(case.metrics)], settings))


def f1(named: set[Any], true: set[Any]) -> float:
    return 2 * len(named & true) / (len(named) + len(true))


def beyond(run: Run, deviations: float, rows: int | None) -> set[str]:
    """The series that stray this far from the mean of the last `rows` rows before the interval."""
    before = run.frame.values[:, run.frame.times < run.labels["start"]][:, -rows if rows else 0 :]
    peak = np.nanmax(np.abs(run.frame.values[:, run.abnormal] - np.nanmean(before, axis=1)[:, None]), axis=1)
    strayed = peak > deviations * np.nanstd(before, axis=1) + 1e-9
    return {signal.id for signal, out in zip(run.frame.signals, strayed, strict=True) if out}


def consistency(name: str, runs: Sequence[Run]) -> tuple[object, ...]:
    explanations = [run.explained() for run in runs]
    answers = (
        [set(explanation.series) for explanation in explanations],
        [beyond(run, 5, None) for run in runs],
        [beyond(run, 3, 60) for run in runs],
    )
    truth = [set(run.labels["root_series"]) for run in runs]
    scores = (f"{statistics.mean(map(f1, named, truth)):.3f}" for named in answers)
    backtests = [explanation.backtest for explanation in explanations if explanation.backtest]
    return (
        name,
        len(runs),
        *scores,
        f"{statistics.median(len(explanation.clauses) for explanation in explanations):g}",
        sum(backtest.fired_at is not None for backtest in backtests),
        sum(not backtest.other_firings for backtest in backtests),
    )


def firing_rows(explanation: Explanation, frame: Frame) -> Flags:
    """Where the rule fires, `for` included."""
    fires = np.zeros(len(frame.times), dtype=np.bool_)
    if explanation.rule and (parts := parts_in(frame, explanation.conditions)):
        replay = RuleReplay.of(
            parts, explanation.step, explanation.conditions, explanation.clauses, per_series=True
        )
        for firing in firings(frame.times, replay.active, explanation.rule.wait):
            fires |= (frame.times >= firing.start) & (frame.times <= firing.end)
    return fires


Learner = Callable[[Run], tuple[Callable[[Run], Flags], int]]
"""Learns on one run; gives a predictor, and how many series it reads."""


def learners(runs: Sequence[Run]) -> Iterator[tuple[str, Learner]]:
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.tree import DecisionTreeClassifier

    shared = sorted(set.intersection(*(set(run.frame.row_of) for run in runs)))
    tables = {
        id(run): np.nan_to_num(run.frame.values[[run.frame.row_of[i] for i in shared]].T) for run in runs
    }

    def ours(run: Run) -> tuple[Callable[[Run], Flags], int]:
        explanation = run.explained()
        return lambda other: firing_rows(explanation, other.frame), len(explanation.conditions)

    def peer(estimator: Any) -> Learner:
        def learn(run: Run) -> tuple[Callable[[Run], Flags], int]:
            model = make_pipeline(StandardScaler(), estimator).fit(tables[id(run)], run.abnormal)
            weights = estimator.coef_ if hasattr(estimator, "coef_") else estimator.feature_importances_
            return lambda other: model.predict(tables[id(other)]), int(np.count_nonzero(weights))

        return learn

    yield "Foreshock's rule", ours
    yield "Decision tree", peer(DecisionTreeClassifier(random_state=0))
    yield "Logistic regression", peer(LogisticRegression(max_iter=1000))
    yield "Logistic regression, L1", peer(LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0))


def prediction(name: str, learn: Learner, runs: Sequence[Run]) -> tuple[object, ...]:
    """F1 over the rows of all other runs. The second figure asks only about runs of the same kind."""
    everywhere, same_kind, sizes = [], [], []
    for run in runs:
        predict, size = learn(run)
        others = [other for other in runs if other is not run]
        alike = np.hstack(
            [np.full(len(o.abnormal), o.labels["fault"] == run.labels["fault"]) for o in others]
        )
        fired = np.hstack([predict(other) for other in others])
        true = alike & np.hstack([other.abnormal for other in others])
        everywhere.append(2 * (fired & true).sum() / max(fired.sum() + true.sum(), 1))
        same_kind.append(2 * (fired & true).sum() / max((fired & alike).sum() + true.sum(), 1))
        sizes.append(size)
    return name, float(np.mean(everywhere)), float(np.mean(same_kind)), f"{np.mean(sizes):.1f}"


def false_rules(name: str, explanations: Sequence[Explanation]) -> tuple[object, ...]:
    rules = [(one.rule, one.backtest) for one in explanations if one.rule and one.backtest]
    return name, len(explanations), len(rules), sum(not (rule.faint or test.noisy) for rule, test in rules)


def noise(shape: Callable[[NDArray[np.float64]], NDArray[np.float64]]) -> list[Explanation]:
    """50 series, 600 points of history, and 20 more that are marked although nothing happens."""
    times = 60.0 * np.arange(620)
    signals = [Signal(f"m{row}", f"m{row}", query=f"m{row}") for row in range(50)]
    draws = (
        np.random.default_rng(seed).normal(size=(len(signals), len(times))) for seed in range(_NOISE_RUNS)
    )
    return [explain(Observation(Frame.of(times, signals, shape(d))), times[600], times[-1]) for d in draws]


def unlabelled(run: Run) -> Explanation:
    """Ten rows well before the labelled interval."""
    times = run.frame.times[run.frame.times < run.labels["start"]][:-_QUIET_OFFSET]
    return explain(Observation(run.frame.between(times[0], times[-1])), times[-10], times[-1])


def main(argv: Sequence[str] | None = None) -> None:
    folder = common.parser(__doc__).parse_args(argv).cases
    sets = {name: list(map(load, common.cases(folder, f"explain/{name}"))) for name in ("smd", "asd")}
    sets = {name: runs for name, runs in sets.items() if runs}
    if sets:
        common.print_table(
            "EXstream: F1 of the series named (target 0.72, with at most 3 clauses)",
            (
                "Set",
                "Cases",
                "Foreshock",
                "z > 5",
                "z > 3, last 60 rows",
                "Median clauses",
                "Rules that fire",
                "Never otherwise",
            ),
            (consistency(name, runs) for name, runs in sets.items()),
        )
    if runs := list(map(load, common.cases(folder, "explain/dbsherlock"))):
        common.print_table(
            f"EXstream: learnt on one run of DBSherlock, tried on the other {len(runs) - 1}",
            ("Method", "F1, runs of all kinds", "F1, runs of its own kind", "Series read"),
            (prediction(name, learn, runs) for name, learn in learners(runs)),
        )
    quiet = {
        "Gaussian noise": noise(lambda draws: draws),
        "Log-normal noise": noise(lambda draws: np.exp(draws / 2)),
        "Random walks": noise(lambda draws: draws.cumsum(axis=1)),
    } | {f"{name}, unlabelled rows": list(map(unlabelled, runs[::2])) for name, runs in sets.items()}
    common.print_table(
        "EXstream: intervals in which nothing happens",
        ("Data", "Intervals", "Rules", "Not called faint or noisy"),
        (false_rules(name, explanations) for name, explanations in quiet.items()),
    )


if __name__ == "__main__":
    main()
