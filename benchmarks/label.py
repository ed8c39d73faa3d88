"""Label generation: each labelled event is widened to twice its length, and must be found again."""

import os
from collections.abc import Sequence

import numpy as np

from benchmarks import common
from benchmarks.common import in_this_process
from connectors.files import read_frame, read_intervals
from detectors.prolego.training import within
from plugin.compute.subprocess import ONE_THREAD
from plugin.workflows.predict.label import label_failures

SEEDS = range(3)


def events_of(case: common.Case) -> list[tuple[float, float]]:
    """A failure together with its lead-in, where that is labelled."""
    failures, lead_ins = read_intervals(str(case.folder / "failures.csv")), case.folder / "precursors.csv"
    starts = [start for start, _ in read_intervals(str(lead_ins))] if lead_ins.exists() else []
    return [(max([one for one in starts if one <= start], default=start), end) for start, end in failures]


def row(name: str, cases: list[common.Case]) -> list[object]:
    # For each seed and case: rows inside the coarse intervals, those labelled rightly, those that failed.
    counts = []
    for number, case in enumerate(cases):
        if not (events := events_of(case)):
            continue
        frame = read_frame([str(case.metrics)])
        truth = within(frame.times, events)
        for seed in SEEDS:
            shares = np.random.default_rng([seed, number]).random(len(events))
            coarse = [
                (start - share * (end - start), end + (1 - share) * (end - start))
                for (start, end), share in zip(events, shares, strict=True)
            ]
            found = label_failures(frame, coarse, in_this_process).failures
            said, inside = (
                within(frame.times, [(one.start, one.end) for one in found]),
                within(frame.times, coarse),
            )
            counts.append((inside.sum(), (said == truth)[inside].sum(), truth[inside].sum()))
    rows, right, failed = np.reshape(counts, (-1, len(SEEDS), 3)).T
    by_seed = right.sum(axis=1) / rows.sum(axis=1)
    return [
        name,
        rows.shape[1],
        f"{by_seed.mean():.2f} ({by_seed.min():.2f} to {by_seed.max():.2f})",
        float((right / rows).mean()),
        float(failed.sum() / rows.sum()),
    ]


def main(argv: Sequence[str] | None = None) -> None:
    folder = common.parser(__doc__).parse_args(argv).cases
    os.environ.update(ONE_THREAD)
    sets = {name: cases for name in ("predict/3w", "predict/asd") if (cases := common.cases(folder, name))}
    if sets:
        common.print_table(
            f"Rows labelled rightly inside the coarse intervals ({len(SEEDS)} seeded offsets)",
            ("Set", "Cases", "Label generation", "Mean over cases", "Calling them all failures"),
            (row(name, cases) for name, cases in sets.items()),
        )


if __name__ == "__main__":
    main()
