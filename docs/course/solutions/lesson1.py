"""Solutions to lesson 1."""

from itertools import combinations

import numpy as np
from lab import Array


def reward(voltages: Array, polled: Array) -> float:
    return float(np.abs(voltages[polled] - 1).max())


def regret(deviations: Array, polls: Array) -> float:
    earned = np.take_along_axis(deviations, polls, axis=1).max(axis=1)
    return float((deviations.max(axis=1) - earned).sum())


def hindsight_regret(deviations: Array, polls: Array) -> float:
    earned = np.take_along_axis(deviations, polls, axis=1).max(axis=1)
    sets = combinations(range(deviations.shape[1]), polls.shape[1])
    best = max(deviations[:, meters].max(axis=1).sum() for meters in sets)
    return float(best - earned.sum())


def pseudo_regret(means: Array, polls: Array) -> float:
    return float((means.max() - means[polls].max(axis=1)).sum())
