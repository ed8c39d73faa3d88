"""Compares the causes that two analyses found."""

import numpy as np

from connectors.frame import Frame
from plugin.workflows.analyze.report import Report, Suspect


def first_suspect_of(report: Report | None) -> Suspect | None:
    """The first suspect that has not recovered; None when nothing was found."""
    if report is None or report.verdict == "none":
        return None
    return next((suspect for suspect in report.suspects if suspect.component not in report.recovered), None)


def probability_of(component: str, report: Report) -> float:
    return next((suspect.score for suspect in report.suspects if suspect.component == component), 0.0)


def is_same_cause(one: Suspect, other: Suspect) -> bool:
    """Whether both name one component, and each one's best signal is among the other's evidence."""
    return (
        one.component == other.component and shows_evidence_of(one, other) and shows_evidence_of(other, one)
    )


def shows_evidence_of(one: Suspect, other: Suspect) -> bool:
    """Whether the best signal of `other` is among those that moved in `one`."""
    moved = {series.id for series in one.series if series.onset is not None}
    return all(series.id in moved for series in other.series[:1])


def cause_persists(report: Report | None, frame: Frame) -> bool:
    """Whether the first suspect's best signal is still nearer to its faulty value than to normal."""
    suspect = first_suspect_of(report)
    if suspect is None or not suspect.series:
        return False
    series = suspect.series[0]
    if (row := frame.row_of.get(series.id)) is None or frame.unknown[row, -1]:
        return False
    value = frame.values[row, -1]
    if series.before is None or series.during is None:
        return bool(np.isnan(value)) == (series.during is None)
    return bool(abs(value - series.during) < abs(value - series.before))
