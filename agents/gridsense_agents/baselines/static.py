"""Fixed placement: what a planner would install."""

import numpy as np

from gridsense_agents.base import BuiltIn, once_a_problem
from gridsense_agents.estimation.past.gaps import past_voltages
from gridsense_agents.estimation.search import past_risks
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.polling.hindsight import greedy_set
from gridsense_env.polling.objective import objective_named


class Static(BuiltIn):
    """Always polls the best fixed set on the history, chosen greedily.

    Under discovery, that is the set that finds most of the history's violated zones.
    `episodes` is the length of history that it asks for.
    """

    knows = "history"

    def __init__(self, problem: Problem, seed: int | None = None, *, episodes: int = 20) -> None:
        super().__init__(problem, seed)
        self.polls = _planned_set(problem, episodes)

    def act(self, observation: Observation) -> Ints:
        return self.polls.copy()


@once_a_problem
def _planned_set(problem: Problem, episodes: int) -> Ints:
    if objective_named(problem.objective).counts_zones:
        return _greedy_cover(past_risks(problem, episodes), problem.zones, problem.budget)
    worth = objective_named(problem.objective).worth(problem, past_voltages(problem, episodes))
    return greedy_set(worth.reshape(-1, problem.n_meters), problem.budget)


def _greedy_cover(risks: Floats, zones: Ints, budget: int) -> Ints:
    """Add, `budget` times, the meter that most raises each zone's largest risk in each episode."""
    left, chosen = risks.copy(), np.empty(budget, np.int64)
    gains = left.sum(axis=0)
    tie_break = 1e-9 * gains
    for slot in range(budget):
        chosen[slot] = meter = (gains + tie_break).argmax()
        near = zones == zones[meter]
        left[:, near] = np.maximum(left[:, near] - left[:, [meter]], 0)
        gains[near], tie_break[meter] = left[:, near].sum(axis=0), -np.inf
    return chosen
