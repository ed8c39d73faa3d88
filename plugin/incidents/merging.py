"""Merges the open incidents that prove to have the same cause."""

from collections.abc import Sequence
from itertools import combinations

from plugin.incidents.causes import first_suspect_of, probability_of, shows_evidence_of
from plugin.incidents.late_alerts import LATE_AFTER
from plugin.incidents.model import Incident

# A suspect with this probability is a candidate that another incident's analysis can confirm.
_PLAUSIBLE = 0.1
_STRENGTH = {"none": 0, "ambiguous": 1, "clear": 2}


def merged_by_cause(incidents: Sequence[Incident], now: float) -> list[Incident]:
    """Returns the incidents after merging.

    The earlier of two takes the other's alerts, and the other ends as a link to it.
    """
    after = {one.id: one for one in incidents}
    while pair := _next_pair(list(after.values())):
        first, second = pair
        after[first.id] = _with_better_report(first.absorbing(second), second)
        after[second.id] = second.merged(first.id, now)
    return list(after.values())


def _next_pair(incidents: Sequence[Incident]) -> tuple[Incident, Incident] | None:
    candidates = [one for one in incidents if one.ended_at is None and one.late is None and one.fired]
    candidates.sort(key=lambda one: (one.started_at, one.id))
    return next((pair for pair in combinations(candidates, 2) if _are_one_fault(*pair)), None)


def _are_one_fault(first: Incident, second: Incident) -> bool:
    quiet_at = None if first.firing else max(alert.resolved_at or 0.0 for alert in first.alerts)
    if quiet_at is not None and quiet_at < second.started_at:
        return False
    if second.started_at - first.started_at <= LATE_AFTER:
        return _explains(first, second) or _explains(second, first)
    one, other = first_suspect_of(first.report), first_suspect_of(second.report)
    # Much later, the same component may well have a second fault, so the evidence must agree too.
    return bool(one and other and one.component == other.component and shows_evidence_of(one, other))


def _explains(incident: Incident, other: Incident) -> bool:
    """Whether the cause of `incident` accounts for `other`, which began at about the same time."""
    report, cause = incident.report, first_suspect_of(incident.report)
    if report is None or cause is None:
        return False
    rival = first_suspect_of(other.report)
    affected = {cause.component, *report.path}
    if other.report is None or rival is None:
        return report.verdict == "clear" and any(affected.intersection(a.places) for a in other.fired_alerts)
    if rival.component == cause.component or (report.verdict == "clear" and rival.component in affected):
        return True
    return other.report.verdict != "clear" and probability_of(cause.component, other.report) >= _PLAUSIBLE


def _with_better_report(incident: Incident, other: Incident) -> Incident:
    if other.report is None or _certainty(other) <= _certainty(incident):
        return incident
    better = incident.analysed(other.report, other.analysed_at or other.started_at, other.coverage)
    return better.reminded_of(other.seen_before)


def _certainty(incident: Incident) -> tuple[int, float]:
    """Returns a key that sorts incidents by their verdict, then by the first suspect's probability."""
    suspect = first_suspect_of(incident.report)
    return _STRENGTH[incident.report.verdict] if incident.report else -1, suspect.score if suspect else 0.0
