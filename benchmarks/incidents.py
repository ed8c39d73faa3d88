"""One fault, one incident; and memory. `foreshock review` on the recordings, beside grouping by labels alone.

An incident belongs to the fault that was injected last before it started. A fault counts when exactly one
incident belongs to it. For memory, each incident is compared with each earlier one of its recording.
"""

import zlib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from benchmarks import recordings
from benchmarks.common import parser, print_table
from plugin.config import Settings
from plugin.demo.harness.programs import MissingProgramError
from plugin.incidents.model import Incident
from plugin.incidents.review import Reviewer, counted_alerts
from plugin.incidents.similar import precedent_of, similar_precedents
from plugin.incidents.stored_form import row_of
from plugin.workflows.review.sources import ReviewSource, ServerReviewSource

# A recording goes on for less than this after its last page.
_TAIL = 120.0


@dataclass(frozen=True)
class Replayed:
    name: str
    faults: Sequence[recordings.Incident]
    incidents: Sequence[Incident]
    by_labels: Sequence[Incident]

    def of(self, fault: recordings.Incident, incidents: Sequence[Incident]) -> list[Incident]:
        # A slow fault is injected long before its alert, while others come and go.
        first = fault.start - 5 if fault.slow else fault.injected_at
        starts = (
            one.start - 5 if one.slow else one.injected_at for one in self.faults if one.start > fault.start
        )
        following = min(starts, default=float("inf"))
        return [incident for incident in incidents if first <= incident.started_at < following]

    def single(self, incidents: Sequence[Incident]) -> int:
        return sum(len(self.of(fault, incidents)) == 1 for fault in self.faults if fault.causes)


def replayed(folder: Path, past: ReviewSource) -> Replayed:
    faults, settings = recordings.incidents(folder), Settings()
    start, end = min(one.injected_at for one in faults), max(one.end for one in faults) + _TAIL
    alerts = counted_alerts(past, start, end, settings).alerts
    reviewer = Reviewer(past, settings)
    by_labels = reviewer.group_only(alerts, end)
    return Replayed(folder.name, faults, reviewer.run(alerts, end, by_labels), by_labels)


def remembered(found: Replayed) -> tuple[list[bool], list[bool], list[bool]]:
    """For each pair of faults, whether the later is taken for the earlier.

    The three lists are for repeats, for other faults of the same component, and for the rest.
    """
    repeats, neighbours, others = [], [], []
    for earlier, later in combinations([fault for fault in found.faults if fault.causes], 2):
        precedents = list(filter(None, map(precedent_of, found.of(earlier, found.incidents))))
        taken = any(
            one.report and similar_precedents(one, one.report, precedents)
            for one in found.of(later, found.incidents)
        )
        same_component = earlier.causes == later.causes
        (repeats if earlier.name == later.name else neighbours if same_component else others).append(taken)
    return repeats, neighbours, others


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" if flags else "none"


def report(all_found: Sequence[Replayed]) -> None:
    print_table(
        "Faults that are exactly one incident (target: .85)",
        ("Recording", "Faults", "By labels alone", "With causes", "Share"),
        (
            (found.name, faults, found.single(found.by_labels), single, single / faults)
            for found in all_found
            for faults, single in [
                (sum(bool(one.causes) for one in found.faults), found.single(found.incidents))
            ]
        ),
    )
    print_table(
        "Pairs of faults in which the later is taken for the earlier",
        (
            "Recording",
            "A repeat (at least .90)",
            "Another fault of that component (at most .10)",
            "Any other",
        ),
        ((found.name, *map(_share, remembered(found))) for found in all_found),
    )
    rows = []
    for found in all_found:
        plain = max(len(incident.model_dump_json()) for incident in found.incidents)
        stored = max(
            len(zlib.compress(row.body.encode())) + len(row.summary + row.words + (row.precedent or ""))
            for row in map(row_of, found.incidents)
        )
        rows.append((found.name, f"{plain / 1000:.0f} KB", f"{stored / 1000:.0f} KB"))
    print_table("The largest incident (target: 40 KB stored)", ("Recording", "As JSON", "Stored"), rows)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folders", nargs="*", type=Path, help="recordings; by default all that are found")
    given = arguments.parse_args(argv)
    all_found = []
    try:
        for folder in given.folders or recordings.find(given.cases):
            with (
                recordings.served(folder) as url,
                closing(ServerReviewSource(url, Settings(), lambda _: None)) as past,
            ):
                all_found.append(replayed(folder, past))
    except MissingProgramError as error:
        print(f"Skipped the recordings: {error}")
    if all_found:
        report(all_found)
    else:
        print("No recording was replayed; make one with `make lab`, or give --cases.")


if __name__ == "__main__":
    main()
