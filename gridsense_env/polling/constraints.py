"""What limits the polls beyond the budget: capacity, outages, delay, a quota and a switch cost.

`rules.py` applies them round by round. The functions here do the same sums for a whole episode.
"""

from typing import NamedTuple

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.polling.problem import Problem

CONCENTRATOR, DOWN_FROM, DOWN_UNTIL = range(3)  # columns of an outage
_OUTAGE_SECONDS = (3600, 3 * 3600)


class Constraints(NamedTuple):
    """Of a batch of envs, in the form that the compiled rules take."""

    concentrators: Ints  # (meters,)
    capacity: int
    delay: int
    quota: int  # 0 if there is none
    switch_cost: float
    outages: Ints  # (envs, outages, 3)
    carried: Ints  # (concentrators,) polls so far in the round being played
    late_meters: Ints  # (envs, delay, budget): a ring of the answers that are under way
    late_truths: Floats


def constraints_of(problem: Problem, envs: int, outages: int) -> Constraints | None:
    """None if there are none, so that the compiler leaves their code out."""
    if not (problem.capacity or outages or problem.delay or problem.quota or problem.switch_cost):
        return None
    under_way = (envs, min(problem.delay, problem.horizon), problem.budget)
    return Constraints(
        concentrators=problem.concentrators.copy(),
        capacity=min(problem.capacity or problem.budget, problem.budget),
        delay=problem.delay,
        quota=problem.quota or 0,
        switch_cost=float(problem.switch_cost),
        outages=np.zeros((envs, outages, 3), np.int64),
        carried=np.zeros(problem.n_concentrators, np.int64),
        late_meters=np.zeros(under_way, np.int64),
        late_truths=np.zeros(under_way),
    )


def draw_outages(problem: Problem, count: int, seeds: EpisodeSeeds) -> Ints:
    """Each lasts one to three hours, and at least a round. It ends within the episode."""
    rng = seeds.generator("outages")
    concentrators = rng.integers(problem.n_concentrators, size=count)
    seconds = rng.uniform(*_OUTAGE_SECONDS, count)
    rounds = np.round(seconds / problem.round_seconds).clip(1, problem.horizon).astype(np.int64)
    starts = rng.integers(problem.horizon - rounds + 1)
    return np.column_stack([concentrators, starts, starts + rounds])


def sent(problem: Problem, actions: Ints) -> Bools:
    """Which slots along the last axis hold a poll: those with a meter, and not a repeated one."""
    return np.asarray((_equals_before(actions) == 0) & (actions < problem.n_meters))


def over_capacity(problem: Problem, actions: Ints) -> Bools:
    """Which polls along the last axis find their concentrator full."""
    if problem.capacity is None:
        return np.zeros(actions.shape, np.bool_)
    polls = sent(problem, actions)
    concentrators = np.where(polls, problem.concentrators.take(actions, mode="clip"), -1)
    return polls & (_equals_before(concentrators) >= problem.capacity)


def switch_costs(problem: Problem, actions: Ints) -> Floats:
    """What each round of an episode's actions pays for the meters that are new in it."""
    costs = np.zeros(len(actions))
    if problem.switch_cost:
        new = sent(problem, np.hstack([actions[:-1], actions[1:]]))[:, actions.shape[1] :]
        costs[1:] = problem.switch_cost * new.sum(axis=1)
    return costs


def _equals_before(values: Ints) -> Ints:
    """For each value, how many before it along the last axis are equal to it."""
    order, places = np.argsort(values, kind="stable"), np.arange(values.shape[-1])
    starts_run = np.diff(np.take_along_axis(values, order, -1), prepend=-2) != 0
    counts = np.empty(values.shape, np.int64)
    np.put_along_axis(counts, order, places - np.maximum.accumulate(places * starts_run, -1), -1)
    return counts
