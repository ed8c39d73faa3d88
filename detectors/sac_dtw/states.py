"""Ordered states of the residual process: normal, warning, anomalous (the paper's section III-B).

The sign is dropped, because one fault raises some signals and lowers others. States are small integers,
so that warping runs in narrow lanes; `graded` also uses the values between the three named ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.arrays import Floats, Indices
from detectors.sac_dtw.options import Discretiser

States = NDArray[np.uint8]
Costs = NDArray[np.signedinteger[Any]]

NORMAL, WARNING, ANOMALOUS = 0, 4, 8
UNIT = WARNING - NORMAL
"""One whole state: the unit of the paper's distances."""

# In standard deviations: the paper's three-sigma limit, and one more.
_WARNING_AT, _ANOMALOUS_AT = 3.0, 4.0

# The HMM emits |z| with unit variance. It is fixed: fitted to one short series, it finds states in noise.
HMM_MEANS = np.array([0.8, 3.0, 5.0])
HMM_START = np.array([0.98, 0.01, 0.01])
HMM_TRANSITIONS = np.array([[0.96, 0.02, 0.02], [0.1, 0.7, 0.2], [0.05, 0.05, 0.9]])
# Further out the choice of state is settled, and squares would swamp the transitions' digits.
_HMM_CEILING = 8.0


def hold_across_gaps(size: Floats) -> Floats:
    """Returns the values with each gap filled by the sample before it, and a leading gap by 0."""
    last_seen = np.maximum.accumulate(np.where(np.isnan(size), 0, np.arange(size.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(size, last_seen, axis=1))


def _graded(size: Floats) -> Floats:
    """Returns levels that rise evenly from 0 (normal) to 2 (anomalous).

    Runs that never reach a warning are noise, and get 0: over a long incident they would add up to more than
    a short anomaly.
    """
    levels = np.clip(size - _WARNING_AT + 1, 0, 2)
    run_starts = levels == 0
    run_starts[:, 0] = True
    runs = np.cumsum(run_starts).reshape(size.shape)
    return np.where(np.isin(runs, runs[size >= _WARNING_AT]), levels, 0.0)


def _viterbi(size: Floats) -> Indices:
    emission = -0.5 * (size.T[:, :, None] - HMM_MEANS) ** 2
    score = np.log(HMM_START) + emission[0]
    came_from = np.zeros(emission.shape, dtype=np.intp)
    for step in range(1, len(emission)):
        candidates = score[:, :, None] + np.log(HMM_TRANSITIONS)
        came_from[step] = candidates.argmax(axis=1)
        score = candidates.max(axis=1) + emission[step]
    path = np.empty(size.shape, dtype=np.intp)
    path[:, -1] = score.argmax(axis=1)
    for step in range(len(emission) - 1, 0, -1):
        path[:, step - 1] = came_from[step, np.arange(len(size)), path[:, step]]
    return path


def _viterbi_with_hmmlearn(size: Floats) -> Indices:
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(n_components=len(HMM_MEANS), covariance_type="diag")
    model.startprob_, model.transmat_ = HMM_START, HMM_TRANSITIONS
    model.means_, model.covars_ = HMM_MEANS[:, None], np.ones((len(HMM_MEANS), 1))
    path = model.predict(size.reshape(-1, 1), lengths=[size.shape[1]] * len(size))
    return np.asarray(path, dtype=np.intp).reshape(size.shape)


def discretise(residuals: Floats, method: Discretiser) -> States:
    """The state of each sample, from NORMAL to ANOMALOUS."""
    size = hold_across_gaps(np.abs(residuals))
    levels: Floats | Indices
    if method == "graded":
        levels = _graded(size)
    elif method == "thresholds":
        levels = np.digitize(size, [_WARNING_AT, _ANOMALOUS_AT])
    else:
        decode = _viterbi if method == "hmm" else _viterbi_with_hmmlearn
        levels = decode(np.minimum(size, _HMM_CEILING))
    return np.asarray(np.rint(levels * UNIT), dtype=np.uint8)
