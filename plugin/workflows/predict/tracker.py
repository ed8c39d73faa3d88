"""From what the model and the trends find at each step to the warnings that stand: one for each component."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

from plugin.workflows.predict.echoes import IncidentSpan, is_echo
from plugin.workflows.predict.report import Drift, EarlyWarning

# More names than this are not read, and each becomes a series of our own metrics.
MOST_SIGNALS = 10
# A forecast is worded anew once the time left has changed by this share.
_REVISED = 0.1


@dataclass(frozen=True)
class Finding:
    """A signal that is away from normal, or on its way to a limit, at one step."""

    id: str
    component: str
    score: float
    """From 1 on it can start a warning. Below, it only keeps one going."""
    is_trend: bool
    began: tuple[float, float]
    """The earliest and the latest time at which the change can have begun."""
    lingers: float
    """Seconds for which an incident that has ended can still cause it."""
    patience: float
    """Seconds for which its warning stands without being found again."""
    describe: Callable[[], Drift]


@dataclass
class Tracker:
    """The service, the command line and the benchmarks all feed one, step by step."""

    warnings: dict[str, EarlyWarning] = field(default_factory=dict)
    """By component."""
    lapses: dict[str, float] = field(default_factory=dict)
    """For each signal that was found lately, when it will count as calm again."""
    began: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each of those that the model found, when it left its normal range."""

    def standing(self) -> list[EarlyWarning]:
        """The most urgent first."""
        return sorted(self.warnings.values(), key=lambda warning: (warning.urgency, warning.component))

    def trending(self) -> set[str]:
        """The ids of the signals whose trend is being warned of."""
        return {d.id for warning in self.warnings.values() for d in warning.drifts if d.found_by == "trend"}

    def advance(
        self,
        now: float,
        findings: Iterable[Finding],
        incidents: Sequence[IncidentSpan] = (),
        alerting: Collection[str] = (),
    ) -> list[EarlyWarning]:
        """Takes in one step, and returns the warnings that ended with it.

        The `alerting` signals are beyond a limit of the user's: their rules speak for them now.
        """
        self.lapses = {id_: at for id_, at in self.lapses.items() if at >= now}
        self.began = {id_: at for id_, at in self.began.items() if id_ in self.lapses}
        paged = {name for one in incidents if one.start <= now <= one.end for name in one.components}

        def stays(drift: Drift) -> bool:
            # During an incident the time that is left is still worth knowing; "unusual" is not.
            overtaken = drift.found_by == "model" and drift.component in paged
            return drift.id in self.lapses and drift.id not in alerting and not overtaken

        ended = []
        for component, warning in list(self.warnings.items()):
            if drifts := [drift for drift in warning.drifts if stays(drift)]:
                self.warnings[component] = warning.model_copy(update={"drifts": drifts})
            else:
                ended.append(self.warnings.pop(component))
        for finding in findings:
            if finding.id not in alerting:
                self._take(now, finding, incidents)
        return ended

    def _take(self, now: float, finding: Finding, incidents: Sequence[IncidentSpan]) -> None:
        self.lapses[finding.id] = max(self.lapses.get(finding.id, now), now + finding.patience)
        began = finding.began if finding.is_trend else self.began.setdefault(finding.id, finding.began)
        warning = self.warnings.get(finding.component)
        drifts = {drift.id: drift for drift in warning.drifts} if warning else {}
        if finding.id not in drifts:
            if finding.score < 1 or is_echo(
                incidents, finding.component, began, now, lingers=finding.lingers, is_trend=finding.is_trend
            ):
                return
            drifts[finding.id] = finding.describe()
        elif finding.is_trend:
            drifts[finding.id] = _revised(drifts[finding.id], finding.describe())
        self.warnings[finding.component] = EarlyWarning(
            start=warning.start if warning else now,
            end=now,
            score=max(warning.score if warning else 0.0, finding.score),
            drifts=sorted(drifts.values(), key=lambda drift: drift.urgency)[:MOST_SIGNALS],
        )


def _revised(known: Drift, new: Drift) -> Drift:
    """`new` with the old start, or `known` if that would read much the same. Each change rewrites Grafana."""
    before, left = known.seconds_left, new.seconds_left
    if known.found_by == "trend" and before and left and abs(left - before) <= _REVISED * before:
        return known
    return new.model_copy(update={"since": known.since, "updated_at": new.since})
