"""The best fixed set of meters for an episode, chosen after seeing all of it."""

import math

import numpy as np

from gridsense_agents.static import greedy_set
from gridsense_env.arrays import Floats, Ints

MOST_EXACT_SETS = 50_000
_ROUNDING = 1e-12  # a smaller gain is noise, and chasing it could swap for ever


def best_fixed_set(deviations: Floats, budget: int) -> tuple[Ints, bool]:
    """The set S that maximises Σ_t max over S of `deviations` (rounds, n), and if it is exact."""
    n_meters = deviations.shape[1]
    exact = math.comb(n_meters, budget) <= MOST_EXACT_SETS
    ever_worst = np.unique(deviations.argmax(axis=1))
    if len(ever_worst) <= budget:
        spare = np.setdiff1d(np.arange(n_meters), ever_worst)[: budget - len(ever_worst)]
        return np.union1d(ever_worst, spare).astype(np.int64), exact
    by_meter = np.ascontiguousarray(deviations.T)
    chosen = _swap(by_meter, [int(meter) for meter in greedy_set(deviations, budget)])
    if exact:
        chosen = _branch_and_bound(by_meter, chosen)
    return np.sort(np.array(chosen, dtype=np.int64)), exact


def _swap(by_meter: Floats, chosen: list[int]) -> list[int]:
    """Replace one meter at a time for as long as that helps."""
    scratch = np.empty_like(by_meter)
    slot, settled = 0, 1  # greedy's last pick is already the best given the others
    while settled < len(chosen):
        others = chosen[:slot] + chosen[slot + 1 :]
        totals = np.maximum(by_meter, by_meter[others].max(axis=0), out=scratch).sum(axis=1)
        settled += 1
        if totals.max() > totals[chosen[slot]] + _ROUNDING:
            chosen[slot], settled = int(totals.argmax()), 1
        slot = (slot + 1) % len(chosen)
    return chosen


def _branch_and_bound(by_meter: Floats, best_set: list[int]) -> list[int]:
    """Search every set, except those that submodularity shows cannot beat `best_set`."""
    budget, best = len(best_set), by_meter[best_set].max(axis=0).sum()
    branches: list[tuple[list[int], Ints]] = [([], np.arange(len(by_meter)))]
    while branches:
        chosen, candidates = branches.pop()
        missing = budget - len(chosen)
        covered = by_meter[chosen].max(axis=0, initial=0.0)
        total = covered.sum()
        gains = np.maximum(by_meter[candidates], covered).sum(axis=1) - total
        order = np.argsort(-gains, kind="stable")
        candidates, gains = candidates[order], gains[order]
        for first in range(len(candidates) - missing + 1):
            # Together, meters gain no more than the sum of what each gains alone.
            if total + gains[first : first + missing].sum() <= best + _ROUNDING:
                break
            extended = [*chosen, int(candidates[first])]
            if missing == 1:
                best_set, best = extended, total + gains[first]
            else:
                branches.append((extended, candidates[first + 1 :]))
    return best_set
