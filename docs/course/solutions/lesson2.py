"""Solutions to lesson 2. `Greedy` is the lesson's own."""

import numpy as np
from lab import Array

from gridsense_env import Problem, Readings


class Greedy:
    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        self.problem = problem
        self.chance = np.random.default_rng(seed)
        self.counts = np.zeros(problem.n_meters)
        self.sums = np.zeros(problem.n_meters)

    def means(self) -> Array:
        return self.sums / np.maximum(self.counts, 1)

    def act(self, observation: Array) -> list[int]:
        return [int(self.means().argmax())]

    def update(self, readings: Readings) -> None:
        answered = readings["answered"]
        meters = readings["indices"][answered]
        self.counts[meters] += 1
        self.sums[meters] += np.abs(readings["voltages"][answered] - 1)


class EpsilonGreedy(Greedy):
    def __init__(self, problem: Problem, seed: int | None = None, epsilon: float = 0.1) -> None:
        super().__init__(problem, seed)
        self.epsilon = epsilon

    def act(self, observation: Array) -> list[int]:
        if self.chance.random() < self.epsilon:
            return [int(self.chance.integers(self.problem.n_meters))]
        return super().act(observation)


class UCB(Greedy):
    def __init__(self, problem: Problem, seed: int | None = None, c: float = 0.01) -> None:
        super().__init__(problem, seed)
        self.c = c

    def act(self, observation: Array) -> list[int]:
        if self.counts.min() == 0:
            return [int(self.counts.argmin())]
        bonus = self.c * np.sqrt(np.log(self.counts.sum()) / self.counts)
        return [int((self.means() + bonus).argmax())]
