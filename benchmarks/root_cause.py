"""How often the cause is named first: on public incidents and in simulations, beside n-sigma and BARO."""

import argparse
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import common, root_cause_call_graphs, root_cause_simulations
from benchmarks.root_cause_peers import baro, n_sigma
from benchmarks.root_cause_simulations import Incident, normal
from detectors.ranking.strength import weigh
from detectors.ranking.weights import Weights
from plugin.config import Settings
from plugin.config.analysis import AnalysisSettings
from plugin.signals.files.source import observe_files
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.evidence import Inquiry, inquire
from plugin.workflows.analyze.report import Report

SETS = ("petshop", "boutique", "trainticket")
SIMULATED = "simulations"
SCENARIOS = root_cause_simulations.SCENARIOS | root_cause_call_graphs.SCENARIOS
DEFAULTS = AnalysisSettings()
PAPER = {"engine": "full", "lag": 1, "alpha": 0.01, "threshold_quantile": 0.9}
ABLATIONS: dict[str, dict[str, float]] = {
    "Nothing": {},
    "The kind of signal": {"symptom": 1, "unnamed": 1, "bystander": 1},
    "Precedents in history": {"precedent": 0},
    "Load, swings and rollouts": {"load": 0},
    "Agreement with the alert": {"agreement": 0},
    "Requests touched": {"impact": 0},
    "Steepness": {"depth": 0},
    "What piles up in callers": {"waiting": 0},
    "Onset": {"onset": 0, "forerunner": 0},
    "T-RCA's roots": {"graph": 0},
    "SAC-DTW's leaders": {"leaders": 0},
    "Onset, roots and leaders": {"onset": 0, "forerunner": 0, "graph": 0, "leaders": 0},
}
# Each weight is drawn from all the values that keep its meaning.
WEIGHT_RANGES = {"symptom": (0.2, 1), "unnamed": (0.2, 1), "bystander": (0, 0.5)} | dict.fromkeys(
    (
        "precedent",
        "load",
        "agreement",
        "impact",
        "depth",
        "waiting",
        "onset",
        "forerunner",
        "graph",
        "leaders",
    ),
    (0, 1),
)
DRAWS, BEST_DRAWS = 60, 5
RUNS_PER_SCENARIO_IN_SEARCH = 4

Prepared = Mapping[str, Sequence[tuple[Inquiry, tuple[str, ...]]]]


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--runs", type=int, default=100, help="simulations of each kind")
    parser.add_argument("--seed", type=int, default=100_000, help="the first simulation's seed")
    arguments = parser.parse_args(argv)
    loaded = {name: [load(case) for case in common.cases(arguments.cases, f"rca/{name}")] for name in SETS}
    public = {name: incidents for name, incidents in loaded.items() if incidents}
    verdicts = {}
    for name, incidents in public.items():
        verdicts |= public_set(name, incidents)
    verdicts[SIMULATED] = simulations(arguments)
    calibration(verdicts)
    normal_stretches(arguments, public.get("petshop", []))
    for case in common.cases(arguments.cases, "rca/easyvista"):
        production_case(load(case))

    simulated = [
        scenario(np.random.default_rng(arguments.seed + run))
        for scenario in SCENARIOS.values()
        for run in range(RUNS_PER_SCENARIO_IN_SEARCH)
    ]
    prepared = {
        name: [
            (inquire(one.observation, one.start, one.end, DEFAULTS, None, one.start_is_alert), one.causes)
            for one in incidents
        ]
        for name, incidents in {**public, SIMULATED: simulated}.items()
    }
    ablations(prepared)
    if public:
        leave_one_set_out(prepared)


def load(case: common.Case) -> Incident:
    labels = case.labels
    settings = Settings().model_copy(update={"group_by": (labels["group_by"],)})
    observation = observe_files([str(case.metrics)], settings, alert=labels["alert"])
    return Incident(observation, labels["start"], labels["end"], tuple(labels["root_causes"]))


def run(incident: Incident, settings: AnalysisSettings = DEFAULTS) -> Report:
    return analyze(
        incident.observation, incident.start, incident.end, settings, start_is_alert=incident.start_is_alert
    )


def names(report: Report) -> list[str]:
    return [suspect.component for suspect in report.suspects]


def found(ranked: Sequence[str], causes: Sequence[str], top: int = 1) -> bool:
    """Several causes must all be there, and get a place more for each."""
    return set(causes) <= set(ranked[: top + len(causes) - 1])


def accuracy(answers: Iterable[tuple[Sequence[str], Sequence[str]]]) -> tuple[float, float]:
    """Top-1 and top-3 of (ranking, causes) pairs."""
    first, third = np.mean([(found(*answer, 1), found(*answer, 3)) for answer in answers], axis=0)
    return float(first), float(third)


def public_set(name: str, incidents: Sequence[Incident]) -> dict[str, Counter[tuple[str, bool]]]:
    reports = [run(incident) for incident in incidents]
    causes = [incident.causes for incident in incidents]
    unaided = [run(replace(one, observation=replace(one.observation, symptoms=()))) for one in incidents]
    methods = {
        "Foreshock": map(names, reports),
        "Foreshock, not told the alert": map(names, unaided),
        "n-sigma": map(n_sigma, incidents),
        "BARO": map(baro, incidents),
    }
    common.print_table(
        f"rca/{name}, {len(incidents)} incidents",
        ("Method", "Top-1", "Top-3"),
        ((method, *accuracy(zip(ranked, causes, strict=True))) for method, ranked in methods.items()),
    )
    return {
        title: Counter((one.verdict, names(one)[0] in true) for one, true in zip(some, causes, strict=True))
        for title, some in ((name, reports), (f"{name}, not told the alert", unaided))
    }


def simulations(arguments: argparse.Namespace) -> Counter[tuple[str, bool]]:
    verdicts: Counter[tuple[str, bool]] = Counter()
    rows = []
    for title, scenario in SCENARIOS.items():
        hits = []
        for seed in range(arguments.seed, arguments.seed + arguments.runs):
            incident = scenario(np.random.default_rng(seed))
            report = run(incident)
            verdicts[report.verdict, names(report)[0] in incident.causes] += 1
            rankings = (names(report), n_sigma(incident), baro(incident))
            hits.append([*(found(ranked, incident.causes) for ranked in rankings), report.verdict == "clear"])
        rows.append((title, *np.mean(hits, axis=0).tolist()))
    header = ("Simulation", "Foreshock", "n-sigma", "BARO", "Called clear")
    common.print_table(f"Top-1 in {arguments.runs} simulations each", header, rows)
    return verdicts


def calibration(verdicts: Mapping[str, Counter[tuple[str, bool]]]) -> None:
    kinds = ("clear", "ambiguous", "none")
    common.print_table(
        "How often the first suspect is right, by verdict",
        ("Incidents", *kinds),
        (
            (name, *(f"{count[kind, True]} of {count[kind, True] + count[kind, False]}" for kind in kinds))
            for name, count in verdicts.items()
        ),
    )


def normal_stretches(arguments: argparse.Namespace, recorded: Sequence[Incident]) -> None:
    def simulated(signals: int, runs: int, swing: bool = False) -> Iterable[Incident]:
        return (normal(np.random.default_rng(arguments.seed + run), signals, swing) for run in range(runs))

    stretches = {
        "50 signals": simulated(50, 2 * arguments.runs),
        "5,000 signals": simulated(5_000, max(1, arguments.runs * 2 // 5)),
        "100 signals, traffic up by 70 to 200%": simulated(100, arguments.runs, swing=True),
    }
    if recorded:
        stretches["PetShop's recorded normal history"] = (
            replace(one, start=one.observation.frame.times[row], end=one.observation.frame.times[row + 2])
            for index, one in enumerate(recorded)
            for row in range(200 + 3 * index, 560, 90)
        )
    rows = []
    for title, incidents in stretches.items():
        count = Counter(run(incident).verdict for incident in incidents)
        rows.append(
            (title, count.total(), *(count[kind] / count.total() for kind in ("clear", "ambiguous", "none")))
        )
    common.print_table("Verdicts when nothing broke", ("Stretch", "Runs", "clear", "ambiguous", "none"), rows)


def production_case(incident: Incident) -> None:
    frame = incident.observation.frame
    rows = []
    for title, settings in (("The paper's", AnalysisSettings.model_validate(PAPER)), ("Default", DEFAULTS)):
        report = run(incident, settings)
        roots = {frame.signals[frame.row_of[root]].component for root in report.trca.roots}
        f1 = 2 * len(roots & set(incident.causes)) / (len(roots) + len(incident.causes))
        rows.append((title, ", ".join(sorted(roots)), f1, ", ".join(names(report)[:3]), report.verdict))
    common.print_table(
        f"rca/easyvista, caused by {' and '.join(incident.causes)}",
        ("Settings", "T-RCA's roots", "F1", "First suspects", "Verdict"),
        rows,
    )


def reranked(prepared: Prepared, weights: Weights) -> dict[str, tuple[float, float]]:
    def ranked(inquiry: Inquiry) -> list[str]:
        _, ranking = inquiry.search(weigh(inquiry.scene, weights), weights)
        return [inquiry.described.components[component] for component in ranking.order[:5]]

    return {
        name: accuracy((ranked(inquiry), true) for inquiry, true in cases) for name, cases in prepared.items()
    }


def ablations(prepared: Prepared) -> None:
    common.print_table(
        "Top-1 / top-3 without one kind of evidence",
        ("Left out", *prepared),
        (
            (
                title,
                *(f"{one:.2f} / {three:.2f}" for one, three in reranked(prepared, Weights(**off)).values()),
            )
            for title, off in ABLATIONS.items()
        ),
    )


def leave_one_set_out(prepared: Prepared) -> None:
    rng = np.random.default_rng(0)
    draws = [
        reranked(prepared, Weights(**{name: rng.uniform(*span) for name, span in WEIGHT_RANGES.items()}))
        for _ in range(DRAWS)
    ]
    rows = []
    for name in (name for name in prepared if name != SIMULATED):
        elsewhere = [sum(sum(draw[other]) for other in draw if other != name) for draw in draws]
        scores = np.array([draw[name] for draw in draws])
        chosen = scores[np.argsort(elsewhere, kind="stable")[-BEST_DRAWS:]]
        rows.append((name, *(f"{one:.2f} / {three:.2f}" for one, three in (chosen.mean(0), scores.mean(0)))))
    common.print_table(
        f"Top-1 / top-3 with other weights, of {DRAWS} random draws",
        ("Set", f"The {BEST_DRAWS} that do best without this set", "All draws"),
        rows,
    )


if __name__ == "__main__":
    main()
