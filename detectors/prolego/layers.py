"""The JAX layers and the training loop that both networks use."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from detectors.arrays import Singles
from detectors.progress import Progress

Weights = list[tuple[Any, Any]]
"""A matrix and a bias for each layer, as NumPy or JAX arrays."""
Batch = tuple[Singles, ...]
Loss = Callable[..., jax.Array]

KERNEL = 3
BATCH = 64
_UPDATES_PER_ROUND = 50
# Rounds without a better validation loss after which training stops.
_PATIENCE = 3
_OPTIMISER = optax.flatten(optax.adam(3e-3))


def initial_weights(random: np.random.Generator, shapes: list[tuple[int, int]]) -> Weights:
    return [
        (random.normal(0, shape[0] ** -0.5, shape).astype(np.float32), np.zeros(shape[1], np.float32))
        for shape in shapes
    ]


def dense(layer: tuple[Any, Any], inputs: jax.Array) -> jax.Array:
    outputs: jax.Array = inputs @ layer[0] + layer[1]
    return outputs


def convolve(layer: tuple[Any, Any], inputs: jax.Array, stride: int = 1) -> jax.Array:
    """A zero-padded 1-D convolution of (batch, steps, channels), as one matrix product."""
    padded = jnp.pad(inputs, ((0, 0), (KERNEL // 2, KERNEL // 2), (0, 0)))
    taps = [padded[:, tap : tap + inputs.shape[1] : stride] for tap in range(KERNEL)]
    return dense(layer, jnp.concatenate(taps, axis=2))


def convolve_transposed(layer: tuple[Any, Any], inputs: jax.Array) -> jax.Array:
    """A transposed convolution of stride 2: zeros between the steps, then a convolution."""
    spread = jnp.stack((inputs, jnp.zeros_like(inputs)), axis=2)
    return convolve(layer, spread.reshape(len(inputs), -1, inputs.shape[2]))


@cache
def _compiled_update(loss: Loss) -> Callable[[Weights, Any, Batch], tuple[Weights, Any, jax.Array]]:
    def update(weights: Weights, state: Any, batch: Batch) -> tuple[Weights, Any, jax.Array]:
        value, gradient = jax.value_and_grad(loss)(weights, *batch)
        change, state = _OPTIMISER.update(gradient, state)
        return optax.apply_updates(weights, change), state, value

    return jax.jit(update)


def descend(
    loss: Loss,
    weights: Weights,
    draw: Callable[[], Batch],
    validation: list[Batch],
    rounds: int,
    progress: Progress,
) -> Weights:
    """Adam on batches from `draw`. Returns the weights of the round that validated best."""
    update = _compiled_update(loss)
    state = jax.jit(_OPTIMISER.init)(weights)
    best, best_loss, best_round = weights, np.inf, 0
    for done in range(1, rounds + 1):
        for _ in range(_UPDATES_PER_ROUND):
            weights, state, _ = update(weights, state, draw())
        # Discarding a few updates is cheaper than compiling the loss a second time.
        current = sum(float(update(weights, state, batch)[2]) for batch in validation)
        if current < best_loss:
            best, best_loss, best_round = weights, current, done
        progress(done / rounds)
        if done - best_round >= _PATIENCE:
            break
    return [(np.asarray(matrix), np.asarray(bias)) for matrix, bias in best]
