"""From an observation and an interval to an explanation, and a back-tested rule."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from alert_rules.backtest import choose_wait, firings
from connectors.errors import InputError, ServerError
from connectors.frame import Frame, Signal
from connectors.times import format_time
from detectors.exstream import explain as exstream
from detectors.exstream.features import Series
from detectors.exstream.intervals import Intervals, annotated
from detectors.parallel import Mapper
from plugin.catalog import meaning_of
from plugin.config.explain import ExplainSettings
from plugin.signals.observation import Observation
from plugin.workflows.explain.backtest import Archive, Replay, Span, parts_from, parts_in
from plugin.workflows.explain.report import Explanation
from plugin.workflows.explain.rule import Proposal, propose, rule_labels
from plugin.workflows.explain.selectors import kinship, lasting_query, replicas_of

# A rule that began to fire longer before an incident than this was firing about something else.
_LONGEST_LEAD = 3600.0


@dataclass(frozen=True)
class Origin:
    """The incident that a rule is made from."""

    name: str = ""
    """Its URL or id."""
    alert_at: float | None = None
    alert_labels: Mapping[str, str] = field(default_factory=dict)
    suspects: Collection[str] = ()
    """Components that a rule should rather be about."""


def explain(
    observation: Observation,
    start: float,
    end: float,
    settings: ExplainSettings | None = None,
    *,
    reference: Span | None = None,
    origin: Origin | None = None,
    known: Sequence[Proposal] = (),
    archive: Archive | None = None,
    mapper: Mapper = map,
) -> Explanation:
    """A `known` rule that catches this interval is tested again, in place of a new one.

    Raises InputError when either interval holds too little to compare.
    """
    frame, origin, incident = observation.frame, origin or Origin(), (start, end)
    intervals = annotated(frame.times, start, end, reference)
    _require_points(frame, intervals, reference)
    step = _step(frame, intervals)
    found = _detect(observation, step, incident, reference, origin.suspects, mapper)
    explanation = Explanation(
        start=start,
        end=end,
        step=step,
        reference=found.reference
        or (frame.times[intervals.reference[0]], frame.times[intervals.reference[-1]]),
        series=[frame.signals[row].id for row in found.rows],
        notes=[*frame.notes, *_notes(found, frame.signals)],
        signal_count=len(frame.signals),
    )
    earlier = next((rule for rule in known if _catches(rule, frame, incident)), None)
    if not found.conditions and not earlier:
        return explanation

    source = origin.name or f"{format_time(start)} to {format_time(end)}"
    labels = rule_labels(origin.alert_labels, (settings or ExplainSettings()).severity)
    proposal = earlier or propose(found, frame.signals, step, labels, source)
    replay, notes = _replay(proposal, frame, archive)
    others = [span for span in proposal.rule.incidents if span[1] < start or span[0] > end]
    recurrences = [*others, *found.recurrences]
    wait = (
        earlier.rule.wait if earlier else choose_wait(replay.series, replay.active, [incident, *recurrences])
    )
    alert_at = origin.alert_at if origin.alert_at is not None else _first_crossing(observation, start, end)
    return explanation.model_copy(
        update={
            "step": proposal.step,
            "clauses": proposal.clauses,
            "promql": proposal.promql,
            "backtest": replay.backtest(wait, incident, recurrences, alert_at),
            "rule": proposal.rule.model_copy(update={"wait": wait, "incidents": [*others, incident]}),
            "conditions": proposal.conditions,
            "curves": replay.curves(incident),
            "notes": [*explanation.notes, *notes],
        }
    )


def _detect(
    observation: Observation,
    step: float,
    incident: Span,
    reference: Span | None,
    suspects: Collection[str],
    mapper: Mapper,
) -> exstream.Explanation:
    frame, signals = observation.frame, observation.frame.signals
    symptoms = [frame.row_of[symptom] for symptom in observation.symptoms if symptom in frame.row_of]
    # `scrape_` series tell of the monitoring, and not of the system.
    unfit = {
        row for row, signal in enumerate(signals) if not signal.query or signal.name.startswith("scrape_")
    }
    unfit.update(symptoms)

    def run(barred: Collection[int] = ()) -> exstream.Explanation:
        return exstream.explain(
            Series(frame.times, frame.values, frame.unknown, step),
            *incident,
            reference=reference,
            symptom=symptoms[0] if symptoms else None,
            kinship=kinship(signals),
            favour=lambda row: _favour(signals[row], suspects),
            last_resorts=unfit,
            barred=barred,
            mapper=mapper,
        )

    found = run()
    # A pod that was replaced vanished, but a selector that outlives it would never notice.
    counted = [one.row for one in found.conditions if one.feature.aggregate == "count"]
    if any(len(replicas_of(signals, row)) > 1 for row in counted):
        queries = [lasting_query(signal) for signal in signals]
        pods = Counter(queries)
        return run(
            {row for row in found.rows if pods[queries[row]] > 1 and np.isnan(frame.values[row]).any()}
        )
    return found


_TELLING = {"outage": 0.5, "saturation": 0.5, "unknown": 0.0, "bookkeeping": 0.0}


def _favour(signal: Signal, suspects: Collection[str]) -> float:
    """A rule about where the trouble started, and about a resource, says more than one about its effects."""
    kind = meaning_of(signal).kind
    telling = _TELLING.get(kind, 0.2)
    return telling + 0.5 * (signal.component in suspects)


def _replay(proposal: Proposal, frame: Frame, archive: Archive | None) -> tuple[Replay, list[str]]:
    parts, notes = None, []
    if archive and not proposal.rule.placeholder:
        try:
            parts = parts_from(archive, frame, proposal.step, proposal.conditions)
            notes = list(dict.fromkeys(note for part in parts or () for note in part.notes))
        except (ServerError, InputError) as error:
            notes = [f"The back-test used only the history at hand: {error}"]
    parts = parts or parts_in(frame, proposal.conditions) or []
    return Replay.of(parts, proposal.step, proposal.conditions, proposal.clauses), notes


def _catches(known: Proposal, frame: Frame, incident: Span) -> bool:
    """Whether it fires for the incident; a rule that fires all the time catches nothing."""
    if (parts := parts_in(frame, known.conditions)) is None:
        return False
    replay = Replay.of(parts, known.step, known.conditions, known.clauses)
    tested = replay.backtest(known.rule.wait, incident, known.rule.incidents, None)
    standing = tested.fired_at is not None and tested.fired_at < incident[0] - _LONGEST_LEAD
    return tested.fired_at is not None and not standing and not tested.noisy


def _require_points(frame: Frame, intervals: Intervals, reference: Span | None) -> None:
    if not len(frame.times) or not frame.signals:
        raise InputError("There is no data to explain; check the source and the interval.")
    span = f"the data runs from {format_time(frame.times[0])} to {format_time(frame.times[-1])}"
    if not len(intervals.abnormal):
        raise InputError(f"No sample lies between the start and the end; {span}.")
    if len(intervals.reference) < exstream.FEWEST_REFERENCE_POINTS:
        where = "in the reference, outside the interval" if reference else "before the start"
        remedy = (
            "widen the reference" if reference else "add history, or give a normal period as the reference"
        )
        raise InputError(
            f"{exstream.FEWEST_REFERENCE_POINTS} normal samples are needed and {len(intervals.reference)} "
            f"lie {where} ({span}); {remedy}."
        )


def _step(frame: Frame, intervals: Intervals) -> float:
    """The spacing around the interval, as a duration that a person would write in a query."""
    times = frame.times[max(intervals.abnormal[0] - 2, 0) : intervals.abnormal[-1] + 2]
    spacing = float(np.median(np.diff(times)))
    return float(round(spacing)) if spacing >= 1 else max(round(spacing, 3), 0.001)


def _first_crossing(observation: Observation, start: float, end: float) -> float | None:
    """When the symptom began to meet the alert's condition, where that is known."""
    frame = observation.frame
    for symptom in observation.symptoms[:1]:
        if (limits := observation.thresholds.get(symptom)) and symptom in frame.row_of:
            values = frame.values[frame.row_of[symptom]]
            beyond = np.greater_equal if limits.inclusive else np.greater
            above = math.inf if limits.above is None else limits.above
            below = -math.inf if limits.below is None else limits.below
            crossings = firings(frame.times, beyond(values, above) | beyond(below, values), 0.0)
            return next((crossing.start for crossing in crossings if crossing.overlaps(start, end)), None)
    return None


def _notes(found: exstream.Explanation, signals: Sequence[Signal]) -> Iterator[str]:
    if found.unvalidated:
        yield (
            f"Only the {exstream.MOST_VALIDATED_SERIES:,} series that differ most from the reference were "
            f"compared with the history; {found.unvalidated:,} more also differ."
        )
    if len(found.rows) > exstream.MOST_CLUSTERED_SERIES:
        yield f"Only the strongest {exstream.MOST_CLUSTERED_SERIES} series were considered for the rule."
    if found.shared:
        names = sorted({signals[row].name or signals[row].id for row in found.shared})
        yield f"Left out of the rule, since healthy components moved alike: {', '.join(names[:5])}."
