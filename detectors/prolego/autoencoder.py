"""The paper's detector: three convolutions and three transposed ones, with dropout."""

import jax
import jax.numpy as jnp
import numpy as np

from detectors.arrays import Singles
from detectors.progress import Progress
from detectors.prolego.layers import (
    BATCH,
    KERNEL,
    Batch,
    Weights,
    convolve,
    convolve_transposed,
    descend,
    initial_weights,
)

_FILTERS = 8
_DROPOUT = 0.1
_ROUNDS = 6
# Windows reconstructed at once. Always as many, so that one compilation serves.
_CHUNK = 512


def _reconstruct(weights: Weights, windows: jax.Array, kept: jax.Array) -> jax.Array:
    """`kept` is the dropout mask of the first layer of each half."""
    hidden = jax.nn.relu(convolve(weights[0], windows[:, :, None], 2)) * kept[:, :1]
    hidden = jax.nn.relu(convolve(weights[1], hidden, 2))
    # A bounded code: with ReLU alone, a network that can copy small values copies large ones too.
    hidden = jnp.tanh(convolve(weights[2], hidden, 2))
    hidden = jax.nn.relu(convolve_transposed(weights[3], hidden)) * kept[:, 1:]
    hidden = jax.nn.relu(convolve_transposed(weights[4], hidden))
    return convolve_transposed(weights[5], hidden)[:, :, 0]


def _loss(weights: Weights, windows: jax.Array, kept: jax.Array) -> jax.Array:
    return jnp.mean((_reconstruct(weights, windows, kept) - windows) ** 2)


def fit_autoencoder(windows: Singles, progress: Progress) -> Weights:
    """Learns normal `windows`, whose length is a multiple of eight."""
    random = np.random.default_rng(0)

    def draw() -> Batch:
        kept = (random.random((BATCH, 2, _FILTERS)) >= _DROPOUT) / (1 - _DROPOUT)
        return windows[random.integers(len(windows), size=BATCH)], kept.astype(np.float32)

    inner = (KERNEL * _FILTERS, _FILTERS)
    weights = initial_weights(random, [(KERNEL, _FILTERS), *[inner] * 4, (KERNEL * _FILTERS, 1)])
    return descend(_loss, weights, draw, [draw(), draw()], _ROUNDS, progress)


def reconstruct(weights: Weights, windows: Singles) -> Singles:
    kept = np.ones((_CHUNK, 2, _FILTERS), dtype=np.float32)
    padded = np.pad(windows, ((0, -len(windows) % _CHUNK), (0, 0)))
    chunks = padded.reshape(-1, _CHUNK, windows.shape[1])
    return np.concatenate([jax.jit(_reconstruct)(weights, chunk, kept) for chunk in chunks])[: len(windows)]
