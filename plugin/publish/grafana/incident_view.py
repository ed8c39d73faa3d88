"""What Grafana is told of an incident, and the names that its signals go by there."""

from dataclasses import dataclass
from functools import cached_property

from connectors.safe_text import printable
from plugin.workflows.analyze.phrases import short
from plugin.workflows.analyze.report import Report, SeriesEvidence

_LONGEST_NAME = 100


@dataclass(frozen=True)
class IncidentView:
    """The part of an incident that Grafana's series and annotations are made from."""

    id: str
    title: str
    started_at: float
    ended_at: float | None = None
    report: Report | None = None
    analysed_at: float | None = None
    url: str = ""
    """The incident's page; empty when no address of ours is known to work."""

    @cached_property
    def evidence(self) -> dict[str, SeriesEvidence]:
        """The signals that the report describes, by id. That is not every member of a large cluster."""
        if self.report is None:
            return {}
        found = [trace.evidence for trace in self.report.traces]
        found += (series for suspect in self.report.suspects for series in suspect.series)
        found += [self.report.symptom] if self.report.symptom else []
        return {series.id: series for series in found}

    def name(self, signal_id: str) -> str:
        """Returns the signal's name in words, such as `orders-db CPU`."""
        series = self.evidence.get(signal_id)
        return plain(f"{series.component} {series.label}" if series and series.label else signal_id)


def plain(text: str, longest: int = _LONGEST_NAME) -> str:
    """Returns the text on one short line, without characters that a database or a scrape would refuse."""
    return short(printable(" ".join(text.split())), longest)
