"""Looks for a rule that is quiet before the incident, fires in it and clears after it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from alert_rules.backtest import Span, choose_wait, shortest_wait
from connectors.errors import InputError, ServerError
from connectors.frame import Frame
from detectors.exstream import explain as exstream
from detectors.exstream.conditions import FeatureFinding, Option
from detectors.exstream.features import Feature, SeriesMatrix
from detectors.parallel import Mapper
from plugin.signals.observation import Observation
from plugin.workflows.explain import candidates
from plugin.workflows.explain.backtest import RuleReplay, parts_from, parts_in
from plugin.workflows.explain.exhaustion import exhausted
from plugin.workflows.explain.origin import Origin
from plugin.workflows.explain.report import Backtest, NoRule, RuleRecord
from plugin.workflows.explain.rule import Proposal, Writer
from plugin.workflows.explain.timeline import Archive, Timeline
from plugin.workflows.explain.users_rules import alerted_already

MOST_OPTIONS = 12
"""Of one scope."""
MOST_SERVER_TESTS = 10
# With fewer calm points than this, earlier incidents stay in the history that thresholds are learnt from.
_FEWEST_CALM_POINTS = 30


@dataclass(frozen=True, eq=False)
class Tested:
    proposal: Proposal
    replay: RuleReplay
    backtest: Backtest
    notes: Sequence[str] = ()

    @property
    def flaw(self) -> NoRule | None:
        if self.backtest.stuck:
            return "does_not_clear"
        return "not_quiet" if self.backtest.noisy or self.backtest.fired_at is None else None


@dataclass
class RuleSearch:
    """The search for one incident's rule. It keeps what it rejected, to say why it found nothing."""

    observation: Observation
    origin: Origin
    timeline: Timeline
    writer: Writer
    blank: RuleRecord
    """The rule's labels and source."""
    reference: Span | None = None
    archive: Archive | None = None
    mapper: Mapper = map
    reason: tuple[NoRule, str] | None = None
    brief: Tested | None = None
    """The best rule that passed, but whose condition did not hold long enough for a proper `for`."""
    flawed: Tested | None = None
    """The best rule that fires for the incident but failed its back-test."""
    _server_tests: int = field(default=0, init=False)

    def among(self, rows: Sequence[int]) -> Tested | None:
        """The best rule on these signals, whose thresholds are learnt from the history's calm periods."""
        if tested := self._on_exhaustion(rows):
            return tested
        frame, origin = self.observation.frame.take(rows), self.origin
        found = exstream.explain(
            self._calm_and_incident(frame),
            *self.timeline.marked,
            reference=self.reference,
            favour=lambda row: candidates.favour(frame.signals[row], origin),
            worse={at: s.meaning.worse for at, s in enumerate(frame.signals) if s.meaning.kind != "unknown"},
            related=True,
            mapper=self.mapper,
        )
        return self.best_of(replace(found, options=tuple(_renumbered(one, rows) for one in found.options)))

    def best_of(self, found: exstream.FeatureExplanation) -> Tested | None:
        """The most telling option that passes its back-test, with a `for` that outlasts a blip."""
        frame = self.observation.frame
        timeline = self.timeline.recurring(found.recurrences, self.writer.step)
        for option in candidates.ranked(frame, found.options, self.origin, self.writer.catalog)[
            :MOST_OPTIONS
        ]:
            first = option.findings[0]
            signal = frame.signals[first.row]
            if theirs := alerted_already(self.observation, signal, first.during > first.before):
                self.reason = self.reason or ("already_alerted", theirs.id)
                # Their rule reads what broke. Behind a rule on a mere symptom, there may be more to say.
                if signal.meaning.kind in ("outage", "saturation"):
                    self.brief = None
                    return None
                continue
            for tested in self._tests(option, option.score < found.faint_below, timeline):
                unproven = tested.backtest.cleared_at is None and candidates.may_never_clear(frame, first)
                if flaw := tested.flaw or ("does_not_clear" if unproven else None):
                    self.reason = self.reason or (flaw, tested.proposal.promql)
                    self.flawed = self.flawed or (tested if tested.backtest.fired_at is not None else None)
                elif tested.proposal.rule.wait >= self._shortest_wait(first):
                    return tested
                else:
                    self.brief = self.brief or tested
                    break
        return None

    def _on_exhaustion(self, rows: Sequence[int]) -> Tested | None:
        """A rule on a resource whose series ended when it ran out. It may have little time for a `for`."""
        frame, (start, end) = self.observation.frame, self.timeline.marked
        for finding, last_seen in exhausted(frame, rows, (self.timeline.incident[0], end)):
            if alerted_already(self.observation, frame.signals[finding.row], rises=True):
                continue
            timeline = replace(self.timeline, marked=(min(start, last_seen), end))
            for proposal in self.writer.proposals([finding], self.blank):
                tested = self._test(proposal, timeline, self._shortest_wait(finding))
                if tested and not tested.flaw:
                    return tested
        return None

    def retest(self, known: Proposal) -> Tested | None:
        """The back-test of an earlier rule as it stands. None when nothing here yields its series."""
        timeline = self.timeline.recurring(known.rule.incidents, known.step)
        return (
            self._test(known, timeline, None) if parts_in(self.observation.frame, known.conditions) else None
        )

    def _tests(self, option: Option, faint: bool, timeline: Timeline) -> Iterator[Tested]:
        """The back-tests of the ways to write the option: its first condition alone, and then with all."""
        rule = self.blank.model_copy(update={"faint": faint})
        for findings in dict.fromkeys((option.findings[:1], option.findings)):
            for proposal in self.writer.proposals(findings, rule):
                if tested := self._test(proposal, timeline, self._shortest_wait(findings[0])):
                    yield tested

    def _test(self, proposal: Proposal, timeline: Timeline, shortest: float | None) -> Tested | None:
        """The back-test on the frame and, if that passes, on the server's longer and finer history."""
        frame, archive = self.observation.frame, self.archive
        if not (parts := parts_in(frame, proposal.conditions)):
            return None
        tested = _tested(proposal, parts, timeline, shortest)
        if archive is None or proposal.rule.placeholder or (tested.flaw and shortest is not None):
            return tested
        self._server_tests += 1
        if self._server_tests > MOST_SERVER_TESTS:
            return None
        try:
            parts = parts_from(archive, frame, proposal.step, proposal.conditions)
        except InputError:
            return None
        except ServerError as error:
            return replace(tested, notes=[f"The back-test used only the history at hand: {error}"])
        if parts is None:
            # A share whose two sides do not pair up yields nothing; a series that is long gone may too.
            return None if proposal.conditions[0].share_of_limit else tested
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        return replace(_tested(proposal, parts, timeline, shortest), notes=notes)

    def _shortest_wait(self, finding: FeatureFinding) -> float:
        """The `for` that outlasts a blip, also in the windows that remember it. A restart needs none."""
        signal = self.observation.frame.signals[finding.row]
        if signal.meaning.topic in candidates.EVENTS:
            return 0.0
        remembered = finding.feature.size * self.writer.step if finding.feature != Feature() else 0.0
        return shortest_wait(self.writer.step, signal.window + remembered)

    def _calm_and_incident(self, frame: Frame) -> SeriesMatrix:
        """The frame without other incidents, whose values are no more normal than this one's."""
        times, (start, end) = frame.times, self.timeline.marked
        kept = np.ones(len(times), dtype=np.bool_)
        for first, last in self.timeline.troubles:
            kept &= (times < first) | (times > last) | ((times >= start) & (times <= end))
        if self.reference or (kept & (times < start)).sum() < _FEWEST_CALM_POINTS:
            kept[:] = True
        values, unknown = frame.values[:, kept], frame.unknown[:, kept]
        # A count such as that of waiting queries has no series while it is 0. `x > 3` is false either way.
        absent = np.isnan(values) & ~unknown
        is_count = np.array([signal.meaning.worse > 0 for signal in frame.signals])
        sparse = is_count & (2 * absent[:, times[kept] < start].sum(axis=1) > (times[kept] < start).sum())
        return SeriesMatrix(
            times[kept], np.where(absent & sparse[:, None], 0.0, values), unknown, self.writer.step
        )


def _tested(proposal: Proposal, parts: Sequence[Frame], timeline: Timeline, shortest: float | None) -> Tested:
    """The proposal's back-test on these parts. With `shortest`, its `for` is chosen anew."""
    rule = proposal.rule
    replay = RuleReplay.of(
        parts, proposal.step, proposal.conditions, proposal.clauses, per_series=rule.per_series
    )
    if shortest is not None:
        wait = shortest and choose_wait(
            replay.series,
            replay.active,
            timeline.marked,
            shortest,
            lambda one: timeline.kind_of(one) == "other",
        )
        proposal = proposal.model_copy(update={"rule": rule.model_copy(update={"wait": float(wait)})})
    return Tested(proposal, replay, replay.backtest(proposal.rule.wait, timeline))


def _renumbered(option: Option, rows: Sequence[int]) -> Option:
    findings = (
        replace(one, row=rows[one.row], folded=tuple(rows[row] for row in one.folded))
        for one in option.findings
    )
    return replace(option, findings=tuple(findings))
