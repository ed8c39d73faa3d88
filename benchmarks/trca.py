"""T-RCA and its agent on the paper's three simulations, with two root causes that start apart."""

import json
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.common import parser, print_table
from benchmarks.trca_systems import LinearSystem, ShopSystem, System, ThresholdSystem, related, unrelated
from detectors.arrays import Floats
from detectors.trca import Graph, Roots, appearance_times, cross, find_roots, learn_graph, run_agent
from detectors.trca.crossings import unpack
from plugin.config import Settings
from plugin.config.analysis import AnalysisSettings
from plugin.signals.files.source import observe_files
from plugin.workflows.analyze.analysis import analyze

_EPOCH, _STEP = 1_700_000_000, 15
SYSTEMS = 50
ONLINE_LENGTHS = (10, 20, 50, 100, 200)
# The second fault follows the first by up to this many steps, and within the window's first half.
LONGEST_STAGGER = 9
# A threshold that a tenth of normal points exceed is crossed by chance in every window, but seldom for
# this many steps on end.
LASTING_STEPS = 3


@dataclass(frozen=True)
class Trial:
    """A system, and what was learnt from its history."""

    system: System
    thresholds: Floats
    graphs: dict[str, Graph]


Observer = Callable[[Trial, int, Mapping[int, int], int], Floats]
"""From (trial, steps, faults, seed) to the onsets that T-RCA is given."""


def first_crossings(trial: Trial, steps: int, faults: Mapping[int, int], seed: int) -> Floats:
    """Definition 8: any crossing is an anomaly."""
    return appearance_times(cross(trial.system.run(steps, faults, seed), trial.thresholds))


def lasting_crossings(trial: Trial, steps: int, faults: Mapping[int, int], seed: int) -> Floats:
    """An anomaly is a crossing that has lasted, and still holds at the window's end."""
    crossed = unpack(cross(trial.system.run(steps, faults, seed), trial.thresholds).crossed, steps)
    lasted = np.cumprod(crossed[:, ::-1], axis=1).sum(axis=1)
    return np.where(lasted >= LASTING_STEPS, steps - lasted, np.nan)


def given_anomalies(trial: Trial, steps: int, faults: Mapping[int, int], _seed: int) -> Floats:
    """As in section 5.2.2: the faulty signals and their descendants, each from when a fault reaches it."""
    onsets = np.full(len(trial.thresholds), np.nan)
    for faulty, start in faults.items():
        for signal, hops in nx.single_source_shortest_path_length(trial.system.graph, faulty).items():
            if start + hops < steps:
                onsets[signal] = np.fmin(onsets[signal], start + hops)
    return onsets


def f1(truth: Collection[int], found: Collection[int]) -> float:
    return 2 * len(set(truth) & set(found)) / (len(truth) + len(found))


def blamed_by_agent(
    graph: Graph, faults: Mapping[int, int], observe: Callable[[Mapping[int, int]], Floats]
) -> list[int]:
    """All that the agent blames, rightly or not. It is told neither the faults nor their number.

    Repairing a faulty signal removes that fault; repairing any other does nothing. The system then runs
    again on the same noise.
    """
    remaining = dict(faults)

    blamed: list[int] = []

    def repair(found: Roots) -> Floats | None:
        blamed.extend(found.signals)
        for signal in found.signals:
            remaining.pop(signal, None)
        onsets = observe(remaining)
        # No signal is blamed twice, so the rounds end even if repairs do nothing.
        onsets[blamed] = np.nan
        return onsets if found.roots else None

    run_agent(graph, observe(remaining), repair)
    return blamed


def prepare(draw: Callable[[np.random.Generator], System], systems: int, seed: int) -> list[Trial]:
    rng = np.random.default_rng(seed)
    trials = []
    for _ in range(systems):
        system = draw(rng)
        values, thresholds = system.history(int(rng.integers(2**32)))
        crossings = cross(values, thresholds)
        graphs = {
            "pruned": learn_graph(crossings),
            "full": learn_graph(crossings, engine="full"),
            "true": Graph.empty(len(values)).with_edges(list(system.graph.edges)),
            "none": Graph.empty(len(values)),
        }
        trials.append(Trial(system, thresholds, graphs))
    return trials


def score(trials: Sequence[Trial], observer: Observer, holds: bool, steps: int) -> dict[str, float]:
    """The mean F1 of each method, all on the same incidents."""
    rng = np.random.default_rng([holds, steps])
    scores: dict[str, list[float]] = {}
    for trial in trials:
        pairs = (unrelated if holds else related)(trial.system.graph)
        first, second = rng.permutation(pairs[rng.integers(len(pairs))]).tolist()
        faults = {first: 0, second: int(rng.integers(1, min(LONGEST_STAGGER, steps // 2) + 1))}
        seed = int(rng.integers(2**32))
        observe = partial(_observe, observer, trial, steps, seed)
        onsets, learnt = observe(faults), trial.graphs["pruned"]
        found = {
            "T-RCA": find_roots(learnt, onsets).signals,
            "Agent": blamed_by_agent(learnt, faults, observe),
            "T-RCA, later parents ignored": find_roots(learnt, onsets, ignore_later_parents=True).signals,
            "T-RCA, full PCMCI": find_roots(trial.graphs["full"], onsets).signals,
            "T-RCA, true graph": find_roots(trial.graphs["true"], onsets).signals,
            "No graph: every anomaly": find_roots(trial.graphs["none"], onsets).signals,
            "No graph: the earliest": np.flatnonzero(onsets == np.fmin.reduce(onsets)).tolist(),
        }
        for method, signals in found.items():
            scores.setdefault(method, []).append(f1(faults, signals))
    return {method: float(np.mean(values)) for method, values in scores.items()}


def _observe(observer: Observer, trial: Trial, steps: int, seed: int, faults: Mapping[int, int]) -> Floats:
    return observer(trial, steps, faults, seed)


def through_analyze(trials: Sequence[Trial], steps: int) -> float:
    """The mean F1 of the `trca.roots` that `foreshock analyze` gives for a CSV file and a rule file."""
    rng, scores = np.random.default_rng([True, steps]), []
    for trial in trials:
        pairs = unrelated(trial.system.graph)
        first, second = rng.permutation(pairs[rng.integers(len(pairs))]).tolist()
        faults = {first: 0, second: int(rng.integers(1, min(LONGEST_STAGGER, steps // 2) + 1))}
        history, _ = trial.system.history(int(rng.integers(2**32)))
        values = np.hstack([history, trial.system.run(steps, faults, int(rng.integers(2**32)))])
        names = [f"x{signal}" for signal in range(len(values))]
        times = _EPOCH + _STEP * np.arange(values.shape[1])
        rules = [
            {"alert": name.upper(), "expr": f"{name} >= {limit}"}
            for name, limit in zip(names, trial.thresholds, strict=True)
        ]
        with tempfile.TemporaryDirectory() as folder:
            table, rule_file = Path(folder, "metrics.csv"), Path(folder, "rules.yml")
            header = ",".join(["time", *names])
            np.savetxt(table, np.column_stack([times, values.T]), "%.10g", ",", header=header, comments="")
            rule_file.write_text(json.dumps({"groups": [{"name": "thresholds", "rules": rules}]}))
            observation = observe_files([str(table)], Settings(rules=(str(rule_file),)))
        report = analyze(observation, times[-steps], times[-1], AnalysisSettings())
        scores.append(f1(faults, [names.index(root) for root in report.trca.roots]))
    return float(np.mean(scores))


def edge_errors(trials: Sequence[Trial], engine: str) -> tuple[int, int, int]:
    """True, missed and false edges over all the systems."""
    true = missed = false = 0
    for trial in trials:
        real, learnt = set(trial.system.graph.edges), set(map(tuple, trial.graphs[engine].edges.tolist()))
        true, missed, false = true + len(real), missed + len(real - learnt), false + len(learnt - real)
    return true, missed, false


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    given = {"anomalies given": given_anomalies}
    measured = {"lasting crossings": lasting_crossings, "any crossing": first_crossings}
    settings: list[tuple[str, Callable[[np.random.Generator], System], Mapping[str, Observer]]] = [
        ("5.2.1 Threshold-based", ThresholdSystem.draw, {"any crossing": first_crossings}),
        ("5.2.2 Changed coefficients", LinearSystem.draw, given | {"any crossing": first_crossings}),
        ("5.2.3 Changed noise", lambda _: ShopSystem(), given | measured),
    ]
    edges = []
    for seed, (name, draw, observers) in enumerate(settings):
        trials = prepare(draw, SYSTEMS, seed)
        edges += [(name, engine, *edge_errors(trials, engine)) for engine in ("pruned", "full")]
        if draw == ThresholdSystem.draw:
            row = [through_analyze(trials, steps) for steps in ONLINE_LENGTHS]
            title = f"T-RCA {name}, through `analyze` with the thresholds as rules: mean F1"
            print_table(title, [f"{steps} steps" for steps in ONLINE_LENGTHS], [row])
        for reading, observer in observers.items():
            rows = []
            for holds in (True, False):
                columns = [score(trials, observer, holds, steps) for steps in ONLINE_LENGTHS]
                case = "holds" if holds else "violated"
                rows += [(case, method, *(column[method] for column in columns)) for method in columns[0]]
            header = ("Assumption 5", "Method", *(f"{steps} steps" for steps in ONLINE_LENGTHS))
            print_table(f"T-RCA {name}, {reading}: mean F1 of {SYSTEMS} systems", header, rows)
    print_table("T-RCA's learnt edges", ("Simulation", "Engine", "True edges", "Missed", "False"), edges)


if __name__ == "__main__":
    main()
