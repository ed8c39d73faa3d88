"""Names that fit a page. Long ones begin alike, and what tells two signals apart hides in their queries."""

import re

from connectors.promql import unquote
from plugin.render.incident.headline import short
from plugin.workflows.analyze.report import Report, SeriesEvidence

# About what fits beside a plot.
_BRIEF = 32
_MOST_LABELS, _LONGEST_VALUE = 4, 70
_EQUALITY = re.compile(r'[{,]\s*(\w+)\s*=\s*("(?:[^"\\]|\\.)+")')
# They say how a series was scraped, and matter only where they tell two signals apart.
_OF_THE_SCRAPE = {"job", "instance", "endpoint", "metrics_path", "__name__"}


class Names:
    def __init__(self, report: Report) -> None:
        self._series = [series for suspect in report.suspects for series in suspect.series]
        self._series += [trace.evidence for trace in report.traces]
        self._series += [report.symptom] if report.symptom else []
        components = {series.component for series in self._series if series.component}
        self._brief = {component: _brief(component, components) for component in components}

    def brief(self, component: str) -> str:
        """A long name loses leading parts, such as its cluster, while no other name ends like it."""
        return short(self._brief.get(component, component))

    def within(self, text: str) -> str:
        """The text, with brief names in place of long ones."""
        longest_first = "|".join(map(re.escape, sorted(self._brief, key=len, reverse=True)))
        return re.sub(longest_first, lambda found: self._brief[found[0]], text) if self._brief else text

    def labels(self, series: SeriesEvidence) -> list[str]:
        """Which disk, pod or status code it is: the labels that its component's name does not give."""
        own = _pinned(series)
        alike = [
            _pinned(other)
            for other in self._series
            if (other.component, other.label) == (series.component, series.label)
        ]
        telling = [pair for pair in own if any(pair not in labels for labels in alike)]
        known = series.component.split("/")
        further = [(name, value) for name, value in own if name not in _OF_THE_SCRAPE and value not in known]
        pairs = list(dict.fromkeys((*telling, *further)))[:_MOST_LABELS]
        return [f"{name}={short(value, _LONGEST_VALUE)}" for name, value in pairs]


def _pinned(series: SeriesEvidence) -> list[tuple[str, str]]:
    """An id may be any PromQL, or none, so it is searched rather than parsed."""
    return [(name, unquote(value)) for name, value in _EQUALITY.findall(series.id)]


def _brief(component: str, components: set[str]) -> str:
    name = component
    while len(name) > _BRIEF:
        rest = name.partition("/")[2]
        if not rest or any(f"/{other}".endswith(f"/{rest}") for other in components - {component}):
            break
        name = rest
    return name
