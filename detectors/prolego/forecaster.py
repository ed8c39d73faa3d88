"""The paper's forecaster: two convolutions, a max-pool and three dense layers, many steps to many."""

import jax
import jax.numpy as jnp
import numpy as np

from detectors.arrays import Indices, Singles
from detectors.progress import Progress, quietly
from detectors.prolego.export import export_forecaster
from detectors.prolego.layers import BATCH, KERNEL, Batch, Weights, convolve, dense, descend, initial_weights
from detectors.prolego.runtime import run_network

_FILTERS = 16
_HIDDEN = 48
_ROUNDS = 16
_VALIDATION_BATCHES = 4
# The latest windows only decide when to stop.
_VALIDATION_SHARE = 0.15
# In training, this share of the input signals is shifted by about this many deviations while the target
# stays. A forecaster that has not learnt to discount such a shift follows a leak, and its error hides it.
_SHIFTED_SHARE = 0.3
_SHIFT = 2.0
# Single-precision sums in another order differ by about 1e-6; a wrong graph differs by about 1.
_EXPORT_TOLERANCE = 1e-3


class ExportError(RuntimeError):
    """The ONNX graph does not compute what was trained."""


def forecast(weights: Weights, windows: jax.Array) -> jax.Array:
    """(batch, window, channels) to (batch, horizon × signals)."""
    hidden = jax.nn.relu(convolve(weights[1], jax.nn.relu(convolve(weights[0], windows))))
    hidden = jnp.maximum(hidden[:, ::2], hidden[:, 1::2]).reshape(len(hidden), -1)
    return dense(weights[4], jax.nn.relu(dense(weights[3], jax.nn.relu(dense(weights[2], hidden)))))


def _loss(weights: Weights, windows: jax.Array, targets: jax.Array) -> jax.Array:
    present = ~jnp.isnan(targets)
    return jnp.mean(jnp.where(present, forecast(weights, windows) - jnp.nan_to_num(targets), 0.0) ** 2)


def fit_forecaster(
    inputs: Singles,
    targets: Singles,
    starts: Indices,
    window: int,
    horizon: int,
    progress: Progress = quietly,
    shifted_share: float = _SHIFTED_SHARE,
) -> bytes:
    """Trains on the windows at `starts`, and returns the ONNX model once it has been checked.

    `inputs` is steps by channels, the signals first; `targets` is steps by signals, NaN where missing.
    """
    random = np.random.default_rng(0)
    channels, signals = inputs.shape[1], targets.shape[1]

    def draw(among: Indices) -> Batch:
        first = random.choice(among, BATCH)[:, None]
        windows = inputs[first + np.arange(window)]
        shape = (BATCH, 1, signals)
        shifts = random.normal(0, _SHIFT, shape) * (random.random(shape) < shifted_share)
        windows[:, :, :signals] += shifts.astype(np.float32)
        return windows, targets[first + window + np.arange(horizon)].reshape(BATCH, -1)

    earlier, later = np.split(starts, [int((1 - _VALIDATION_SHARE) * len(starts))])
    validation = [draw(later) for _ in range(_VALIDATION_BATCHES)]
    shapes = [
        (KERNEL * channels, _FILTERS),
        (KERNEL * _FILTERS, _FILTERS),
        (window // 2 * _FILTERS, _HIDDEN),
        (_HIDDEN, _HIDDEN),
        (_HIDDEN, horizon * signals),
    ]
    weights = descend(
        _loss, initial_weights(random, shapes), lambda: draw(earlier), validation, _ROUNDS, progress
    )
    network = export_forecaster(weights, window, channels)
    check_export(network, weights, validation[0][0])
    return network


def check_export(network: bytes, weights: Weights, windows: Singles) -> None:
    trained, exported = np.asarray(jax.jit(forecast)(weights, windows)), run_network(network, windows)
    if not np.allclose(exported, trained, rtol=_EXPORT_TOLERANCE, atol=_EXPORT_TOLERANCE):
        raise ExportError(f"the ONNX export is {np.abs(exported - trained).max():.2g} off the trained model")
