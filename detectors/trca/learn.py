"""From past crossings to the summary graph (the paper's section 4.1)."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.arrays import Floats, Indices
from detectors.parallel import Mapper
from detectors.trca import pcmci, tigramite_engine
from detectors.trca.crossings import Bits, Crossings, blocks, count, delay, pack, to_bits
from detectors.trca.graph import Graph
from detectors.trca.pcmci import Links, PcmciProblem

Engine = Literal["pruned", "full", "tigramite"]

# Learning is quadratic in the signals that cross. This is also the most that Foreshock watches by default.
MAX_SIGNALS = 5000
# Tests look back twice the lag, and a delay must stay within one 64-bit word.
MAX_LAG = 31
# Identical histories share their edges, whose number grows with the square of the group. A larger group
# than this is one event seen everywhere, and an edge to each of its members would single out none.
MAX_TWINS = 32


def learn_graph(
    crossings: Crossings | ArrayLike,
    *,
    known: ArrayLike | None = None,
    breaks: ArrayLike | None = None,
    max_lag: int = 1,
    alpha: float = 0.01,
    pc_alpha: float | None = None,
    engine: Engine = "pruned",
    max_signals: int = MAX_SIGNALS,
    priority: ArrayLike | None = None,
    mapper: Mapper = map,
) -> Graph:
    """Learn which signals' crossings bring on which others', by PCMCI with the G² test.

    crossings: packed, or flags of shape (signals, steps).
    known: with flags, False where a point is unknown; of their shape, or one flag a step.
    breaks: one flag a step, True where it does not follow on from the step before (after a gap, or at a
        change of spacing). No test looks back across a break.
    max_lag: the longest delay of an effect, in steps.
    alpha: the false discovery rate of the pruned engine; the level of each test for the other two.
    pc_alpha: the level for selecting parents. By default alpha, divided by the signals when pruning.
    engine: "pruned"; "full" for the paper's PCMCI; or "tigramite" for the same by that library.
    max_signals: if more than this many differ in their crossings, those of the highest `priority` (one
        number a signal) and then of the most episodes are kept, and the graph's notes say so.
    mapper: runs the parts of the work, like the builtin `map`.
    """
    _check(engine, max_lag, alpha, pc_alpha, max_signals)
    if not isinstance(crossings, Crossings):
        crossings = pack(crossings, known)
    elif known is not None:
        raise ValueError("Packed crossings hold their unknown points already: give `known` to pack().")
    usable = usable_steps(crossings.steps, max_lag, breaks)
    graph = replace(Graph.empty(len(crossings)), episodes=crossings.episodes())
    pruned = engine == "pruned"
    groups = _groups(crossings, fold=pruned)
    if not groups or not usable.any():
        return replace(graph, episodes=np.zeros_like(graph.episodes))
    groups, graph = _narrow(groups, graph, max_signals, priority)

    distinct = crossings.take(np.array([group[0] for group in groups]))
    if pc_alpha is None:
        pc_alpha = alpha / len(groups) if pruned else alpha
    problem = PcmciProblem(distinct, usable, max_lag, alpha, pc_alpha, pruned)
    links = (
        tigramite_engine.find_links(problem) if engine == "tigramite" else pcmci.find_links(problem, mapper)
    )
    return _summarise(graph, problem, links, groups)


def usable_steps(steps: int, max_lag: int, breaks: ArrayLike | None = None) -> Bits:
    """The steps with twice `max_lag` unbroken steps before them, which is as far as a test looks back."""
    starts = np.zeros(steps, bool) if breaks is None else np.asarray(breaks, bool)
    if starts.shape != (steps,):
        raise ValueError(f"Expected a break flag for each of {steps} steps, not the shape {starts.shape}.")
    step = np.arange(steps)
    return to_bits(step - np.maximum.accumulate(np.where(starts, step, 0)) >= 2 * max_lag)


def _check(engine: str, max_lag: int, alpha: float, pc_alpha: float | None, max_signals: int) -> None:
    if engine not in get_args(Engine):
        raise ValueError(f"The engine must be one of {', '.join(get_args(Engine))}, not {engine!r}.")
    if engine == "tigramite":
        tigramite_engine.require()
    if not 1 <= max_lag <= MAX_LAG:
        raise ValueError(f"max_lag must be from 1 to {MAX_LAG} steps, not {max_lag}.")
    for name, level in (("alpha", alpha), ("pc_alpha", pc_alpha)):
        if level is not None and not 0 < level < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {level}.")
    if max_signals < 1:
        raise ValueError(f"max_signals must be at least 1, not {max_signals}.")


def _groups(crossings: Crossings, fold: bool) -> list[list[int]]:
    """The signals that vary, ordered by content so that their given order decides no tie.

    With `fold`, identical signals form one group: given each other, neither would explain anything.
    """
    twins: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(crossings.crossed.any(axis=1) & crossings.normal.any(axis=1)).tolist():
        content = crossings.crossed[row].tobytes() + crossings.normal[row].tobytes()
        twins.setdefault(hashlib.sha256(content).digest(), []).append(row)
    groups = [twins[digest] for digest in sorted(twins)]
    return groups if fold else [[row] for group in groups for row in group]


def _narrow(
    groups: list[list[int]], graph: Graph, max_signals: int, priority: ArrayLike | None
) -> tuple[list[list[int]], Graph]:
    """Apply the caps. An oversized group stays as a condition in others' tests, but is left without edges."""
    weights = np.zeros(graph.signals) if priority is None else np.nan_to_num(np.asarray(priority, float))
    if weights.shape != (graph.signals,):
        raise ValueError(f"Expected a priority for each of {graph.signals} signals, not {weights.shape}.")
    left_out = np.zeros(graph.signals, bool)
    notes = []
    if len(groups) > max_signals:
        ranked = sorted(groups, key=lambda group: (-weights[group].max(), -graph.episodes[group[0]]))
        left_out[np.concatenate(ranked[max_signals:])] = True
        varying = sum(map(len, groups))
        groups = [group for group in groups if not left_out[group[0]]]
        notes.append(
            f"The causal graph covers {sum(map(len, groups)):,} of the {varying:,} signals that crossed a "
            f"threshold in the past, because learning is capped at {max_signals:,} different histories."
        )
    if alike := [row for group in groups if len(group) > MAX_TWINS for row in group]:
        left_out[alike] = True
        notes.append(
            f"{len(alike):,} signals have no learnt edges: each crossed at exactly the same times as "
            f"{MAX_TWINS} or more others, so history cannot tell them apart."
        )
    return groups, replace(graph, left_out=left_out, notes=tuple(notes))


def _summarise(graph: Graph, problem: PcmciProblem, links: Links, groups: list[list[int]]) -> Graph:
    """One edge for each pair of linked signals, with the figures of its most significant lag."""
    strengths = _strengths(problem, links)
    order = np.lexsort((links.lags, -links.g, links.p_values))
    if problem.pruned:
        # In the paper's model a crossing can only bring on another. G² also sees those that prevent one.
        order = order[strengths[order] >= 0]
    members = [[] if len(group) > MAX_TWINS else group for group in groups]
    ends = zip(order.tolist(), links.sources[order].tolist(), links.targets[order].tolist(), strict=True)
    rows: NDArray[Any] = np.fromiter(
        (
            (link, source, target)
            for link, sources, targets in ends
            for source in members[sources]
            for target in members[targets]
            if source != target
        ),
        np.dtype((np.int64, 3)),
    )
    notes = graph.notes
    if links.crowded:
        notes += (
            f"For {links.crowded:,} of the causal graph's signals, only the "
            f"{pcmci.BATCH_CANDIDATES * pcmci.MAX_BATCHES} likeliest causes were tested.",
        )
    link = rows[:, 0]
    return replace(
        graph,
        edges=rows[:, 1:],
        lags=links.lags[link],
        strengths=strengths[link],
        p_values=links.p_values[link],
        notes=notes,
    ).tidy()


def _strengths(problem: PcmciProblem, links: Links) -> Floats:
    """How much likelier a normal target is to begin crossing after its source crossed than otherwise."""
    crossed, normal = problem.crossings.crossed, problem.crossings.normal
    strengths = np.zeros(len(links.lags))
    for lag in np.unique(links.lags).tolist():
        at_lag: Indices = np.flatnonzero(links.lags == lag)
        for block in blocks(len(at_lag)):
            chosen = at_lag[block]
            sources, targets = links.sources[chosen], links.targets[chosen]
            at_risk = delay(normal[targets], 1) & (crossed[targets] | normal[targets]) & problem.usable
            after = at_risk & delay(np.stack([crossed[sources], normal[sources]]), lag)
            trials = count(after)
            chances = count(after & crossed[targets]) / np.maximum(trials, 1)
            strengths[chosen] = np.where(trials.all(axis=0), chances[0] - chances[1], 0.0)
    return strengths
