"""Fits the ranking's weights on the public sets, the recordings and the simulators."""

import json
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from benchmarks import common, recordings
from benchmarks.ranking import examples, logit, sources
from benchmarks.ranking.examples import Example
from detectors.ranking.model import PRIORS

SIMULATED_RUNS, SIMULATED_SEED = 8, 1


def training_examples(real: Sequence[sources.CaseSet]) -> list[Example]:
    """Those of the real sets, of the simulators, and of the recordings that are only kept as terms."""
    simulated = sources.simulated_set(SIMULATED_RUNS, SIMULATED_SEED)
    found = [example for cases in (*real, simulated) for example in examples.examples_of(cases)]
    return found + examples.saved(but=[cases.name for cases in real])


def main() -> None:
    arguments = common.parser(__doc__)
    cases = arguments.parse_args().cases
    public = list(sources.public_sets(cases))
    if not public:
        arguments.error("the fit needs the public sets: make fit CASES=DIR")
    folders = recordings.find(cases)
    found = training_examples([*public, *map(sources.recorded_set, folders)])
    for folder in folders:
        if folder.parent == recordings.OWN:
            examples.save([one for one in found if one.set == folder.name])
    weights = logit.fit(found)
    document = {
        "version": 1,
        "method": "Conditional logit with fixed signs, shrunk towards the priors; see docs/ranking.md.",
        "shrinkage": logit.SHRINKAGE,
        "examples_by_source": dict(sorted(Counter(one.source for one in found).items())),
        "weights": weights,
    }
    Path(str(files("detectors.ranking") / "weights.json")).write_text(json.dumps(document, indent=2) + "\n")
    common.print_table(
        "Weights", ("Term", "Prior", "Fitted"), ((name, PRIORS[name], weights[name]) for name in PRIORS)
    )


if __name__ == "__main__":
    main()
