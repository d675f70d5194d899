"""The prior alone."""

import numpy as np

from gridsense_agents.base import BuiltIn
from gridsense_agents.selector import top
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints, Observation


class Farthest(BuiltIn):
    """Always polls the meters that are electrically farthest from the source."""

    knows = "feeder"

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        distance = problem.require_feeder().resistance
        self.order = np.argsort(np.argsort(distance)).astype(np.float64)  # with no ties
        self.polls = top(distance / (distance.max() or 1), problem.budget, self.rng)

    def act(self, observation: Observation) -> Ints:
        return self.selector.prefer(observation, self.polls.copy(), self.order)
