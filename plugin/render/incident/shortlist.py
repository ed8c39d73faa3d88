"""Which suspects the page opens, lists or folds away, and the colour that each component has throughout."""

from typing import NamedTuple

from plugin.render.incident.headline import has_changed
from plugin.workflows.analyze.report import Report, Suspect

_MOST_LISTED = 3

Placed = tuple[int, Suspect]


class Shortlist(NamedTuple):
    named: list[Placed]
    """Those that the verdict names."""
    listed: list[Placed]
    folded: list[Placed]


def shortlist_of(report: Report) -> Shortlist:
    named = named_suspects(report)
    shortlist = Shortlist([], [], [])
    shown = [suspect for suspect in report.suspects if suspect in named or has_changed(suspect)]
    for place, suspect in enumerate(shown, 1):
        if suspect in named:
            shortlist.named.append((place, suspect))
        elif suspect.component in report.recovered or (
            suspect.notable and len(shortlist.listed) < _MOST_LISTED
        ):
            shortlist.listed.append((place, suspect))
        else:
            shortlist.folded.append((place, suspect))
    return shortlist


def named_suspects(report: Report) -> list[Suspect]:
    """The suspects that the verdict names: one for a clear cause, up to two for an ambiguous one."""
    unfixed = [suspect for suspect in report.suspects if suspect.component not in report.recovered]
    named = unfixed[:1] if report.verdict != "none" else []
    if report.verdict == "ambiguous":
        named += [suspect for suspect in unfixed[1:2] if suspect.notable and has_changed(suspect)]
    return named


def tone_of(report: Report, component: str) -> str:
    """The class in page.css that colours a component: `cause`, `ambiguous`, `symptom`, or none."""
    if any(suspect.component == component for suspect in named_suspects(report)):
        return "cause" if report.verdict == "clear" else "ambiguous"
    return "symptom" if report.symptom and component == report.symptom.component else ""
