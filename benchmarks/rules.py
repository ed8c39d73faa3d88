"""The rules that are proposed for the faults of recordings of real software, judged by Prometheus itself.

Each rule is made without a look at what followed, once at the first notification and once after the
incident. A real Prometheus then evaluates its PromQL over the whole recording.
"""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from alert_rules.backtest import FiringSpan, Span, firings, joined
from benchmarks import common, recordings
from benchmarks.recordings import Incident
from connectors.prometheus import Prometheus
from plugin.config import Settings
from plugin.render.explanation.text import headline
from plugin.signals.observation import Observation
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.signals.prometheus.source import observe_server
from plugin.workflows.explain.explain_interval import explain
from plugin.workflows.explain.origin import analysed
from plugin.workflows.explain.report import Explanation
from plugin.workflows.explain.timeline import Archive

# A fault is taken to last until its alerts have resolved, and this long again: the longest rate in a rule.
_AFTERMATH = 30.0
# How long after an incident's end its rule is made.
_PAUSE = 30.0
_MOMENTS = ("first notification", "after the incident")
_STEP = 2.0


@dataclass(frozen=True)
class Outcome:
    incident: Incident
    explanation: Explanation
    reads_cause: bool = False
    fires: bool = False
    clears: bool = False
    seconds_in_calm: float = 0.0
    repeat_leads: tuple[float | None, ...] = ()
    """For each later fault of the same kind, the lead over its alert; None where the rule did not fire."""


@dataclass(frozen=True, eq=False)
class Recording:
    url: str
    prometheus: Prometheus
    incidents: Sequence[Incident]

    @cache  # noqa: B019 (a recording lives as long as the benchmark)
    def series(self, query: str) -> tuple[np.ndarray, np.ndarray]:
        """The times of the whole recording, and where each of the query's series has a value."""
        first = min(incident.injected_at for incident in self.incidents) - 1800
        last = max(incident.removed_at or incident.end for incident in self.incidents) + 600
        frame = self.prometheus.query_range(query, first // _STEP * _STEP, last, _STEP)
        return frame.times, ~np.isnan(frame.values)

    def fired(self, query: str, wait: float = 0.0) -> list[FiringSpan]:
        """While the recording ran: beyond its ends every series is absent."""
        times, present = self.series(query)
        running = self.series("group(up)")[1].any(axis=0)
        # Prometheus shows a series for five minutes after its last sample.
        running &= times <= times[running][-1] - 300
        running &= times >= times[running][0] + 60
        return firings(times, present & running, wait)

    def trouble(self, incident: Incident) -> Span:
        """From the injection until the fault is gone and every alert that it caused has resolved."""
        end = float(max(incident.end, incident.removed_at or 0))
        later = [other.injected_at for other in self.incidents if other.injected_at > end]
        alerts = self.fired("group by (alertname) (ALERTS)")
        end = max([end, *(one.end for one in alerts if one.overlaps(incident.start, end))])
        return incident.injected_at, min([end, *later])

    def alert_at(self, incident: Incident) -> float:
        alerts = self.fired(f'group(ALERTS{{alertname="{incident.alert}",alertstate="firing"}})')
        return next((one.start for one in alerts if one.overlaps(incident.start, incident.end)), incident.end)


def proposed(recording: Recording, incident: Incident, end: float, now: float, told: bool) -> Explanation:
    """As `foreshock explain` does it. With `told`, the right cause is given, as by a person's feedback."""
    settings = Settings()
    observation = observe_server(recording.url, settings, start=incident.start, end=end, alert=incident.alert)
    analyse = partial(analysed, observation, incident.start, end, settings.analysis)
    origin = analyse()
    if told and not incident.is_cause(origin.cause) and (cause := _true_cause(observation, incident)):
        origin = analyse(confirmed=cause)
    archive = Archive(recording.prometheus.query_range, settings.signals.history, now)
    theirs = recording.prometheus.rules().of_users
    return explain(observation, incident.start, end, origin=origin, archive=archive, users_rules=theirs)


def _true_cause(observation: Observation, incident: Incident) -> str:
    components = [signal.component for signal in observation.frame.signals if not signal.meaning.reporter]
    return max(sorted(filter(incident.is_cause, set(components))), key=components.count, default="")


def judged(
    recording: Recording, incident: Incident, explanation: Explanation, troubles: dict[Incident, Span]
) -> Outcome:
    if not explanation.rule or not explanation.promql:
        return Outcome(incident, explanation)
    fired = recording.fired(explanation.promql, explanation.rule.wait)
    component = explanation.conditions[0].component
    # Until its alert, a slow leak excuses only a rule on what leaks.
    excused = joined(
        (other.start if other.slow and not other.is_cause(component) else first, last + _AFTERMATH)
        for other, (first, last) in troubles.items()
    )
    in_calm = sum(
        one.end
        - one.start
        - sum(max(0.0, min(one.end, last) - max(one.start, first)) for first, last in excused)
        for one in fired
    )

    def newly(other: Incident) -> list[FiringSpan]:
        first, last = troubles[other]
        return [one for one in fired if first <= one.start <= last + _AFTERMATH]

    repeats = [other for other in recording.incidents if _is_repeat(other, incident)]
    return Outcome(
        incident,
        explanation,
        reads_cause=incident.is_cause(component),
        fires=bool(own := newly(incident)),
        clears=bool(own) and own[-1].end <= troubles[incident][1] + _AFTERMATH,
        seconds_in_calm=in_calm,
        repeat_leads=tuple(recording.alert_at(o) - newly(o)[0].start if newly(o) else None for o in repeats),
    )


def outcomes(folder: Path, told: bool) -> Iterator[tuple[str, Outcome]]:
    settings = Settings(budget={"analysis_samples": 10**10, "background_samples": 10**10})
    with recordings.served(folder) as url, closing(connect_prometheus(settings, url)) as prometheus:
        recording = Recording(url, prometheus, recordings.incidents(folder))
        troubles = {incident: recording.trouble(incident) for incident in recording.incidents}
        for incident in recording.incidents:
            over = troubles[incident][1]
            for moment, end, now in zip(
                _MOMENTS, (incident.end, over), (incident.end, over + _PAUSE), strict=True
            ):
                yield (
                    moment,
                    judged(recording, incident, proposed(recording, incident, end, now, told), troubles),
                )


def summary(name: str, moment: str, found: Sequence[Outcome]) -> tuple[object, ...]:
    faults = [one for one in found if one.incident.causes]
    spurious = [one for one in found if not one.incident.causes]
    good = [one for one in faults if one.reads_cause and one.fires and one.clears]
    repeated = [one for one in faults if any(_is_repeat(o.incident, one.incident) for o in faults)]
    leads = [lead for one in repeated for lead in one.repeat_leads[:1] if lead is not None]
    return (
        name,
        moment,
        f"{len(good)} of {len(faults)}",
        sum(one.incident.is_cause(one.explanation.cause) for one in faults),
        sum(one.explanation.rule is not None for one in faults),
        sum(one.seconds_in_calm > 0 for one in found),
        f"{sum(one.explanation.rule is not None for one in spurious)} of {len(spurious)}",
        f"{len(leads)} of {len(repeated)}" if repeated else "",
        f"{statistics.median(leads):g} s" if leads else "",
    )


def _is_repeat(later: Incident, first: Incident) -> bool:
    return later.name == first.name and later.start > first.start


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--recording", type=Path, action="append", help="Only this one; may be repeated.")
    parser.add_argument(
        "--told", action="store_true", help="Give the right cause where the analysis misses it."
    )
    parser.add_argument("--show", action="store_true", help="Print every rule.")
    arguments = parser.parse_args(argv)
    rows = []
    for folder in arguments.recording or recordings.find(arguments.cases):
        found = []
        for moment, outcome in outcomes(folder, arguments.told):
            found.append((moment, outcome))
            if arguments.show:
                print(_line(moment, outcome), flush=True)
        rows += [summary(folder.name, m, [one for at, one in found if at == m]) for m in _MOMENTS]
    if rows:
        columns = (
            "Read the cause, fire and clear",
            "Cause was right",
            "Rules",
            "Fire in calm",
            "Rules for spurious alerts",
        )
        titles = ("Recording", "Made at", *columns, "Fire on the repeat", "Median lead there")
        common.print_table("Rules for the faults of real software", titles, rows)


def _line(moment: str, outcome: Outcome) -> str:
    explanation, rule = outcome.explanation, outcome.explanation.rule
    text = f"{outcome.incident.name}, {moment}, cause {explanation.cause or 'unknown'}: "
    if rule is None:
        return text + headline(explanation)
    flaws = [
        *["not the cause"] * (not outcome.reads_cause),
        *["does not fire"] * (not outcome.fires),
        *["does not clear"] * (outcome.fires and not outcome.clears),
        *[f"{outcome.seconds_in_calm:g} s in calm"] * (outcome.seconds_in_calm > 0),
        *(f"repeat {'missed' if lead is None else f'{lead:g} s early'}" for lead in outcome.repeat_leads),
    ]
    return f"{text}{rule.name} {flaws or ''}\n    {explanation.promql}  for {rule.wait:g} s"


if __name__ == "__main__":
    main()
