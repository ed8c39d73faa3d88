"""What the shifted distances say of each pair: how alike they are, the causality index, and who leads."""

from typing import NamedTuple

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.sac_dtw.states import UNIT, Costs


class Alignment(NamedTuple):
    """Square matrices over the signals. Distances are in whole states."""

    distance: Floats
    """The least of D(shift) + shift, in either direction. A free shift would join separate events."""
    mismatch: Floats
    """The least D(shift): what no shift explains."""
    causality: Floats
    """The index of equation 5, as (min D + 1) / (D(0) + 1): identical sequences would give 0 / 0."""
    lag: Indices
    """Steps by which the column follows the row; 0 where it does not."""


def align(shifted: Costs) -> Alignment:
    """Returns each pair's distance, causality index and lag, from the result of `shifted_distances`."""
    unshifted, best = shifted[0], shifted.min(axis=0)
    charged = (shifted + UNIT * np.arange(len(shifted), dtype=np.int32)[:, None, None]).min(axis=0)
    leads = (best <= unshifted - UNIT) & (best < best.T)
    return Alignment(
        distance=np.minimum(charged, charged.T) / UNIT,
        mismatch=np.minimum(best, best.T) / UNIT,
        causality=(np.minimum(best, best.T) + UNIT) / (unshifted + UNIT),
        lag=np.where(leads, shifted.argmin(axis=0), 0),
    )
