"""Answers the regions that people mark in Grafana with the tag `foreshock-explain`.

The answer is added to the region's own text, behind a mark that names the times it is about. So Grafana
itself remembers what has been answered, and a region that was moved is answered again.
"""

import html
import logging
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from alert_rules.backtest import Span
from connectors.errors import ForbiddenError, InputError, RejectedError, TooExpensiveError
from connectors.grafana import Annotation, Grafana
from connectors.times import format_duration
from plugin.publish.grafana.incident_view import plain
from plugin.render.explanation.text import backtest_lines, cautions, headline
from plugin.store.database import StoreError
from plugin.workflows.explain.report import Explanation

log = logging.getLogger(__name__)

EXPLAIN_TAG, REFERENCE_TAG = "foreshock-explain", "foreshock-reference"
_ANSWER = re.compile(r"<!-- foreshock-explanation .*?(<!-- /foreshock-explanation -->|\Z)", re.DOTALL)
_LONGEST_LINE = 2000
RETRY_SECONDS = 600.0
"""A region that Grafana would not let us edit is tried again after this, since rights can be given."""


class MarkedRegions:
    def __init__(
        self,
        grafana: Grafana,
        explain: Callable[[float, float, Span | None], Explanation],
        public_url: str = "",
        *,
        dry_run: bool = False,
    ) -> None:
        self._grafana, self._explain, self._public_url, self._dry_run = grafana, explain, public_url, dry_run
        # Kept until Grafana has it, so that a failed write does not cost Prometheus a second analysis.
        self._answers: dict[str, str] = {}
        self._refused_at: dict[int, float] = {}

    def answer_next(self) -> float | None:
        """Answers one region, and asks to be run again at once if there was one. Raises ServerError."""
        now = time.time()
        regions = self._grafana.find([EXPLAIN_TAG], 0, now)
        references = self._grafana.find([REFERENCE_TAG], 0, now) if regions else []
        for region in regions:
            reference = _reference_of(region, regions, references)
            times = " ".join(f"{at:.3f}" for at in (region.start, region.end, *(reference or ())))
            mark = f"<!-- foreshock-explanation {times} -->"
            if mark in region.text or region.end > now or (self._dry_run and mark in self._answers):
                continue
            if 0 <= now - self._refused_at.get(region.id, 0.0) < RETRY_SECONDS:
                continue
            if mark not in self._answers:
                self._answers[mark] = self._answer(region, reference)
            if self._dry_run:
                log.info("Dry run: would answer the region %d in %s.", region.id, self._grafana.endpoint)
            elif self._write(region, f"{mark}{self._answers[mark]}<!-- /foreshock-explanation -->"):
                del self._answers[mark]
            return 0.0
        return None

    def _answer(self, region: Annotation, reference: Span | None) -> str:
        if region.start == region.end:
            return _lines(["Foreshock explains a region, not a moment: hold Ctrl or Cmd and drag."])
        try:
            explanation = self._explain(region.start, region.end, reference)
        except StoreError:
            raise
        except (InputError, RejectedError, TooExpensiveError) as error:
            return _lines([f"Foreshock could not explain this. {error}"])
        answer = _lines(
            [f"Foreshock: {headline(explanation)}.", *backtest_lines(explanation), *cautions(explanation)]
        )
        if rule := explanation.rule:
            expression = html.escape(plain(explanation.promql or "", _LONGEST_LINE))
            answer += f"<br><code>{expression}</code> for {format_duration(rule.wait)}"
            if self._public_url:
                link = html.escape(f"{self._public_url}/api/v1/rules/{rule.name}/rules")
                answer += f'<br><a href="{link}" target="_blank">The rule file</a>'
        return answer

    def _write(self, region: Annotation, answer: str) -> bool:
        """Writes the answer. False if Grafana refuses, as on a dashboard that the account may only view."""
        # Explaining takes a while, in which the region may have been edited, moved or deleted.
        for current in self._grafana.find([EXPLAIN_TAG], region.start, region.end):
            if (current.id, current.start, current.end) == (region.id, region.start, region.end):
                try:
                    self._grafana.update(replace(current, text=_ANSWER.sub("", current.text) + answer))
                except (ForbiddenError, RejectedError) as error:
                    if region.id not in self._refused_at:
                        log.warning("The region %d cannot be answered: %s", region.id, error)
                    self._refused_at[region.id] = time.time()
                    return False
        self._refused_at.pop(region.id, None)
        return True


def _reference_of(
    region: Annotation, regions: Sequence[Annotation], references: Sequence[Annotation]
) -> Span | None:
    """The region's reference: one on its dashboard to which no other marked region is nearer."""

    def nearest(to: Annotation, among: Sequence[Annotation]) -> Annotation | None:
        beside = (other for other in among if other.dashboard_uid == to.dashboard_uid and other.id != to.id)
        return min(beside, key=lambda other: max(other.start - to.end, to.start - other.end), default=None)

    own = nearest(region, [reference for reference in references if nearest(reference, regions) == region])
    return (own.start, own.end) if own else None


def _lines(lines: Sequence[str]) -> str:
    heading, *rest = (html.escape(plain(line, _LONGEST_LINE)) for line in lines)
    return "<br>".join(["", f"<b>{heading}</b>", *rest])
