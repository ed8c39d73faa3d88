"""Whether an incident's first notification carried the cause, and if not, why."""

from typing import Literal

from plugin.wording.values import format_span
from plugin.workflows.analyze.report import Record

PlainReason = Literal[
    "dry_run",
    "no_alertmanager",
    "not_running",
    "alertmanager_unreachable",
    "not_in_alertmanager",
    "silenced",
    "flapping",
    "no_wait",
    "prometheus_unreachable",
    "slow_analysis",
]

_BECAUSE: dict[PlainReason, str] = {
    "dry_run": "Foreshock runs with --dry-run, and writes nothing",
    "no_alertmanager": "no Alertmanager is set (alertmanager.urls)",
    "not_running": "Foreshock was not running, or was just starting, when the alert fired",
    "alertmanager_unreachable": "Foreshock could not reach Alertmanager",
    "not_in_alertmanager": "none of the Alertmanagers in alertmanager.urls held the alert",
    "silenced": "the alert was silenced or inhibited at first, and was analysed only when that ended",
    "flapping": "the alert is flapping, and posting it again could have caused an extra page",
    "no_wait": "its route has a group_wait of 0s, which leaves no time to add one",
    "prometheus_unreachable": "Prometheus did not answer in time",
    "slow_analysis": "the analysis took longer than Alertmanager's group_wait",
}


class FirstNotification(Record):
    """Judged by the clock: Alertmanager does not tell when it notified, or what it sent."""

    reason: PlainReason | None = None
    """Why it had no cause; null when the cause was in time."""
    delay: float | None = None
    """Seconds from the alert's firing until Alertmanager held the cause; null if it never did."""
    group_wait: float

    @property
    def plain(self) -> bool:
        return self.reason is not None

    @property
    def text(self) -> str:
        """The reason in words, for the incident's page; empty when the cause was in time."""
        if self.reason is None:
            return ""
        text = f"The first notification had no cause, because {_BECAUSE[self.reason]}."
        if self.delay is not None:
            text += f" The cause was added {format_span(self.delay)} after the alert fired"
            text += f", and group_wait is {format_span(self.group_wait)}." if self.group_wait else "."
        return text
