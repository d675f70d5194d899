"""A round of the risky streets: what a planner would do to find each one that has a problem."""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import Learner, TuningGrid, as_batch
from gridsense_agents.estimation.search import Search, past_risks
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import whole_number
from gridsense_env.polling.discovery import best_of_each_zone


class Patrol(Learner):
    """Visits the riskiest zones not yet found in turn, at the worst meter in their history.

    `k` is by default three times the budget, and is never taken below the budget.
    """

    knows = "history"
    made_for = "discovery"  # under another objective, reports set it apart
    tuning_grid: ClassVar[TuningGrid] = {
        "k": (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64)
    }

    def __init__(self, problem: Problem, seed: int | None = None, *, k: int | None = None) -> None:
        super().__init__(problem, seed)
        self.k = 3 * problem.budget if k is None else whole_number("k", k, 1)
        self.risks = past_risks(problem).mean(axis=0)
        self.search = Search(problem)
        self.waited = np.zeros(problem.n_meters, np.int64)  # rounds since each was polled

    def act(self, observation: Observation) -> Ints:
        problem, found = self.problem, self.search.found[0]
        stops = max(min(self.k, int((~found).sum())), problem.budget)
        route = best_of_each_zone(problem, self.risks, found, stops, self.silence.bias)
        turns = self.waited[route] + self.silence.bias[route]
        return route[np.argsort(-turns, kind="stable")[: problem.budget]]

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.search.update(*as_batch(readings)[1:])
        self.waited += 1
        self.waited[readings["indices"]] = 0

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.search.hear(*as_batch(readings)[1:])
