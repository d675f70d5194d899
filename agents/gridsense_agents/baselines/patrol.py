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

    `k` is by default three times the budget, and is never taken below the budget. With
    `revisit`, every meter is polled at least once in so many rounds.
    """

    knows = "history"
    made_for = "discovery"  # under another objective, reports set it apart
    tuning_grid: ClassVar[TuningGrid] = {
        "k": (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64)
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        k: int | None = None,
        revisit: int | None = None,
    ) -> None:
        super().__init__(problem, seed, revisit=revisit)
        self.k = 3 * problem.budget if k is None else whole_number("k", k, 1)
        self.risks = past_risks(problem).mean(axis=0)
        self.search = Search(problem)
        self.waited = np.zeros(problem.n_meters, np.int64)  # rounds since each was polled

    def act(self, observation: Observation) -> Ints:
        problem, found = self.problem, self.search.found[0]
        stops = max(min(self.k, int((~found).sum())), problem.budget)
        route = best_of_each_zone(problem, self.risks, found, stops, self.selector.silence.bias)
        scores = self.risks - 2 - found[problem.zones]  # for where the route is not allowed
        scores[route] = self.waited[route] - np.arange(stops) / stops
        picks = self.selector.start(observation)
        while picks.open:
            picks.take(scores)
        self.waited += 1
        self.waited[picks.polls] = 0
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.search.update(*as_batch(readings)[1:])

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.search.hear(*as_batch(readings)[1:])
