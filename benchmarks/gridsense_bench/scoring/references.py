"""Two ways to poll that see true voltages. They show the headroom, and are not ranked."""

from collections import deque
from itertools import chain

import numpy as np

from gridsense_bench.scoring.metrics import Hindsight
from gridsense_bench.scoring.truth import Truth
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.constraints import constraints_of
from gridsense_env.polling.discovery import best_within_capacity
from gridsense_env.polling.objective import Polls, objective_named, within_quota
from gridsense_env.polling.problem import Problem, Readings
from gridsense_env.polling.zones import FoundZones
from gridsense_env.world import World


def find_hindsight(problem: Problem, truth: Truth) -> Hindsight | None:
    """The polls of the best fixed set, which like the clairvoyant suffers no dropout or outage.

    If the quota does not pay for all of them, it makes those that earn most.
    """
    if truth.voltages is None:
        return None
    objective = objective_named(problem.objective)
    meters, exact = objective.best_fixed(problem, truth.voltages, truth.violations.first)
    actions = np.tile(_as_action(problem, meters), (problem.horizon, 1))
    polls = Polls(actions, truth.voltages.take(actions[0], axis=1, mode="clip"))
    polls.voltages[:, len(meters) :] = np.nan
    if problem.quota is not None and problem.quota < problem.horizon * len(meters):
        credits = objective.credits(problem, polls)
        made = within_quota(problem, credits) & (credits > 0)
        actions[~made], polls.voltages[~made] = problem.n_meters, np.nan
        exact &= bool(made.sum() == (credits > 0).sum()) and not problem.switch_cost
    return Hindsight(polls, exact)


class OneRoundLate:
    """Sees every true voltage of the round before, and polls the best meter of the best zones.

    Best is by the objective's worth, and zones that it has been paid for are passed over. A delay
    holds up what it sees, as it does answers. It leaves a meter only for one that was better by the
    switch cost. Of a quota it spends an even share at most, on meters that were worth something.
    """

    def __init__(self, env: SensorSamplingEnv) -> None:
        self._env, self._problem = env, env.problem
        self._objective = objective_named(env.problem.objective)
        self._found = FoundZones(env.problem)
        self._worth = np.zeros(env.problem.n_meters)
        self._under_way: deque[tuple[Floats, Polls]] = deque()
        self._polled, self._rounds, self._spent = np.empty(0, np.int64), 0, 0

    def act(self, observation: Observation) -> Ints:
        problem, worth, found = self._problem, self._worth, self._found.marks[0]
        if problem.switch_cost:
            worth = worth.copy()
            worth[self._polled] += problem.switch_cost
        meters = best_within_capacity(problem, worth, found)
        self._rounds += 1
        if problem.quota is not None:
            allowed = problem.quota * self._rounds // problem.horizon - self._spent
            meters = meters[(self._worth[meters] > 0) & ~found[problem.zones[meters]]][:allowed]
        self._polled, self._spent = meters, self._spent + len(meters)
        return _as_action(problem, meters)

    def update(self, readings: Readings) -> None:
        problem, polls = self._problem, self._env.last_polls
        if problem.delay:  # the next step overwrites them
            polls = Polls(polls.actions.copy(), polls.voltages.copy())
        self._under_way.append((self._env.true_voltages, polls))
        if len(self._under_way) > problem.delay:
            voltages, polls = self._under_way.popleft()
            self._worth = self._objective.worth(problem, voltages)
            if self._objective.counts_zones:
                self._found.mark(polls.actions, polls.voltages)


def late_polls_at_once(world: World, truth: Truth) -> Polls | None:
    """The polls of `OneRoundLate`, without playing the rounds. None if an answer could matter."""
    problem, voltages = world.problem, truth.voltages
    objective = objective_named(problem.objective)
    is_limited = constraints_of(problem, 1, world.scenario.outages) is not None
    if voltages is None or objective.counts_zones or problem.dropout or is_limited:
        return None
    worths = (objective.worth(problem, row) for row in voltages[:-1])  # each stays in the cache
    seen = chain([np.zeros(problem.n_meters)], worths)
    none = np.zeros(problem.n_zones, np.bool_)
    actions = np.array([best_within_capacity(problem, worth, none) for worth in seen])
    return Polls(actions, np.take_along_axis(voltages, actions, axis=1))


def _as_action(problem: Problem, meters: Ints) -> Ints:
    """Spare slots hold no poll: index n under a quota, and otherwise a repeated one."""
    if len(meters) == problem.budget:
        return meters
    spare = meters[0] if problem.quota is None else problem.n_meters
    return np.append(meters, np.full(problem.budget - len(meters), spare))
