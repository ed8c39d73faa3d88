"""The paper's Data_Split: what is tested always lies after what it was learnt from."""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, runs

# Two weeks of minutes: the paper retrains on one or two weeks, and leaves older patterns of use behind.
_ENOUGH_STEPS = 20_160
# The forecaster is fitted on this share of the normal steps; the later rest is held out.
_FITTED_SHARE = 0.6
_HELD_OUT_PARTS = 4


@dataclass(frozen=True)
class Split:
    normal: Flags
    fitted_until: int
    """The forecaster and the scaling see no step from here on."""
    folds: tuple[slice, ...]
    """Each is tested with thresholds from all before it. The first held-out part only calibrates."""

    @property
    def fitted(self) -> Flags:
        """The normal steps that the forecaster and the scaling are fitted on."""
        return self.normal & (np.arange(len(self.normal)) < self.fitted_until)


def recent_normal(normal: Flags, enough: int = _ENOUGH_STEPS) -> Flags:
    """The stretch since the last failure, chained to earlier ones until there are `enough` steps."""
    chained = np.zeros_like(normal)
    for run in reversed(runs(normal)):
        chained[run] = True
        if chained.sum() >= enough:
            break
    return chained


def forward_chain(normal: Flags) -> Split:
    normal = recent_normal(normal)
    steps = np.flatnonzero(normal)
    parts = np.array_split(steps[int(_FITTED_SHARE * len(steps)) :], _HELD_OUT_PARTS)
    edges = [int(part[0]) for part in parts] + [len(normal)]
    return Split(normal, edges[0], tuple(map(slice, edges[1:-1], edges[2:])))
