"""The analysis: an observation and an interval in, a report out. The command and the service both call it."""

from collections.abc import Collection

import numpy as np

from detectors.parallel import Mapper
from detectors.ranking.recovery import recovered_root
from detectors.ranking.strength import weigh
from detectors.ranking.verdict import judge
from detectors.ranking.weights import Weights
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.build_report import Findings
from plugin.workflows.analyze.causal_graph import LearntGraph, learn_graph
from plugin.workflows.analyze.evidence import inquire
from plugin.workflows.analyze.report import Report

__all__ = ["LearntGraph", "analyze", "learn_graph"]

# More roots than this, each recovered in turn, are no longer one incident.
_MOST_ROUNDS = 5


def analyze(
    observation: Observation,
    start: float,
    end: float,
    settings: AnalysisSettings,
    *,
    graph: LearntGraph | None = None,
    fixed: Collection[str] = (),
    start_is_alert: bool = False,
    mapper: Mapper = map,
) -> Report:
    """Ranks the components by how likely each is to be where the trouble started.

    Without `graph`, one is learnt from the history before `start`. Components in `fixed` count as mended,
    like a root that has recovered while other anomalies persist, and what remains is searched again. With
    `start_is_alert`, the fault began some time before `start`, and the report's start says when.
    `mapper` runs the parts of graph learning and of DTW.
    Raises InputError when there is no sample in the interval, or none before it.
    """
    inquiry = inquire(observation, start, end, settings, graph, start_is_alert, mapper)
    scene, weights = inquiry.scene, Weights()
    strengths = weigh(scene, weights)
    marked = np.array([name in fixed for name in inquiry.described.components])
    roots, at_first = inquiry.search(strengths, weights)
    ranking, mended = at_first, marked.copy()
    if marked.any():
        roots, ranking = inquiry.search(strengths, weights, mended)
    for _ in range(_MOST_ROUNDS):
        if (root := recovered_root(scene, strengths, ranking, mended)) is None:
            break
        mended[root] = True
        roots, ranking = inquiry.search(strengths, weights, mended)
    verdict = judge(scene, strengths, ranking)
    findings = Findings(observation, inquiry, strengths, roots, ranking, verdict, at_first, mended, marked)
    return findings.report(start, end, start_is_alert)
