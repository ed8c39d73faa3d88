"""Which suspects the page opens, which it lists, and which it folds away."""

from typing import NamedTuple

from plugin.render.incident.headline import has_changed
from plugin.workflows.analyze.report import Report, Suspect

Placed = tuple[int, Suspect]


class Shortlist(NamedTuple):
    opened: list[Placed]
    """Those that the cause's line names."""
    listed: list[Placed]
    slight: list[Placed]


def shortlist_of(report: Report) -> Shortlist:
    standing = [suspect for suspect in report.suspects if suspect.component not in report.recovered]
    named = standing[:1] if report.verdict != "none" else []
    if report.verdict == "ambiguous":
        named += [suspect for suspect in standing[1:2] if suspect.notable and has_changed(suspect)]
    shortlist = Shortlist([], [], [])
    shown = [suspect for suspect in report.suspects if suspect in named or has_changed(suspect)]
    for place, suspect in enumerate(shown, 1):
        if suspect in named:
            shortlist.opened.append((place, suspect))
        elif suspect.notable or suspect.component in report.recovered or not named:
            shortlist.listed.append((place, suspect))
        else:
            shortlist.slight.append((place, suspect))
    return shortlist
