import sys

import numpy as np
import pytest

from detectors.trca import MissingEngineError, learn_graph, pack, pcmci, tigramite_engine
from detectors.trca.learn import usable_steps
from tests.detectors.trca import naive

EDGES = [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (4, 1)]


def by_link(links):
    return dict(zip(zip(links.sources, links.targets, links.lags, strict=True), links.p_values, strict=True))


@pytest.mark.parametrize(
    ("max_lag", "pc_alpha", "oddity"),
    [
        (1, 0.01, None),
        (1, 0.2, None),
        (3, 0.01, None),
        (2, 0.2, None),
        (1, 0.2, "duplicate"),
        (2, 0.01, "duplicate"),
        (1, 0.2, "constant"),
        (2, 0.05, "unknown"),
        (2, 0.05, "breaks"),
    ],
)
def test_full_pcmci_finds_tigramites_links_and_p_values(max_lag, pc_alpha, oddity):
    pytest.importorskip("tigramite")
    crossed = naive.simulate(EDGES, 6, steps=800, seed=max_lag)
    rng = np.random.default_rng(0)
    if oddity == "duplicate":
        crossed[5] = crossed[1]
    if oddity == "constant":
        crossed[5] = False
    known = rng.random(crossed.shape) > 0.03 if oddity == "unknown" else None
    usable = usable_steps(800, max_lag, rng.random(800) < 0.02 if oddity == "breaks" else None)
    # A lax level, so that weak links' p-values are compared too.
    problem = pcmci.PcmciProblem(pack(crossed, known), usable, max_lag, 0.6, pc_alpha, pruned=False)
    expected = by_link(tigramite_engine.find_links(problem))
    assert len(expected) > len(EDGES)
    assert by_link(pcmci.find_links(problem)) == pytest.approx(expected, abs=1e-9)


def test_tigramite_is_a_selectable_engine():
    pytest.importorskip("tigramite")
    crossed = naive.simulate(EDGES, 6)
    theirs, ours = learn_graph(crossed, engine="tigramite"), learn_graph(crossed, engine="full")
    assert set(EDGES) <= set(naive.pairs(theirs))
    assert naive.pairs(theirs) == naive.pairs(ours)


def test_signals_never_known_together_have_no_edge():
    pytest.importorskip("tigramite")
    crossed = naive.simulate([(0, 1)], 3)
    known = np.ones_like(crossed)
    known[0, 700:] = known[2, :800] = False
    for engine in ("pruned", "full", "tigramite"):
        assert naive.pairs(learn_graph(crossed, known=known, engine=engine)) == [(0, 1)]


def test_a_missing_tigramite_is_named_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "tigramite", None)
    with pytest.raises(MissingEngineError, match=r"install foreshock\[tigramite\]"):
        learn_graph(np.zeros((2, 10)), engine="tigramite")
