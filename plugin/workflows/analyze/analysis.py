"""The analysis: an observation and an interval in, a report out. The command and the service both call it."""

from collections.abc import Collection, Mapping

from detectors.parallel import Mapper
from detectors.ranking.model import Weights, fitted_weights
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.build_report import ReportBuilder
from plugin.workflows.analyze.causal_graph import LearntGraph, learn_graph
from plugin.workflows.analyze.methods import measure_incident
from plugin.workflows.analyze.report import Report
from plugin.workflows.analyze.search import search

__all__ = ["LearntGraph", "analyze", "learn_graph"]


def analyze(
    observation: Observation,
    start: float,
    end: float,
    settings: AnalysisSettings,
    *,
    graph: LearntGraph | None = None,
    fixed: Collection[str] = (),
    priors: Mapping[str, float] | None = None,
    start_is_alert: bool = False,
    mapper: Mapper = map,
    weights: Weights | None = None,
) -> Report:
    """Ranks the components by the probability that the trouble started in each.

    graph: without one, it is learnt from the history before `start`.
    fixed: components that count as mended, like a root that has recovered. What remains is searched again.
    priors: log-odds to add to components, from what people confirmed of like incidents.
    start_is_alert: the fault began some time before `start`, and the report's start says when.
    mapper: runs the parts of graph learning and of DTW.
    weights: in place of the fitted ones, for cross-validation.

    Raises InputError when there is no sample in the interval, or none before it.
    """
    measured = measure_incident(observation, start, end, settings, graph, start_is_alert, mapper)
    fixed = {observation.component_named(name) for name in fixed}
    priors = {observation.component_named(name): prior for name, prior in (priors or {}).items()}
    rounds = search(measured, weights or fitted_weights(), fixed, priors)
    return ReportBuilder(observation, measured, rounds, fixed).report(start, end, start_is_alert)
