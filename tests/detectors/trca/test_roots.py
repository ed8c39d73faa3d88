import numpy as np
import pytest

from benchmarks import trca as benchmark
from benchmarks.trca_systems import ThresholdSystem
from detectors.trca import Graph, find_roots, learn_graph, run_agent
from tests.detectors.trca import naive

NAN = np.nan


def graph_of(signals, edges):
    return Graph.empty(signals).with_edges(edges)


def test_the_earliest_of_a_cycle_and_a_signal_without_parents_are_roots():
    found = find_roots(graph_of(4, [(0, 1), (1, 0), (0, 2), (3, 2)]), [1, 2, 3, 2])
    assert [(root.signal, root.explains, root.ambiguous) for root in found.roots] == [
        (0, (1, 2), False),
        (3, (2,), False),
    ]
    assert found.cycles == ((0, 1),)


def test_a_normal_signal_passes_nothing_on():
    found = find_roots(graph_of(3, [(0, 1), (1, 2)]), [0, NAN, 5])
    assert (found.signals, found.edges.tolist()) == ((0, 2), [])


def test_a_tie_in_a_cycle_returns_both_as_ambiguous():
    graph = graph_of(3, [(0, 1), (1, 2), (2, 0)])
    assert [(root.signal, root.ambiguous) for root in find_roots(graph, [4, 4, 5]).roots] == [
        (0, True),
        (1, True),
    ]
    assert find_roots(graph, [4, 5, 9]).signals == (0,)
    assert find_roots(graph, [4, 5, 9], tolerance=1).signals == (0, 1)


def test_a_parent_that_crossed_later_can_be_ignored():
    graph = graph_of(2, [(0, 1)])
    assert find_roots(graph, [5, 2]).signals == (0,)
    assert find_roots(graph, [5, 2], ignore_later_parents=True).signals == (1, 0)
    assert find_roots(graph, [5, 2], ignore_later_parents=True, tolerance=3).signals == (0,)


def test_a_root_says_whether_history_could_have_shown_a_parent():
    crossed = naive.simulate([], 2)
    crossed[1] = False
    assert [root.informed for root in find_roots(learn_graph(crossed), [0, 1]).roots] == [True, False]


def test_roots_match_the_definition_on_random_graphs():
    rng = np.random.default_rng(0)
    for _ in range(300):
        edges = np.argwhere(rng.random((8, 8)) < rng.uniform(0, 0.4)).tolist()
        onsets = rng.choice([0, 1, 2, 3, NAN], 8)
        assert set(find_roots(graph_of(8, edges), onsets).signals) == naive.roots(edges, onsets)


def test_onsets_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="each of 3 signals"):
        find_roots(Graph.empty(3), [1])


def test_the_agent_finds_a_root_hidden_behind_another():
    after = iter([[NAN, NAN, 2, 3], [NAN] * 4, None])
    rounds = run_agent(graph_of(4, [(0, 1), (1, 2), (2, 3)]), [0, 1, 2, 3], lambda _: next(after))
    assert [found.signals for found in rounds] == [(0,), (2,), ()]


def test_the_agent_ends_when_nothing_is_repaired():
    rounds = run_agent(graph_of(2, [(0, 1)]), [0, 1], lambda _: None)
    assert [found.signals for found in rounds] == [(0,)]


def test_the_papers_threshold_simulation_is_solved():
    trials = benchmark.prepare(ThresholdSystem.draw, systems=20, seed=7)
    holds, violated = (benchmark.score(trials, benchmark.first_crossings, case, 50) for case in (True, False))
    assert holds["T-RCA"] >= 0.95 > holds["No graph: every anomaly"]
    assert violated["Agent"] >= 0.95 > violated["T-RCA"]
