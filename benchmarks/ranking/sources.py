"""Labelled incidents from the public sets, the recordings and the simulators, read as by `analyze`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks import common, recordings
from benchmarks.ranking import call_graphs, call_trees
from benchmarks.ranking.labelled import Labelled
from plugin.config import Settings
from plugin.signals.files.source import observe_files
from plugin.signals.prometheus.source import observe_server

SIMULATIONS = "simulations"
SCENARIOS = call_trees.SCENARIOS | call_graphs.SCENARIOS
# Sets that share a source are left out of a fit together.
_SOURCE_OF = {"boutique": "nezha", "trainticket": "nezha"}
# The one public set whose history is known to hold no fault.
_HEALTHY_HISTORY = "petshop"


@dataclass(frozen=True)
class CaseSet:
    name: str
    source: str
    faults: list[Labelled]
    calm: list[Labelled]
    """Spurious alerts, and stretches in which nothing broke."""


def public_sets(cases: Path | None) -> Iterator[CaseSet]:
    """Each set in `cases/rca` that has more than one case."""
    for folder in sorted(cases.glob("rca/*/")) if cases else ():
        found = common.cases(cases, f"rca/{folder.name}")
        if len(found) > 1:
            faults = [load(case) for case in found]
            calm = list(_stretches_of_history(faults)) if folder.name == _HEALTHY_HISTORY else []
            yield CaseSet(folder.name, _SOURCE_OF.get(folder.name, folder.name), faults, calm)


def load(case: common.Case) -> Labelled:
    labels = case.labels
    settings = Settings().model_copy(update={"group_by": (labels["group_by"],)})
    during = (labels["start"], labels["end"])
    observation = observe_files([str(case.metrics)], settings, alert=labels["alert"], during=during)
    return Labelled(
        observation, *during, tuple(labels["root_causes"]), name=case.folder.name, fault=labels["fault"]
    )


def _stretches_of_history(faults: list[Labelled]) -> Iterator[Labelled]:
    for index, one in enumerate(faults):
        times = one.observation.frame.times
        for row in range(200 + 3 * index, 560, 90):
            yield replace(one, start=times[row], end=times[row + 2], causes=(), fault="normal history")


def recorded_set(folder: Path) -> CaseSet:
    """A recording, replayed on a real Prometheus. The calm is its spurious alerts, and the moments before
    each fault, unless a slow one is under way."""
    incidents, faults, calm = recordings.incidents(folder), [], []
    with recordings.served(folder) as url:
        for one in incidents:
            observation = observe_server(url, Settings(), start=one.start, end=one.end, alert=one.alert)
            labelled = Labelled(
                observation,
                one.start,
                one.end,
                one.causes,
                False,
                True,
                one.name,
                (one.kind or "") if one.causes else "spurious alerts",
            )
            (faults if one.causes else calm).append(labelled)
            if one.causes and not any(
                o.slow and o.injected_at <= one.start <= (o.removed_at or o.end) for o in incidents
            ):
                end = one.injected_at - 2 * observation.frame.step
                calm.append(
                    replace(
                        labelled,
                        start=end - 15,
                        end=end,
                        causes=(),
                        name=f"before {one.name}",
                        fault="between faults",
                    )
                )
    # Recordings of one stack are named alike, with a seed after a dash.
    return CaseSet(folder.name, re.sub(r"-\d+$", "", folder.name), faults, calm)


def simulated_set(runs: int, seed: int) -> CaseSet:
    """`runs` incidents of each scenario, and normal stretches of several sizes."""
    faults = [
        replace(scenario(np.random.default_rng([seed, index, run])), fault=title)
        for index, (title, scenario) in enumerate(SCENARIOS.items())
        for run in range(runs)
    ]
    stretches = {
        "50 signals": (50, False, 4 * runs),
        "500 signals": (500, False, 2 * runs),
        "5,000 signals": (5_000, False, (runs + 1) // 2),
        "100 signals, traffic up by 70 to 200%": (100, True, 2 * runs),
    }
    calm = [
        replace(call_trees.normal(np.random.default_rng([seed, signals, run]), signals, swing), fault=title)
        for title, (signals, swing, count) in stretches.items()
        for run in range(count)
    ]
    return CaseSet(SIMULATIONS, SIMULATIONS, faults, calm)
