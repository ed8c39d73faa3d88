"""Deletes the incidents and posted changes that are older than `incidents.retention`."""

from collections.abc import Callable

from plugin.incidents.posted_changes import LOOK_BACK, PostedChanges
from plugin.incidents.repository import IncidentRepository
from plugin.service.scheduler import Tasks


def schedule_retention(
    tasks: Tasks,
    retention: float,
    incidents: IncidentRepository,
    changes: PostedChanges,
    now: Callable[[], float],
) -> None:
    def prune() -> None:
        oldest = now() - retention
        incidents.prune(oldest)
        changes.prune(oldest - LOOK_BACK)

    tasks.every("retention", min(3600, max(1, retention / 10)), prune)
