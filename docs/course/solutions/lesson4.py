"""Solutions to lesson 4."""

import numpy as np
from lab import Array


def greedy_set(deviations: Array, budget: int) -> list[int]:
    chosen: list[int] = []
    seen = np.zeros(len(deviations))
    for _ in range(budget):
        totals = np.maximum(deviations, seen[:, None]).sum(axis=0)
        totals[chosen] = -np.inf
        chosen.append(int(totals.argmax()))
        seen = np.maximum(seen, deviations[:, chosen[-1]])
    return chosen


def tail_frequency(voltages: Array, epsilon: float) -> float:
    strays = np.abs(voltages - voltages.mean(axis=0))
    return float(np.mean(strays.max(axis=1) > epsilon))


def discounted_means(values: Array, discount: float) -> Array:
    total, count, means = 0.0, 0.0, []
    for value in values:
        total = discount * total + value
        count = discount * count + 1
        means.append(total / count)
    return np.array(means)
