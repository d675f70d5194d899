"""The per-meter network's layers. A row is a unit, and a column a meter."""

import numpy as np

from gridsense_agents.products import multiply
from gridsense_agents.rl.features.kernels import Features
from gridsense_env.core.compiled import kernel

Layers = tuple[tuple[Features, Features], ...]  # weights as (inputs, outputs), and biases

BLOCK = 192  # meters that go through all layers together, while they are in the cache


@kernel
def score(layers: Layers, columns: Features, offered: int) -> Features:
    """From (envs, features, meters) to (envs, meters), with −∞ where feature `offered` is 0."""
    envs, _, n = columns.shape
    scores, units = np.empty((envs, n), np.float32), _room(layers)
    for env in range(envs):
        for first in range(0, n, BLOCK):
            block = columns[env, :, first : first + BLOCK]
            count = block.shape[1]
            last = _forward(layers, block, units[:, :, :count])
            for i in range(count):
                scores[env, first + i] = last[i] if block[offered, i] > 0 else -np.inf
    return scores


@kernel
def _forward(layers: Layers, inputs: Features, units: Features) -> Features:
    for at, (weights, biases) in enumerate(layers):
        outputs = units[at, : len(biases)]
        multiply(weights, inputs, biases, 0.0 if at + 1 < len(layers) else -np.inf, outputs)
        inputs = outputs
    return inputs[0, :]


@kernel
def _room(layers: Layers) -> Features:
    widest = 1
    for _, biases in layers:
        widest = max(widest, len(biases))
    return np.empty((len(layers), widest, BLOCK), np.float32)
