"""Exp3.M (Uchiya, Nakamura and Kudo, 2010): exponential weights with b plays a round.

    p_i = b ((1 − γ) w_i / Σw + γ / n),    w_i ← w_i exp(b γ gain_i / (n p_i)).

Weights that would give p_i > 1 are capped for the round, and do not grow in it.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import Learner, TuningGrid, answers
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import number


class Exp3M(Learner):
    """Polls at random, favouring meters that paid before, and assumes nothing about voltages.

    A meter's gain is |reading − reference| / `full_gain` (pu), at most 1. `gamma` is the share of
    uniform exploration; by default, the one that minimises the regret bound for the horizon.
    """

    tuning_grid: ClassVar[TuningGrid] = {
        "gamma": (0.1, 0.3, 0.6, 0.9),
        "full_gain": (0.05, 0.1, 0.015, 0.004),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        gamma: float | None = None,
        full_gain: float = 0.05,
    ) -> None:
        super().__init__(problem, seed)
        n, b = problem.n_meters, problem.budget
        if gamma is None:
            gamma = min(1.0, np.sqrt(n * np.log(n / b) / ((np.e - 1) * b * problem.horizon)))
        self.gamma = number("gamma", gamma, 0, 1)
        self.full_gain = number("full_gain", full_gain, 0, above=True)
        self.log_weights = np.zeros(n)
        self.chances = self._chances()

    def act(self, observation: Observation) -> Ints:
        # Systematic sampling draws b different meters, each with exactly its chance.
        order = self.rng.permutation(self.problem.n_meters)
        marks = self.rng.random() + np.arange(self.problem.budget)
        drawn = order[np.searchsorted(np.cumsum(self.chances[order])[:-1], marks, side="right")]
        return self.selector.prefer(observation, drawn)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        meters, voltages = answers(readings)
        gains = np.minimum(self.problem.deviations(voltages, meters) / self.full_gain, 1)
        rate, chances = self.gamma * self.problem.budget / len(self.chances), self.chances[meters]
        growing = (chances > 0) & (chances < 1)
        self.log_weights[meters[growing]] += rate * gains[growing] / chances[growing]
        self.chances = self._chances()

    def _chances(self) -> Floats:
        """Silent meters get none of the uniform share either, as long as the others are enough."""
        bias = self.selector.silence.bias
        b, log_weights = self.problem.budget, self.log_weights + bias
        free = bias >= 0
        free |= free.sum() < b
        n = free.sum()
        floor, chances = self.gamma * b / n, free.astype(np.float64)
        while free.any():
            weights = np.exp(log_weights[free] - log_weights[free].max())
            to_share = b - (n - len(weights)) - floor * len(weights)
            chances[free] = np.minimum(floor + to_share * weights / weights.sum(), 1)
            if chances[free].max() < 1:
                break
            free &= chances < 1
        return chances
