"""Early warnings on recordings of real software: the lead over each leak's alert, and what else was named.

The service's own job runs on a clock that steps through the recording, with real incident grouping. It starts
with no history and no model, as on a new installation. Incidents are not analysed, so only their alerts name
their components.
"""

import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks import common, recordings
from benchmarks.common import in_this_process
from connectors.alert import Alert
from connectors.frame import Signal
from plugin import catalog
from plugin.compute.subprocess import ONE_THREAD
from plugin.config import Settings
from plugin.demo.harness.programs import MissingProgramError
from plugin.incidents.grouping import Grouping
from plugin.incidents.repository import IncidentRepository
from plugin.incidents.review import counted_alerts
from plugin.render.prediction.warnings import describe_drift
from plugin.service.jobs.predict import EarlyWarnings
from plugin.signals.observation import Observation
from plugin.signals.prometheus.source import observe_server
from plugin.store.database import Store
from plugin.system.components import NO_LAYOUT
from plugin.system.views import assigned
from plugin.workflows.predict.report import Drift
from plugin.workflows.review.sources import ServerReviewSource

TOPICS = {
    "memory.leak": "memory",
    "disk.full": "disk",
    "pool.(leak|exhausted)": "pool",
    "descriptors": "descriptors",
    "stopped.consumer|stuck.worker": "backlog",
}
"""For each fault that uses something up, by its kind or name: what its warning must be about."""
CALM = 300.0
"""Seconds that are read after the last alert, and twice as many before the first fault."""
STANDING = 60.0
"""A warning announced an alert only if it still stood this many seconds before it."""


@dataclass
class Named:
    """A signal that a warning named, and until when."""

    drift: Drift
    topic: str
    until: float


@dataclass
class RecordedWatcher:
    """Gives the job what the watcher would hold at `now`, from a recording that was read once."""

    whole: Observation
    now: float = 0.0
    ready: bool = True

    def history(self, signals: Sequence[Signal] | None = None, seconds: float = np.inf) -> Observation:
        frame = self.whole.frame.between(self.now - seconds, self.now)
        if signals is None:
            # Limits change, and later ones are not known yet.
            return replace(self.whole, frame=catalog.with_meanings(frame))
        return replace(self.whole, frame=frame.take([self.whole.frame.row_of[one.id] for one in signals]))


def read(folder: Path, settings: Settings) -> tuple[Observation, Sequence[Alert]]:
    faults = recordings.incidents(folder)
    first, last = min(one.injected_at for one in faults), max(one.end for one in faults) + CALM
    with recordings.served(folder) as url, closing(ServerReviewSource(url, settings, lambda _: None)) as past:
        whole = observe_server(url, settings, start=first, end=last, since=first - 2 * CALM)
        return whole, counted_alerts(past, first - CALM, last, settings).alerts


def _places(labels: Mapping[str, str]) -> list[str]:
    return [assigned(Signal("", "", labels), (), NO_LAYOUT, catalog.load()).component]


def run_service(whole: Observation, alerts: Sequence[Alert], settings: Settings) -> tuple[list[Named], str]:
    """Each time that a signal was named, and why the model was silent at the end."""
    frame = whole.frame
    times = frame.times[np.isfinite(frame.values).any(axis=0)]
    watcher, named = RecordedWatcher(whole, float(times[0])), dict[tuple[str, float], Named]()
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
        incidents = IncidentRepository(store)
        data = SimpleNamespace(
            coarse_labels=lambda _first, last, _warnings: [
                (one.starts_at - 10, min(one.resolved_at or last, last)) for one in alerts
            ],
            in_detail=lambda held, _lead: held,
        )
        own = settings.model_copy(update={"data": Path(folder)})
        job = EarlyWarnings(own, watcher, incidents, store, data, in_this_process, None, lambda: watcher.now)
        for now in times.tolist():
            watcher.now = now
            active = {
                one.key: replace(one, state="firing", ends_at=None)
                for one in alerts
                if one.fired_at <= now < (one.resolved_at or np.inf)
            }
            grouping = Grouping(settings.incidents, _places, {}, now)
            incidents.advance(lambda before: grouping.advance(before, active))  # noqa: B023
            job.train_when_due()
            job.score()
            for drift in (drift for warning in job.outlook().warnings for drift in warning.drifts):
                topic = frame.signals[frame.row_of[drift.id]].meaning.topic
                named.setdefault((drift.id, drift.since), Named(drift, topic, now)).until = now
        return list(named.values()), job.outlook().silence


def report(folder: Path, named: Sequence[Named], silence: str) -> None:
    rows, explained = [], set()
    for fault in recordings.incidents(folder):
        what = fault.kind or fault.name
        if not (topic := next((t for pattern, t in TOPICS.items() if re.search(pattern, what)), "")):
            continue
        own = [
            one
            for one in named
            if one.topic == topic
            and (fault.is_cause(one.drift.component) or topic == "backlog")
            and one.drift.since < fault.start < one.until + STANDING
        ]
        explained |= {one.drift.id for one in own}
        # Only the lab's recordings say when a leak began.
        growing = f"{fault.start - fault.injected_at} s" if fault.kind else "not recorded"
        lead = f"{fault.start - own[0].drift.since:.0f} s" if own else "none"
        rows.append((fault.name, growing, lead, describe_drift(own[0].drift) if own else ""))
    common.print_table(folder.name, ("Fault", "From its start to its alert", "Lead", "First warning"), rows)
    others = {one.drift.id: one.drift for one in reversed(named) if one.drift.id not in explained}
    print(f"\nOther signals named: {len(others)}")
    for drift in others.values():
        print(f"- {describe_drift(drift)}")
    print(
        f"\nThe model was silent at the end, because {silence}." if silence else "\nThe model was speaking."
    )


def main(argv: Sequence[str] | None = None) -> None:
    arguments = common.parser(__doc__)
    arguments.add_argument("folders", nargs="*", type=Path, help="recordings; by default all that are found")
    arguments.add_argument("--lead", help="predict.lead; with a short one, such as 30s, a model is trained")
    given = arguments.parse_args(argv)
    os.environ.update(ONE_THREAD)
    settings = Settings(predict={"lead": given.lead})
    if not (folders := given.folders or recordings.find(given.cases)):
        print("No recording was replayed; make one with `make lab`, or give --cases.")
    try:
        for folder in folders:
            report(folder, *run_service(*read(folder, settings), settings))
    except MissingProgramError as error:
        print(f"Skipped the recordings: {error}")


if __name__ == "__main__":
    main()
