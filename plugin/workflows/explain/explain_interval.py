"""From an observation and an interval to an explanation, and a back-tested rule."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from alert_rules.backtest import Span
from connectors.errors import InputError, ServerError
from connectors.frame import Frame, Signal
from connectors.rules import AlertingRule
from connectors.times import format_time
from detectors.exstream import explain as exstream
from detectors.exstream.features import SeriesMatrix
from detectors.exstream.intervals import Intervals, annotated
from detectors.exstream.screening import MOST_VALIDATED_SERIES
from detectors.parallel import Mapper
from plugin.catalog import Catalog, load
from plugin.config.explain import ExplainSettings
from plugin.signals.observation import Observation
from plugin.workflows.explain import candidates
from plugin.workflows.explain.naming import name_of
from plugin.workflows.explain.origin import Origin
from plugin.workflows.explain.report import Explanation, Retest, RuleRecord
from plugin.workflows.explain.rule import Proposal, Writer, rule_labels
from plugin.workflows.explain.search import RuleSearch, Tested
from plugin.workflows.explain.timeline import Archive, Timeline, crossed, timeline_of
from plugin.workflows.explain.users_rules import rule_behind

_MOST_RETESTS = 3
_NEARLY_ALWAYS = 0.9


def explain(
    observation: Observation,
    start: float,
    end: float,
    settings: ExplainSettings | None = None,
    *,
    reference: Span | None = None,
    origin: Origin | None = None,
    known: Sequence[Proposal] = (),
    users_rules: Sequence[AlertingRule] = (),
    archive: Archive | None = None,
    catalog: Catalog | None = None,
    mapper: Mapper = map,
) -> Explanation:
    """The series that set the interval apart, and a rule on the origin's cause or the reason for none.

    A `known` rule for the same cause that fires anew is tested again, in place of a new one.
    Raises InputError when either interval holds too little to compare.
    """
    frame, origin = observation.frame, origin or Origin()
    intervals = annotated(frame.times, start, end, reference)
    _require_points(frame, intervals, reference)
    step = _step(frame, intervals)
    found = _detect(observation, step, (start, end), reference, origin, mapper)
    timeline, notes = _timeline(observation, (start, end), step, archive, origin)
    explanation = Explanation(
        start=start,
        end=end,
        step=step,
        reference=found.reference
        or (frame.times[intervals.reference[0]], frame.times[intervals.reference[-1]]),
        series=_in_reading_order([frame.signals[row] for row in found.rows], origin),
        notes=[*frame.notes, *_notes(found, frame.signals), *notes],
        signal_count=len(frame.signals),
        cause=origin.cause,
    )
    if origin.spurious or (_always_crossed(observation, start) and not origin.confirmed):
        return explanation.model_copy(update={"no_rule": "spurious"})

    blank = RuleRecord(
        name="",
        wait=0.0,
        labels=rule_labels(origin.alert_labels, frame.signals, (settings or ExplainSettings()).severity),
        incident=origin.name or f"{format_time(start)} to {format_time(end)}",
        cause=origin.cause,
        per_series=True,
    )
    writer = Writer(observation, catalog or load(), step)
    search = RuleSearch(observation, origin, timeline, writer, blank, reference, archive, mapper)
    chosen, retests = _retested(search, known, explanation.series)
    explanation = explanation.model_copy(update={"retests": retests})
    if chosen is None and (new := _new_rule(search, found)):
        chosen = _named(new, frame, known, {rule.name for rule in users_rules})
    if chosen is None:
        is_anywhere = explanation.series and not origin.cause
        reason, about = search.reason or ("no_threshold" if is_anywhere else "nothing_differs", "")
        theirs = ""
        if reason == "already_alerted":
            theirs = rule_behind(
                frame.signals[frame.row_of[about]], observation.thresholds[about], users_rules
            )
        return explanation.model_copy(
            update={"no_rule": reason, "no_rule_about": about, "users_rule": theirs}
        )
    return _with_rule(explanation, chosen)


def _detect(
    observation: Observation,
    step: float,
    incident: Span,
    reference: Span | None,
    origin: Origin,
    mapper: Mapper,
) -> exstream.FeatureExplanation:
    """What sets the interval apart among all signals."""
    frame, signals = observation.frame, observation.frame.signals
    symptoms = [frame.row_of[symptom] for symptom in observation.symptoms if symptom in frame.row_of]
    unfit = {row for row, signal in enumerate(signals) if not signal.query or not candidates.is_fit(signal)}
    found = exstream.explain(
        SeriesMatrix(frame.times, frame.values, frame.unknown, step),
        *incident,
        reference=reference,
        symptom=symptoms[0] if symptoms else None,
        kinship=candidates.kinship(signals),
        favour=lambda row: candidates.favour(signals[row], origin),
        last_resorts=unfit.union(symptoms),
        mapper=mapper,
    )
    fit = (one for one in found.options if all(candidates.is_fit(signals[f.row]) for f in one.findings))
    return replace(found, options=tuple(fit))


def _in_reading_order(signals: Sequence[Signal], origin: Origin) -> list[str]:
    """The ids of the cause's signals, then of the others, then of bookkeeping; each group as it was given."""

    def place(signal: Signal) -> tuple[bool, bool]:
        return signal.meaning.kind == "bookkeeping", signal.component != origin.cause

    return [signal.id for signal in sorted(signals, key=place)]


def _always_crossed(observation: Observation, start: float) -> bool:
    """Whether the alert's series were beyond their threshold all along: the rule is new, not the trouble."""
    frame = observation.frame
    before, during = frame.times < start, frame.times >= start

    def is_standing(id_: str) -> bool:
        values, threshold = frame.values[frame.row_of[id_]], observation.thresholds.get(id_)
        usual, now = values[before & np.isfinite(values)], values[during & np.isfinite(values)]
        if not threshold or not len(usual) or not len(now):
            return False
        low, high = np.quantile(usual, (1 - _NEARLY_ALWAYS, _NEARLY_ALWAYS))
        return bool(crossed(usual, threshold).mean() > _NEARLY_ALWAYS and low <= np.median(now) <= high)

    return bool(observation.symptoms) and all(map(is_standing, observation.symptoms))


def _timeline(
    observation: Observation, marked: Span, step: float, archive: Archive | None, origin: Origin
) -> tuple[Timeline, list[str]]:
    notes = []
    try:
        timeline = timeline_of(observation, marked, step, archive, origin.alert_at)
    except (ServerError, InputError) as error:
        timeline = timeline_of(observation, marked, step, None, origin.alert_at)
        notes = [f"The back-test could not read when your alerts were active: {error}"]
    if origin.onset is not None and not any(
        first <= origin.onset <= last for first, last in timeline.troubles
    ):
        timeline = timeline.recurring([(origin.onset, marked[0])] * (origin.onset < marked[0]), step)
    return timeline, notes


def _retested(
    search: RuleSearch, known: Sequence[Proposal], differing: Collection[str]
) -> tuple[Tested | None, list[Retest]]:
    """The earlier rule of the same cause that catches this incident, and those that should have."""
    system, missed = search.observation.system, []

    def job(component: str) -> str:
        component = search.observation.component_named(component) or component
        return system.replicas.get(component, component)

    for proposal in known:
        rule, cause = proposal.rule, search.origin.cause
        reads_what_differs = proposal.conditions[0].series in differing
        is_same = (
            job(rule.cause or proposal.conditions[0].component) == job(cause) if cause else reads_what_differs
        )
        if not is_same or not (tested := search.retest(proposal)):
            continue
        earlier = any(
            span[1] < search.timeline.marked[0] or span[0] > search.timeline.marked[1]
            for span in rule.incidents
        )
        retest = Retest(rule=rule.name, made_from=rule.incident, fired=not tested.flaw)
        if retest.fired:
            return tested, [retest] * earlier
        if reads_what_differs and earlier and tested.backtest.fired_at is None:
            missed.append(retest)
    return None, missed[:_MOST_RETESTS]


def _new_rule(search: RuleSearch, everywhere: exstream.FeatureExplanation) -> Tested | None:
    """The best rule on the cause or its path; on any signal for a marked interval that has no alert."""
    observation, origin = search.observation, search.origin
    for scope in candidates.scopes(observation, origin) if origin.cause else ():
        if tested := search.among(scope):
            return tested
        # A short `for` on the cause says more than a proper one on its effects.
        is_usable = search.brief and search.brief.proposal.rule.wait >= 2 * search.writer.step
        if is_usable or (search.reason and search.reason[0] == "already_alerted"):
            return search.brief
    if origin.cause and (observation.symptoms or origin.alert_labels):
        return search.brief
    return search.best_of(everywhere) or search.brief or (None if search.timeline.alerted else search.flawed)


def _named(tested: Tested, frame: Frame, known: Sequence[Proposal], taken: Collection[str]) -> Tested:
    """The rule with a name of its own, or with that of the known rule that it revises."""
    proposal, first = tested.proposal, tested.proposal.conditions[0]
    name = next((one.rule.name for one in known if one.identity == proposal.identity), "")
    name = name or name_of(
        first, frame.signals[frame.row_of[first.series]], {*taken, *(k.rule.name for k in known)}
    )
    rule = proposal.rule.model_copy(update={"name": name})
    return replace(tested, proposal=proposal.model_copy(update={"rule": rule}))


def _with_rule(explanation: Explanation, chosen: Tested) -> Explanation:
    proposal, (start, end) = chosen.proposal, (explanation.start, explanation.end)
    others = [span for span in proposal.rule.incidents if span[1] < start or span[0] > end]
    return explanation.model_copy(
        update={
            "step": proposal.step,
            "clauses": proposal.clauses,
            "promql": proposal.promql,
            "backtest": chosen.backtest,
            "rule": proposal.rule.model_copy(update={"incidents": [*others, (start, end)]}),
            "conditions": proposal.conditions,
            "curves": chosen.replay.curves((start, end)),
            "notes": [*explanation.notes, *chosen.notes],
        }
    )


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


def _notes(found: exstream.FeatureExplanation, signals: Sequence[Signal]) -> Iterator[str]:
    if found.unvalidated:
        yield (
            f"Only the {MOST_VALIDATED_SERIES:,} series that differ most from the reference were "
            f"compared with the history; {found.unvalidated:,} more also differ."
        )
    if len(found.rows) > exstream.MOST_CLUSTERED_SERIES:
        yield f"Only the strongest {exstream.MOST_CLUSTERED_SERIES} series were considered for the rule."
    if found.shared:
        names = sorted({signals[row].name or signals[row].id for row in found.shared})
        yield f"Left out of the rule, since healthy components moved alike: {', '.join(names[:5])}."
