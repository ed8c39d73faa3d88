"""The agent (the paper's section 4.3): repair the roots, look again, and search what remains."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import ArrayLike

from detectors.trca.graph import Graph
from detectors.trca.roots import Roots, find_roots


def run_agent(
    graph: Graph,
    onsets: ArrayLike,
    repair: Callable[[Roots], ArrayLike | None],
    *,
    ignore_later_parents: bool = False,
    tolerance: float = 0.0,
) -> list[Roots]:
    """The roots of each round, until `repair` has nothing more to do.

    `repair` is given each round's roots, which may be none. It returns the onsets that are seen after its
    repairs, with NaN for what is normal again, or None to end the search.
    """
    rounds = []
    seen: ArrayLike | None = onsets
    while seen is not None:
        rounds.append(find_roots(graph, seen, ignore_later_parents=ignore_later_parents, tolerance=tolerance))
        seen = repair(rounds[-1])
    return rounds
