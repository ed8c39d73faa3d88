"""What a new analysis does to an incident: which report it keeps, and whether it splits or merges."""

from collections.abc import Sequence
from dataclasses import dataclass

from plugin.incidents.causes import first_suspect_of, probability_of
from plugin.incidents.late_alerts import LATE_AFTER, early_part, is_same_fault, late_part
from plugin.incidents.merging import merged_by_cause
from plugin.incidents.model import Incident, SeenBefore
from plugin.incidents.report_edits import as_clear
from plugin.workflows.analyze.report import Report

# An analysis that saw less than this share of the last one's signals was cut short.
_COMPLETE = 0.8
# A clear cause stays clear down to this probability, which is well below what it took to become so.
_STILL_CLEAR = 0.5
# Another suspect takes first place once it is this many times as probable.
_OVERTAKES = 1.5
# A cause can show this many steps after its effect, if its exporter is scraped less often.
_SLOW_SCRAPES = 4


@dataclass(frozen=True)
class Analysis:
    """One analysis of `incident`, as that was when the analysis began; of its late alerts, if it had any."""

    incident: Incident
    report: Report
    at: float
    coverage: float = 0.0
    """The share of the signals whose newest points could be read."""
    cause_persists: bool = False
    """Whether the cause in the incident's earlier report still shows."""
    seen_before: Sequence[SeenBefore] = ()


def after_analysis(incidents: Sequence[Incident], analysis: Analysis) -> list[Incident]:
    """The open incidents once the analysis is taken in, with those that it ended or opened."""
    after = []
    for incident in incidents:
        if incident.id != analysis.incident.id:
            after.append(incident)
        elif analysis.incident.late and incident.late:
            after += _kept_or_split(incident, analysis)
        else:
            after.append(revised(incident, analysis))
    return merged_by_cause(after, analysis.at)


def revised(incident: Incident, analysis: Analysis) -> Incident:
    """The incident with the new report, unless the one that it has is better."""
    report = analysis.report
    if incident.fixed != analysis.incident.fixed or (analysis.incident.late and incident.report):
        return incident
    if incident.report and _is_cut_short(incident, analysis):
        return incident
    if incident.fixed or incident.first_suspect in report.recovered:
        return incident.with_remaining(report, analysis.at)
    if incident.report and _blames_a_later_fault(incident, report):
        return incident
    if incident.report and _was_made_while_firing(incident, incident.report):
        steady = _steadied(incident.report, report, analysis.cause_persists)
        if steady is None:
            return incident
        report = steady
    return incident.analysed(report, analysis.at, analysis.coverage).reminded_of(analysis.seen_before)


def _kept_or_split(incident: Incident, analysis: Analysis) -> list[Incident]:
    """Returns the incident with its late alerts accepted, or split in two if they are another fault."""
    if incident.late is None or is_same_fault(incident, analysis.report, analysis.cause_persists):
        return [incident.with_late_alerts(None)]
    early, quiet_at = early_part(incident), incident.late.quiet_at
    own = late_part(incident).analysed(analysis.report, analysis.at, analysis.coverage)
    return [early if quiet_at is None else early.ended(quiet_at), own.reminded_of(analysis.seen_before)]


def _is_cut_short(incident: Incident, analysis: Analysis) -> bool:
    """Whether the analysis saw too few signals to replace the report.

    One that finds the first suspect replaces it all the same.
    """
    first_finding = not incident.first_suspect and analysis.report.verdict != "none"
    return analysis.coverage < _COMPLETE * incident.coverage and not first_finding


def _blames_a_later_fault(incident: Incident, report: Report) -> bool:
    """Whether a new first suspect began well after the alerts fired and after their signal got worse.

    An alert that keeps firing would otherwise take each later fault for its cause.
    """
    suspect = first_suspect_of(report)
    if suspect is None or suspect.component == incident.first_suspect or not incident.fired:
        return False
    onsets = [one.onset_after or one.onset for one in suspect.series if one.onset is not None]
    effects = [alert.fired_at or alert.starts_at for alert in incident.alerts]
    if report.symptom and report.symptom.onset is not None:
        effects.append(report.symptom.onset)
    return bool(onsets) and min(onsets) > max(effects) + max(LATE_AFTER, _SLOW_SCRAPES * report.step)


def _was_made_while_firing(incident: Incident, report: Report) -> bool:
    """Whether an alert had fired by the report's end. An earlier report saw too little to be kept."""
    return any(alert.fired_at is not None and alert.fired_at <= report.end for alert in incident.alerts)


def _steadied(old: Report, new: Report, cause_persists: bool) -> Report | None:
    """Returns the report to show, or None to keep the old one.

    Noise near a threshold must not change the verdict.
    """
    was, now = first_suspect_of(old), first_suspect_of(new)
    if was is None:
        return new
    if now is None:
        # A lasting fault looks ever more like normal, and one that is over was the cause all the same.
        return None if cause_persists or old.verdict == "clear" else new
    if now.component != was.component:
        return new if now.score >= _OVERTAKES * probability_of(was.component, new) else None
    if old.verdict == "clear" and now.score >= _STILL_CLEAR:
        return as_clear(new)
    return new
