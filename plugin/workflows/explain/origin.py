"""The incident that a rule is made from, and what is known of its cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from connectors.errors import InputError
from detectors.parallel import Mapper
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Observation
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.report import Report


@dataclass(frozen=True)
class Origin:
    name: str = ""
    """Its URL or id."""
    alert_at: float | None = None
    alert_labels: Mapping[str, str] = field(default_factory=dict)
    cause: str = ""
    """The component that the rule should read."""
    path: Sequence[str] = ()
    """The components between the cause and the alert, which serve when the cause shows nothing itself."""
    evidence: Sequence[str] = ()
    """Ids of the signals that the analysis holds against the cause, the strongest first."""
    onset: float | None = None
    """When the first of them moved."""
    confirmed: bool = False
    """Whether a person named the cause."""
    spurious: bool = False
    """Whether an alert fired, and no cause was found behind it."""

    def explained_by(self, report: Report, *, alerted: bool, confirmed: str = "") -> "Origin":
        """This origin with the report's first suspect as its cause, unless a person `confirmed` another."""
        cause = confirmed or (report.first_named if report.verdict != "none" or report.recovered else "")
        series = next((suspect.series for suspect in report.suspects if suspect.component == cause), [])
        return replace(
            self,
            cause=cause,
            path=report.path[report.path.index(cause) + 1 :] if cause in report.path else (),
            evidence=[one.id for one in series],
            onset=series[0].onset if series else None,
            confirmed=bool(confirmed),
            spurious=alerted and not cause,
        )


def analysed(
    observation: Observation,
    start: float,
    end: float,
    settings: AnalysisSettings,
    *,
    confirmed: str = "",
    mapper: Mapper = map,
) -> Origin:
    """The origin of an interval that has no report yet. Raises InputError for an unknown `confirmed`."""
    if confirmed and not observation.component_named(confirmed):
        raise InputError(f"There is no component {confirmed}; `foreshock signals` lists them.")
    confirmed = confirmed and observation.component_named(confirmed)
    try:
        report = analyze(observation, start, end, settings, mapper=mapper)
    except InputError:
        # An interval with nothing before it can still be explained against a later reference.
        return Origin(cause=confirmed, confirmed=bool(confirmed))
    return Origin().explained_by(report, alerted=bool(observation.symptoms), confirmed=confirmed)
