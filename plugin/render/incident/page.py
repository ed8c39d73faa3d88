"""What the templates show of one report, and the report as one HTML file."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from plugin.render.incident.headline import cause_line
from plugin.render.incident.shortlist import Shortlist, shortlist_of, tone_of
from plugin.render.incident.signal_figure import SignalFigure, figure_of
from plugin.render.incident.system_map import SystemMap, map_of, path_of
from plugin.render.incident.timeline import TimelineFigure, timelines_of
from plugin.render.names import Names
from plugin.render.templating import render_template
from plugin.system.model import Change
from plugin.workflows.analyze.phrases import describe
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect, Term

_CHANGES_SHOWN = 3
_TERMS_SHOWN = 6
# In log-odds. Less than this moves a probability by a few points at most.
_LEAST_CONTRIBUTION = 0.1


class TermBar(NamedTuple):
    term: Term
    percent: int
    """Of the largest contribution in the report, so that bars compare between suspects."""


@dataclass(frozen=True)
class ReportView:
    report: Report
    names: Names
    suspects: Shortlist
    timelines: tuple[TimelineFigure, TimelineFigure]
    map: SystemMap
    path: list[str]
    changes: list[Change]
    """Those of the suspects, the path and the alert before any others."""
    further_changes: list[Change]
    id_prefix: str
    """Keeps the elements' ids apart where one file holds several reports."""

    @property
    def cause_line(self) -> str:
        return self.names.within(cause_line(self.report))

    @property
    def clear_cause(self) -> Suspect | None:
        named = self.suspects.named
        return named[0][1] if named and self.report.verdict == "clear" else None

    @property
    def has_probabilities(self) -> bool:
        """Whether the scores are probabilities. Those of release 0.1 are not, and have no terms."""
        return any(suspect.terms for suspect in self.report.suspects)

    def diagnosis(self, suspect: Suspect) -> str:
        """What happened to the first suspect. For a report without a diagnosis, what moved."""
        if self.report.diagnosis:
            return self.names.within(self.report.diagnosis.text)
        return "".join(map(describe, suspect.series[:1]))

    def tone(self, component: str) -> str:
        return tone_of(self.report, component)

    def figure(self, series: SeriesEvidence) -> SignalFigure | None:
        return figure_of(self.report, series)

    def named_plots(self) -> list[dict[str, Any]]:
        """The plots of the named suspects, whose marks the key has to explain."""
        figures = (self.figure(series) for _, suspect in self.suspects.named for series in suspect.series)
        return [figure.plot for figure in figures if figure]

    def term_bars(self, suspect: Suspect) -> list[TermBar]:
        """What counted most for the suspect, then what counted most against it."""
        sizes = (abs(term.contribution) for one in self.report.suspects for term in one.terms)
        largest = max(sizes, default=0.0)
        telling = [t for t in suspect.terms if t.reason and abs(t.contribution) >= _LEAST_CONTRIBUTION]
        shown = sorted(telling[:_TERMS_SHOWN], key=lambda term: term.contribution < 0)
        return [TermBar(term, round(100 * abs(term.contribution) / largest)) for term in shown]


def report_view(report: Report, id_prefix: str = "") -> ReportView:
    suspects, path = shortlist_of(report), path_of(report)
    named = {suspect.component for _, suspect in suspects.named}
    near = {*path, *(symptom.component for symptom in [report.symptom] if symptom)}
    changes = sorted(report.changes, key=lambda c: (c.component not in named, c.component not in near, -c.at))
    shown, further = (
        sorted(part, key=lambda change: change.at)
        for part in (changes[:_CHANGES_SHOWN], changes[_CHANGES_SHOWN:])
    )
    return ReportView(
        report, Names(report), suspects, timelines_of(report), map_of(report), path, shown, further, id_prefix
    )


def render_page(report: Report) -> str:
    return render_template("report.html", view=report_view(report)).html
