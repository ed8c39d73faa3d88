"""Finds earlier incidents that look like a new one, and turns people's answers about them into priors."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import Field

from plugin.incidents.model import Feedback, Incident, SeenBefore
from plugin.workflows.analyze.report import Record, Report

ALIKE = 0.7
"""The cosine of two pictures from which they show the same fault."""
MOST_PRIOR = 2.0
"""In log-odds. However many answers agree, they cannot overturn strong evidence."""
_CONFIRMED, _REFUTED = 1.0, -0.5
# Only the latest answers count, so that an old mistake is outvoted and then forgotten.
_MOST_ANSWERS, _MOST_SHOWN = 5, 3
_SUSPECTS, _ALERTS = 5, 20
_ALERT_WEIGHT = 0.5


class Precedent(Record):
    """What is remembered of an incident."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    started_at: float
    suspect: str
    feedback: Feedback | None
    picture: dict[str, float]
    """What moved and which alerts fired, as a vector of length 1."""


def precedent_of(incident: Incident) -> Precedent | None:
    if incident.report is None or incident.merged_into:
        return None
    return Precedent(
        id=incident.id,
        started_at=incident.started_at,
        suspect=incident.first_suspect,
        feedback=incident.feedback,
        picture=picture_of(incident, incident.report),
    )


def picture_of(incident: Incident, report: Report) -> dict[str, float]:
    """Returns the signals that moved and the alerts that fired, as weights in a vector of length 1.

    The likeliest suspects' best signals weigh most, so two faults of one component look different.
    """
    weights: dict[str, float] = defaultdict(float)
    suspects = report.suspects[:_SUSPECTS] if report.verdict != "none" else []
    top = max((suspect.score for suspect in suspects), default=0.0) or 1.0
    for suspect in suspects:
        for rank, series in enumerate(suspect.series, 1):
            if series.onset is not None:
                what = f"{suspect.component}\n{series.topic or series.label or series.id}\n{series.change}"
                weights[what] = max(weights[what], suspect.score / top / rank)
    if suspects and report.diagnosis:
        weights[f"{suspects[0].component}\n{report.diagnosis.kind}"] = 1.0
    alerts = (incident.fired_alerts or incident.alerts)[:_ALERTS]
    named = {"\n".join(("alert", alert.name, *alert.places[:1])) for alert in alerts}
    for what in named:
        weights[what] = _ALERT_WEIGHT / math.sqrt(len(named))
    length = math.hypot(*weights.values())
    return {what: round(weight / length, 3) for what, weight in sorted(weights.items()) if weight}


def similarity(one: dict[str, float], other: dict[str, float]) -> float:
    return sum(one[what] * other[what] for what in one.keys() & other.keys())


def similar_precedents(
    incident: Incident, report: Report, precedents: Iterable[Precedent]
) -> list[Precedent]:
    """The earlier incidents with the same picture, newest first."""
    picture, own = picture_of(incident, report), {incident.id, *incident.merged_ids}
    earlier = (one for one in precedents if one.started_at < incident.started_at and one.id not in own)
    found = [one for one in earlier if similarity(picture, one.picture) >= ALIKE]
    return sorted(found, key=lambda one: (-one.started_at, one.id))


def seen_before(precedents: Sequence[Precedent]) -> list[SeenBefore]:
    """Returns the few precedents to show, those with feedback first."""
    return [
        SeenBefore(
            id=one.id,
            started_at=one.started_at,
            suspect=one.suspect,
            confirmed_cause=one.feedback.confirmed_cause if one.feedback else "",
            note=one.feedback.note if one.feedback else "",
        )
        for one in sorted(precedents, key=lambda one: one.feedback is None)[:_MOST_SHOWN]
    ]


def priors_from(precedents: Sequence[Precedent]) -> dict[str, float]:
    """Log-odds to add for each component, from the answers about incidents with the same picture."""
    priors: dict[str, float] = defaultdict(float)
    for feedback in [one.feedback for one in precedents if one.feedback][:_MOST_ANSWERS]:
        priors[feedback.confirmed_cause] += _CONFIRMED
        if not feedback.right:
            priors[feedback.suspect] += _REFUTED
    return {name: max(-MOST_PRIOR, min(odds, MOST_PRIOR)) for name, odds in priors.items() if name and odds}
