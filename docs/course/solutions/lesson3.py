"""Solutions to lesson 3."""

import numpy as np
from lab import Array


def build_laplacian(parents: Array, resistances: Array) -> Array:
    matrix = np.zeros((len(parents), len(parents)))
    for bus, parent in enumerate(parents):
        weight = 1 / resistances[bus]
        matrix[bus, bus] += weight
        if parent != -1:
            matrix[parent, parent] += weight
            matrix[bus, parent] -= weight
            matrix[parent, bus] -= weight
    return matrix


def keep_modes(basis: Array, signal: Array, count: int) -> Array:
    modes = basis[:, :count]
    rebuilt: Array = modes @ (modes.T @ signal)
    return rebuilt


def spectral_estimate(L: Array, counts: Array, sums: Array, beta: float) -> tuple[Array, Array]:
    P = np.linalg.inv(beta * L + np.diag(counts))
    return P @ sums, np.sqrt(np.diag(P))
