"""The terms of evidence of labelled incidents: what the fit reads, and the file that keeps them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.ranking.labelled import DEFAULTS, Labelled
from benchmarks.ranking.sources import CaseSet
from detectors.arrays import Flags, Floats
from detectors.ranking.model import PRIORS
from plugin.workflows.analyze.methods import Measurements, measure_incident
from plugin.workflows.analyze.search import search

FOLDER = Path(__file__).with_name("terms")
"""The terms of the lab's recordings, so that the fit can be repeated without recording again."""
VERSION = 1


@dataclass(frozen=True)
class Example:
    source: str
    set: str
    name: str
    features: Floats
    """A row for each component and a last one for no fault; a column for each of PRIORS."""
    right: Flags
    """The rows that are a right answer. There may be none, when the cause has no signal."""

    @property
    def is_fault(self) -> bool:
        return not self.right[-1]


def examples_of(cases: CaseSet) -> list[Example]:
    return [example_of(cases, one, measured(one)) for one in (*cases.faults, *cases.calm)]


def measured(one: Labelled) -> Measurements:
    return measure_incident(one.observation, one.start, one.end, DEFAULTS, None, one.start_is_alert)


def example_of(cases: CaseSet, one: Labelled, measurements: Measurements) -> Example:
    features = search(measurements, PRIORS)[0].ranking.features
    right = np.array([*map(one.is_cause, measurements.components), not one.causes])
    return Example(cases.source, cases.name, one.name, features.round(3), right)


def save(examples: Sequence[Example], folder: Path = FOLDER) -> None:
    """Writes one set's examples, a line for each, with only the terms that are not zero."""
    lines = [
        json.dumps(
            {
                "version": VERSION,
                "source": one.source,
                "name": one.name,
                "right": np.flatnonzero(one.right).tolist(),
                "terms": [
                    {name: value for name, value in zip(PRIORS, row, strict=True) if value}
                    for row in one.features.tolist()
                ],
            },
            separators=(",", ":"),
        )
        for one in examples
    ]
    folder.mkdir(exist_ok=True)
    (folder / f"{examples[0].set}.jsonl").write_text("\n".join(lines) + "\n", encoding="utf-8")


def saved(but: Iterable[str] = (), folder: Path = FOLDER) -> list[Example]:
    """The examples on disk, without the sets named in `but`."""
    examples = []
    for file in sorted(set(folder.glob("*.jsonl")) - {folder / f"{name}.jsonl" for name in but}):
        for entry in map(json.loads, file.read_text(encoding="utf-8").splitlines()):
            features = np.array([[row.get(name, 0.0) for name in PRIORS] for row in entry["terms"]])
            right = np.isin(np.arange(len(features)), entry["right"])
            examples.append(Example(entry["source"], file.stem, entry["name"], features, right))
    return examples
