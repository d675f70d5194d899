"""Top-k inverse gap weighting (Sen et al., 2021), with the paper's estimate as its regression.

The best b − r predicted deviations are polled outright. Each of the other r polls is drawn among
the A meters that are left, with

    p_i = 1 / (A + γ (best prediction − prediction_i)),

and the rest of the probability on the best. γ grows as √(A t).
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import Learner, TuningGrid
from gridsense_agents.estimation.scales import scales_of
from gridsense_agents.estimation.tree_posterior import TreeRegression
from gridsense_agents.selector import top
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import number, whole_number


class InverseGapWeighting(Learner):
    """Polls its best predictions, and tries other meters the less, the further they trail.

    γ is `greed` × √(A t) / σ, and r is `exploring_polls`. `smoothing` multiplies the default β.
    """

    knows = "feeder"
    tuning_grid: ClassVar[TuningGrid] = {
        "greed": (1.0, 0.015, 0.12, 16.0),
        "smoothing": (1.0, 0.001, 0.01, 0.1),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        greed: float = 1.0,
        exploring_polls: int = 1,
        smoothing: float = 1.0,
    ) -> None:
        super().__init__(problem, seed)
        self.regression = TreeRegression(problem, smoothing)
        self.greed = number("greed", greed, 0) / scales_of(problem).sigma
        self.exploring = min(whole_number("exploring_polls", exploring_polls, 1), problem.budget)
        self.rounds = 0

    def act(self, observation: Observation) -> Ints:
        predicted = self.problem.deviations(self.regression.posterior().voltages())
        predicted += self.selector.silence.bias
        polled = np.zeros(len(predicted), np.bool_)
        if greedy := self.problem.budget - self.exploring:
            polled[top(predicted, greedy, self.rng)] = True
        for _ in range(self.exploring):
            left = np.flatnonzero(~polled)
            gaps = predicted[left].max() - predicted[left]
            chances = 1 / (len(left) + self.greed * np.sqrt(len(left) * self.rounds) * gaps)
            chances[top(-gaps, 1, self.rng)] += 1 - chances.sum()
            polled[self.rng.choice(left, p=chances)] = True
        return self.selector.prefer(observation, np.flatnonzero(polled), predicted)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.regression.add(readings)
        self.rounds += 1

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.regression.add(readings)
