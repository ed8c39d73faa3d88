"""The speed of learning T-RCA's graph: beside tigramite, and as signals and history grow."""

import importlib.util
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.common import ANOMALOUS_SHARE, GROWTH, SpeedRow, best_time, parser, print_speed, print_table
from benchmarks.trca_systems import HISTORY_STEPS, large_graph, past_crossings
from connectors.frame import Frame, Signal
from detectors.trca import Crossings, find_roots, learn_graph, pack
from detectors.trca.crossings import unpack
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.signals.prometheus.grid import POINTS as HELD_POINTS
from plugin.workflows.analyze import causal_graph

FULL_TARGET_RATIO = 200
PRUNED_TARGET_SECONDS = 4
# Rarer than in the paper's six-signal systems, whose rate keeps a large one anomalous most of the time.
# Anomalies still spread widely, so that every signal correlates with most others.
SPONTANEOUS_CHANCE = 0.01
# About ten anomalies of its own for each signal in 20,000 steps.
QUIET_CHANCE = 0.0005


def one_system(signals: int, longest: int) -> tuple[Crossings, set[tuple[int, int]]]:
    """The crossings of a connected threshold-based system, and its true edges."""
    rng = np.random.default_rng(0)
    graph = large_graph(signals, rng)
    return pack(past_crossings(graph, rng, chance=SPONTANEOUS_CHANCE, longest=longest)), set(graph.edges)


def many_systems(signals: int, steps: int) -> Crossings:
    """Independent systems of fifty signals each, all of which cross now and then."""
    rng = np.random.default_rng(0)
    parts = [
        pack(past_crossings(large_graph(50, rng), rng, steps, QUIET_CHANCE)) for _ in range(signals // 50)
    ]
    return Crossings(
        np.vstack([part.crossed for part in parts]), np.vstack([part.normal for part in parts]), steps
    )


def full_beside_tigramite() -> SpeedRow:
    # Without the paper's limit on an anomaly's length, which adds many false links for tigramite to test.
    crossings, _ = one_system(50, longest=HISTORY_STEPS)
    work, target = (
        "Full PCMCI, 50 signals by 20,000 steps",
        f"{FULL_TARGET_RATIO} times faster, the same links",
    )
    ours = learn_graph(crossings, engine="full")
    seconds = best_time(partial(learn_graph, crossings, engine="full"))
    if importlib.util.find_spec("tigramite") is None:
        return SpeedRow(work, f"{seconds:.3f} s", "tigramite is not installed", target, met=False)
    learn_graph(crossings.take(np.arange(2)), engine="tigramite")  # Its import is not its speed.
    began = time.process_time()
    theirs = learn_graph(crossings, engine="tigramite")
    peer_seconds = time.process_time() - began
    same = np.array_equal(ours.edges, theirs.edges) and np.allclose(ours.p_values, theirs.p_values, atol=1e-9)
    links = f"the same {len(ours.edges)} links" if same else "DIFFERENT links"
    return SpeedRow(
        work,
        f"{seconds:.3f} s, {peer_seconds / seconds:.0f} times faster, {links}",
        f"tigramite, {peer_seconds:.1f} s",
        target,
        met=bool(same and peer_seconds / seconds >= FULL_TARGET_RATIO),
    )


def pruned() -> SpeedRow:
    crossings, true = one_system(1000, longest=5)
    learnt = set(map(tuple, learn_graph(crossings).edges.tolist()))
    seconds = best_time(partial(learn_graph, crossings))
    return SpeedRow(
        "Pruned PCMCI, 1,000 signals by 20,000 steps",
        f"{seconds:.2f} s; {len(true & learnt):,} of {len(true):,} edges, {len(learnt - true)} false",
        "",
        f"{PRUNED_TARGET_SECONDS} s",
        met=seconds <= PRUNED_TARGET_SECONDS,
    )


def scheduled_seconds(signals: int) -> float:
    """The service's whole task, from values to a graph, on as many points as it holds."""
    crossed = unpack(many_systems(signals, HELD_POINTS).crossed, HELD_POINTS)
    values = np.random.default_rng(0).normal(100, 1, crossed.shape) + 50 * crossed
    named = [Signal(f"m{row}", f"m{row % 10}", component=f"s{row // 10}") for row in range(signals)]
    observation = Observation(Frame.of(30.0 * np.arange(HELD_POINTS), named, values))
    return best_time(partial(causal_graph.learn_graph, observation, np.inf, AnalysisSettings()), repeats=2)


def scheduled_growth() -> Iterator[SpeedRow]:
    for fewer in (500, 2_000):
        less, more = scheduled_seconds(fewer), scheduled_seconds(10 * fewer)
        yield SpeedRow(
            f"The service's graph learning, {10 * fewer:,} signals that all cross",
            f"{more:.1f} s: {more / less:.1f} times the time",
            f"{fewer:,} signals, {less:.2f} s",
            f"at most {GROWTH} times",
            more <= GROWTH * less,
        )


def measure() -> list[SpeedRow]:
    return [full_beside_tigramite(), pruned(), *scheduled_growth()]


def growth(signals: int, steps: int) -> tuple[str, ...]:
    crossings = many_systems(signals, steps)
    seconds = best_time(partial(learn_graph, crossings), repeats=1)
    tracemalloc.start()
    graph = learn_graph(crossings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Whole systems are anomalous, so that the subgraph is connected as an incident's is.
    onsets = np.where(np.arange(signals) < signals * ANOMALOUS_SHARE, np.arange(signals) % 50, np.nan)
    search = best_time(partial(find_roots, graph, onsets))
    return (
        f"{signals:,}",
        f"{steps:,}",
        f"{seconds:.2f} s",
        f"{peak / 1e6:.0f} MB",
        f"{graph.left_out.sum():,}",
        f"{search * 1000:.1f} ms",
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    print_speed("PCMCI, in CPU time on one thread", measure())
    sizes = [(200, 20_000), (2000, 20_000), (20_000, 20_000), (200, 200_000)]
    print_table(
        "Pruned PCMCI as the input grows",
        ("Signals", "Steps", "Learning", "Peak memory", "Left out", "Finding roots, 5% anomalous"),
        (growth(*size) for size in sizes),
    )


if __name__ == "__main__":
    main()
