"""The result of a review. Times are Unix seconds."""

from typing import Literal

from pydantic import Field

from plugin.workflows.analyze.report import Diagnosis, Record, Report, Suspect, Verdict


class ReviewedIncident(Record):
    id: str
    start: float
    end: float
    """When its last alert resolved, or the end of the review if it is `ongoing`."""
    ongoing: bool
    alerts: list[str]
    """Their names, the first to fire first."""
    verdict: Verdict
    cause: str
    """The line that its page would have carried."""
    suspects: list[Suspect]
    diagnosis: Diagnosis | None = None
    seen_before: list[str] = []
    """The ids of earlier incidents in this review that look the same."""
    report: Report | None = Field(default=None, exclude=True)
    """None if it could not be analysed; `cause` then says why."""


class Review(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    start: float
    end: float
    incidents: list[ReviewedIncident]
    """The earliest first."""
    notes: list[str] = []
    """What was left out, and why."""
