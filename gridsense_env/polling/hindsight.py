"""The best fixed set of meters for an episode, chosen after seeing all of it."""

import math

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.polling.constraints import over_capacity
from gridsense_env.polling.problem import Problem

MOST_EXACT_SETS = 50_000
_ROUNDING = 1e-11  # a smaller share is noise, and chasing it could swap for ever


def best_fixed_set(problem: Problem, worth: Floats) -> tuple[Ints, bool]:
    """The set S that maximises Σ_t max over S of `worth` (rounds, n), and whether it is exact.

    It holds `budget` meters, or as many as the concentrators can carry.
    """
    n_meters, budget = worth.shape[1], problem.budget
    exact = math.comb(n_meters, budget) <= MOST_EXACT_SETS
    # The few meters that were ever best give a start so good that the search over all is short.
    start = np.unique(worth.argmax(axis=1))
    is_whole = len(start) <= budget
    if not is_whole:
        likely = worth.take(start, axis=1)
        start = start[_swap(likely, greedy_set(likely, budget))]
    ranked = np.append(start, np.setdiff1d(np.arange(n_meters), start))
    fits = ~over_capacity(problem, ranked)
    chosen = ranked[fits][:budget]
    if not (is_whole and fits[: len(start)].all()):
        chosen = _swap(worth, chosen, problem)
        if exact:
            by_meter = np.ascontiguousarray(worth.T)
            chosen = np.array(_branch_and_bound(problem, by_meter, chosen.tolist()))
    return np.sort(chosen), exact


def greedy_set(worth: Floats, budget: int) -> Ints:
    """Add, `budget` times, the meter that most raises Σ_t max over the set of `worth[t]`.

    Once no meter raises it, the rest are those with the largest worth of their own.
    """
    totals, worst = worth.sum(axis=0), worth.max(axis=1)
    seen = np.zeros(len(worth))
    chosen: list[int] = []
    while len(chosen) < budget and (open_rounds := seen < worst).any():
        excess = worth[open_rounds]
        excess -= seen[open_rounds, None]
        chosen.append(int(np.maximum(excess, 0, out=excess).sum(axis=0).argmax()))
        seen = np.maximum(seen, worth[:, chosen[-1]])
    ranked = np.argsort(-totals, kind="stable")
    return np.array([*chosen, *ranked[~np.isin(ranked, chosen)]][:budget], dtype=np.int64)


def _has_room(problem: Problem, chosen: Ints | list[int]) -> Bools:
    """For each meter, whether its concentrator can carry one more poll than `chosen`."""
    carried = np.bincount(problem.concentrators[chosen], minlength=problem.n_concentrators)
    return (carried < (problem.capacity or math.inf))[problem.concentrators]


def _swap(worth: Floats, chosen: Ints, within: Problem | None = None) -> Ints:
    """Make the best exchange of one meter for another, for as long as one helps."""
    slots = np.arange(len(chosen))
    while True:
        held = np.column_stack([worth[:, chosen], np.zeros(len(worth))])
        second, first = np.sort(held, axis=1)[:, -2:].T.copy()
        gains, kept = np.zeros((len(chosen), worth.shape[1])), np.zeros(worth.shape[1])
        _add_exchanges(worth, held.argmax(axis=1), first, second, kept, gains)
        gains += kept
        gains -= gains[slots, chosen][:, None]
        if within is not None and within.capacity is not None:
            gains *= [_has_room(within, chosen[slots != slot]) for slot in slots]
        slot, meter = np.unravel_index(gains.argmax(), gains.shape)
        if gains[slot, meter] <= _ROUNDING * first.sum():
            return chosen
        chosen = np.where(slots == slot, meter, chosen)


@lean_kernel
def _add_exchanges(
    worth: Floats, leaders: Ints, first: Floats, second: Floats, kept: Floats, changes: Floats
) -> None:
    """Sum what the set earns with each meter added, and how that changes if a slot then leaves.

    In the rounds that the slot leads, the better of the meter and the runner-up takes over.
    """
    for now in range(len(worth)):
        row, change, best, runner_up = worth[now], changes[leaders[now]], first[now], second[now]
        for meter in range(len(row)):
            with_leader = max(row[meter], best)
            kept[meter] += with_leader
            change[meter] += max(row[meter], runner_up) - with_leader


def _branch_and_bound(problem: Problem, by_meter: Floats, best_set: list[int]) -> list[int]:
    """Search every set, except those that submodularity shows cannot beat `best_set`."""
    budget, best = len(best_set), by_meter[best_set].max(axis=0).sum()
    branches: list[tuple[list[int], Ints]] = [([], np.arange(len(by_meter)))]
    while branches:
        chosen, candidates = branches.pop()
        if problem.capacity is not None:
            candidates = candidates[_has_room(problem, chosen)[candidates]]
        missing = budget - len(chosen)
        covered = by_meter[chosen].max(axis=0, initial=0.0)
        total = covered.sum()
        gains = np.maximum(by_meter[candidates], covered).sum(axis=1) - total
        order = np.argsort(-gains, kind="stable")
        candidates, gains = candidates[order], gains[order]
        for first in range(len(candidates) - missing + 1):
            # Together, meters gain no more than the sum of what each gains alone.
            if total + gains[first : first + missing].sum() <= best * (1 + _ROUNDING):
                break
            extended = [*chosen, int(candidates[first])]
            if missing == 1:
                best_set, best = extended, total + gains[first]
            else:
                branches.append((extended, candidates[first + 1 :]))
    return best_set
