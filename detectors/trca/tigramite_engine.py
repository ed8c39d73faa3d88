"""Full PCMCI by tigramite, an optional extra under the GPL."""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from detectors.trca.crossings import unpack
from detectors.trca.pcmci import Links, PcmciProblem

UNKNOWN = 2


class MissingEngineError(ImportError):
    """The chosen engine is not installed."""


def require() -> None:
    """Fail, with the remedy, unless tigramite is installed."""
    if importlib.util.find_spec("tigramite") is None:
        raise MissingEngineError(
            "The tigramite engine is not installed: install foreshock[tigramite], or use the default engine."
        )


def find_links(problem: PcmciProblem) -> Links:
    """The links that tigramite's PCMCI finds with its G² test."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.gsquared import Gsquared
    from tigramite.pcmci import PCMCI

    steps = problem.crossings.steps
    crossed = unpack(problem.crossings.crossed, steps).T
    known = crossed | unpack(problem.crossings.normal, steps).T
    unusable = ~unpack(problem.usable, steps)
    # Masks slow tigramite down, so it gets them only when they say something.
    masked = bool(unusable[2 * problem.max_lag :].any())
    frame = DataFrame(
        np.where(known, crossed, UNKNOWN).astype(float),
        mask=np.repeat(unusable[:, None], crossed.shape[1], axis=1) if masked else None,
        missing_flag=None if known.all() else UNKNOWN,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of every constant stratum.
        test = Gsquared(significance="analytic", mask_type="y" if masked else None)
        test.run_test = partial(_independent_without_samples, test.run_test)
        result = PCMCI(frame, test, verbosity=0).run_pcmci(
            tau_min=1, tau_max=problem.max_lag, pc_alpha=problem.pc_alpha, alpha_level=problem.alpha
        )
    found = np.nonzero(result["graph"] == "-->")
    sources, targets, lags = found
    return Links(sources, targets, lags, result["val_matrix"][found], result["p_matrix"][found])


def _independent_without_samples(run_test: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Runs tigramite's test, and reports independence for signals that were never known together.

    tigramite would give up the whole graph.
    """
    try:
        return run_test(*args, **options)
    except ValueError as error:
        if "No valid samples" not in str(error):
            raise
        return (0.0, 1.0) if options.get("alpha_or_thres") is None else (0.0, 1.0, False)
