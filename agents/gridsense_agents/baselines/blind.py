"""Rules that are told nothing and learn nothing."""

import numpy as np

from gridsense_agents.base import BuiltIn
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints, Observation


class Random(BuiltIn):
    """Polls meters at random."""

    def act(self, observation: Observation) -> Ints:
        drawn = self.rng.choice(self.problem.n_meters, self.problem.budget, replace=False)
        return self.selector.prefer(observation, drawn)


class RoundRobin(BuiltIn):
    """Polls every meter in turn."""

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self.first = 0
        self.turns = np.arange(problem.n_meters, dtype=np.float64)  # each meter's place in line

    def act(self, observation: Observation) -> Ints:
        if self.selector.unconstrained:
            polls = (self.first + np.arange(self.problem.budget)) % self.problem.n_meters
            self.first = int(polls[-1]) + 1
            return polls
        picks = self.selector.start(observation)  # a meter that is passed over keeps its place
        while picks.open:
            picks.take(-self.turns)
            self.turns[picks.polls[-1]] = self.turns.max() + 1
        return picks.action()
