"""Analysing one incident from its observation, with what is remembered of earlier ones."""

from collections.abc import Callable, Mapping, Sequence

from connectors.errors import UnavailableError
from plugin.incidents.causes import cause_persists
from plugin.incidents.late_alerts import late_part
from plugin.incidents.model import Incident
from plugin.incidents.report_edits import as_unobserved, with_first_note
from plugin.incidents.revision import Analysis
from plugin.incidents.similar import Precedent, priors_from, seen_before, similar_precedents
from plugin.signals.observation import Observation
from plugin.workflows.analyze.report import Report

_NEWEST_POINTS = 3
_STORM_NOTE = "These alerts came in a storm and were analysed together; they may have several causes."


def analysis_of(
    incident: Incident,
    observation: Observation,
    start: float,
    end: float,
    rank: Callable[[Mapping[str, float]], Report],
    precedents: Sequence[Precedent] = (),
) -> Analysis:
    """Returns the incident's analysis, with what people answered about similar incidents taken in.

    `rank` makes the report, given the log-odds to add for components. Raises UnavailableError.
    """
    subject, during = late_part(incident), observation.frame.between(start, end)
    blind = bool(during.unknown.all())
    if blind and (subject.report or not observation.frame.signals):
        raise UnavailableError("Prometheus has shown nothing since the alert began.")
    # The picture is taken without priors, so that an answer cannot make an incident look like its own.
    report = rank({})
    earlier = similar_precedents(subject, report, precedents)
    if priors := priors_from(earlier):
        report = rank(priors)
    if blind and report.verdict == "none":
        report = as_unobserved(report)
    if subject.storm:
        report = with_first_note(report, _STORM_NOTE)
    return Analysis(
        incident,
        report,
        at=end,
        coverage=0.0 if blind else 1 - float(during.unknown[:, -_NEWEST_POINTS:].all(axis=1).mean()),
        cause_persists=cause_persists(incident.report, observation.frame),
        seen_before=seen_before(earlier),
    )
