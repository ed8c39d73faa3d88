"""How often the cause is named first, with each source left out of its own fit, beside n-sigma and BARO."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import common, recordings
from benchmarks.fit import SIMULATED_SEED, training_examples
from benchmarks.ranking import ablation, logit, release, sources
from benchmarks.ranking.labelled import Labelled
from benchmarks.ranking.peers import baro, n_sigma
from benchmarks.ranking.sources import CaseSet
from detectors.ranking.model import Weights, fitted_weights
from plugin.config.analysis import AnalysisSettings
from plugin.workflows.analyze.report import Report

PAPER = AnalysisSettings(engine="full", lag=1, alpha=0.01, threshold_quantile=0.9)
VERDICTS = ("clear", "ambiguous", "none")
_NETWORK_FAULT = re.compile("delay|loss|net_")
_PROBABILITY_BANDS = (0.0, 0.4, 0.6, 0.8, 0.95, 1.01)


@dataclass(frozen=True)
class Outcome:
    incident: Labelled
    report: Report

    @property
    def ranked(self) -> list[str]:
        return [suspect.component for suspect in self.report.suspects]

    @property
    def is_right(self) -> bool:
        return self.incident.is_cause(self.ranked[0])


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--runs", type=int, default=25, help="simulations of each kind")
    parser.add_argument("--ablate", action="store_true", help="also refit without each term and each method")
    parser.add_argument("--recordings", type=Path, default=recordings.OWN, help="the lab's recordings")
    arguments = parser.parse_args(argv)
    public = list(sources.public_sets(arguments.cases))
    recorded = [sources.recorded_set(one) for one in recordings.find(arguments.cases, arguments.recordings)]
    unread = [sources.recorded_set(one) for one in recordings.find(None, arguments.recordings / "unread")]
    # Without the public sets, there is too little to fit on.
    examples = training_examples(public + recorded) if public else []
    folds = logit.cross_validated(examples)

    faults, calm = {}, {}
    for cases in (*public, *recorded, *unread, sources.simulated_set(arguments.runs, SIMULATED_SEED + 1)):
        weights = folds.get(cases.source, fitted_weights())
        faults[cases.name], calm[cases.name] = outcomes(cases.faults, weights), outcomes(cases.calm, weights)
    simulated = faults.pop(sources.SIMULATIONS)
    if faults:
        accuracy(faults, [cases.name for cases in public])
        calibration([one for some in faults.values() for one in some])
    for cases in (*recorded, *unread):
        recording(cases, faults[cases.name])
    simulations(simulated)
    nothing_broke(calm)
    for case in common.cases(arguments.cases, "rca/easyvista"):
        production_case(sources.load(case))
    if arguments.ablate and examples:
        ablation.print_ablations(public + recorded, examples)


def outcomes(incidents: Iterable[Labelled], weights: Weights) -> list[Outcome]:
    return [Outcome(one, one.analyze(weights)) for one in incidents]


def accuracy(faults: Mapping[str, Sequence[Outcome]], public: Sequence[str]) -> None:
    released = json.loads(release.FILE.read_text(encoding="utf-8"))["sets"]

    def hits(name: str, one: Outcome) -> list[float]:
        # A recording repeats some faults, so its answers are kept by name and start.
        key = f"{one.incident.name} {one.incident.start}" if one.incident.patterns else one.incident.name
        then = released.get(name, {}).get(key)
        rankings = (one.ranked, then and then["suspects"], n_sigma(one.incident), baro(one.incident))
        return [
            np.nan if ranked is None else one.incident.is_found(ranked, top)
            for ranked in rankings
            for top in (1, 3)
        ]

    def row(title: str, some: Sequence[Outcome], scores: Sequence[Sequence[float]]) -> list[object]:
        pairs = np.mean(scores, axis=0).reshape(-1, 2)
        clear = [one.is_right for one in some if one.report.verdict == "clear"]
        cells = ("not run" if np.isnan(first) else f"{first:.2f} / {third:.2f}" for first, third in pairs)
        return [title, len(some), *cells, f"{sum(clear)} of {len(clear)}"]

    scores = {name: [hits(name, one) for one in some] for name, some in faults.items()}
    rows = [row(name, faults[name], scores[name]) for name in faults]
    pooled = [pair for name in public for pair in zip(faults[name], scores[name], strict=True)]
    if pooled:
        means = [np.mean(scores[name], axis=0) for name in public]
        rows.append(row("Mean of the public sets", [one for one, _ in pooled], means))
    if network := [pair for pair in pooled if _NETWORK_FAULT.search(pair[0].incident.fault)]:
        rows.append(row("Their network faults", *zip(*network, strict=True)))
    header = ("Set", "Faults", "Foreshock", "Release 0.1", "n-sigma", "BARO", "Right when clear")
    common.print_table("Top-1 / top-3, each source left out of its own fit", header, rows)


def calibration(real: Sequence[Outcome]) -> None:
    def tally(some: Sequence[Outcome]) -> tuple[int, float, float]:
        return len(some), len(some) / len(real), float(np.mean([one.is_right for one in some] or [np.nan]))

    header = ("Incidents", "Share", "First suspect right")
    by_verdict = ((kind, *tally([one for one in real if one.report.verdict == kind])) for kind in VERDICTS)
    common.print_table("Verdicts on real faults", ("Verdict", *header), by_verdict)
    band = np.digitize([one.report.suspects[0].score for one in real], _PROBABILITY_BANDS[1:])
    rows = (
        (f"{low:.2f} and up", *tally([real[at] for at in np.flatnonzero(band == index)]))
        for index, low in enumerate(_PROBABILITY_BANDS[:-1])
    )
    common.print_table("The first suspect's probability", ("Probability", *header), rows)


def recording(cases: CaseSet, some: Sequence[Outcome]) -> None:
    """Each fault, and how often a right suspect's diagnosis is the fault's kind."""
    rows, kinds = [], []
    for one in some:
        kind = one.report.diagnosis.kind if one.report.diagnosis else ""
        rows.append(
            (
                one.incident.name,
                "yes" if one.is_right else "NO",
                one.report.verdict,
                one.ranked[0],
                kind,
                one.incident.fault,
            )
        )
        if one.is_right and one.incident.fault:
            kinds.append(kind == one.incident.fault)
    title = (
        f"{cases.name}: the diagnosis is the fault's kind in {sum(kinds)} of {len(kinds)}"
        if kinds
        else cases.name
    )
    common.print_table(title, ("Fault", "Right", "Verdict", "First suspect", "Diagnosis", "Kind"), rows)


def simulations(simulated: Sequence[Outcome]) -> None:
    hits = defaultdict(list)
    for one in simulated:
        rankings = (one.ranked, n_sigma(one.incident), baro(one.incident))
        hits[one.incident.fault].append(
            [*map(one.incident.is_found, rankings), one.report.verdict == "clear"]
        )
    rows = ((title, *np.mean(some, axis=0).tolist()) for title, some in hits.items())
    common.print_table(
        "Top-1 in simulations", ("Simulation", "Foreshock", "n-sigma", "BARO", "Called clear"), rows
    )


def nothing_broke(calm: Mapping[str, Sequence[Outcome]]) -> None:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, some in calm.items():
        for one in some:
            counts[f"{name}: {one.incident.fault}"][one.report.verdict] += 1
            counts["All"][one.report.verdict] += 1
    rows = (
        (title, count.total(), *(count[kind] / count.total() for kind in VERDICTS))
        for title, count in sorted(counts.items())
    )
    common.print_table("Verdicts when nothing broke", ("Stretch", "Runs", *VERDICTS), rows)


def production_case(incident: Labelled) -> None:
    frame, rows = incident.observation.frame, []
    for title, settings in (("The paper's", PAPER), ("Default", AnalysisSettings())):
        outcome = Outcome(incident, incident.analyze(settings=settings))
        roots = {frame.signals[frame.row_of[root]].component for root in outcome.report.trca.roots}
        f1 = 2 * len(roots & set(incident.causes)) / (len(roots) + len(incident.causes))
        rows.append(
            (title, ", ".join(sorted(roots)), f1, ", ".join(outcome.ranked[:3]), outcome.report.verdict)
        )
    common.print_table(
        f"rca/easyvista, caused by {' and '.join(incident.causes)}",
        ("Settings", "T-RCA's roots", "F1", "First suspects", "Verdict"),
        rows,
    )


if __name__ == "__main__":
    main()
