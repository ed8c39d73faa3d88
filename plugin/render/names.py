"""Components' names, shortened for sentences and diagrams only as far as they stay distinct."""

import re

from plugin.workflows.analyze.report import Report

# About what fits beside a plot.
_BRIEF = 32


class Names:
    def __init__(self, report: Report) -> None:
        components = {
            *(suspect.component for suspect in report.suspects),
            *(trace.evidence.component for trace in report.traces),
            *(symptom.component for symptom in [report.symptom] if symptom),
            *(end for edge in report.map for end in (edge.source, edge.target)),
            *(change.component for change in report.changes),
            *report.path,
            *report.recovered,
        } - {""}
        self._brief = {component: _brief(component, components) for component in components}

    def brief(self, component: str) -> str:
        """The name without leading parts, such as its cluster, if it is long and no other ends like it."""
        return self._brief.get(component, component)

    def within(self, text: str) -> str:
        """The text, with brief names in place of long ones."""
        longest_first = "|".join(map(re.escape, sorted(self._brief, key=len, reverse=True)))
        return re.sub(longest_first, lambda found: self._brief[found[0]], text) if self._brief else text


def _brief(component: str, components: set[str]) -> str:
    name = component
    while len(name) > _BRIEF:
        rest = name.partition("/")[2]
        if not rest or any(f"/{other}".endswith(f"/{rest}") for other in components - {component}):
            break
        name = rest
    return name
