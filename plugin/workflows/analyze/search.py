"""T-RCA's agent on an incident: rank, take out what is mended, and rank what remains."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from detectors import trca
from detectors.arrays import Flags, Floats
from detectors.ranking.model import Ranking, Weights, rank
from detectors.ranking.propagation import situation_of
from detectors.ranking.recovery import recovered_root
from plugin.workflows.analyze.methods import Measurements


@dataclass(frozen=True)
class Round:
    roots: trca.Roots
    ranking: Ranking


def search(
    measured: Measurements,
    weights: Weights,
    fixed: Collection[str] = (),
    priors: Mapping[str, float] | None = None,
) -> list[Round]:
    """The agent's rounds. The first ranks everything, and each later one leaves out more that is mended.

    A component is mended if it is in `fixed`, or if it is a root that recovered while the trouble goes on.
    """
    marked = np.array([name in fixed for name in measured.components], dtype=np.bool_)
    leaning = np.array([(priors or {}).get(name, 0.0) for name in measured.components])
    owner = measured.anomalies.traits.component[measured.related]
    mended: Flags = np.zeros_like(marked)
    rounds: list[Round] = []

    def repair(roots: trca.Roots) -> Floats | None:
        nonlocal mended
        situation = situation_of(measured.anomalies, measured.topology, measured.related, roots)
        rounds.append(Round(roots, rank(situation, weights, mended, leaning)))
        repaired = marked if (marked & ~mended).any() else recovered_root(rounds[-1].ranking)
        if not repaired.any():
            return None
        mended = mended | repaired
        return np.where(mended[owner], np.nan, measured.onsets)

    trca.run_agent(measured.graph, measured.onsets, repair)
    return rounds
