"""LinUCB: the paper's sampler with V₀ = λI in place of βΛ.

Its features are the rows of an orthogonal matrix, so it is exactly UCB on independent arms:

    U_i = |v•_i + s_i / (λ + n_i) − reference_i| + c / √(λ + n_i);    poll the b largest.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.bandits.exploration import Exploration
from gridsense_agents.base import Learner, TuningGrid, answers
from gridsense_agents.estimation.scales import scales_of
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import number


class LinUCB(Learner):
    """Polls the meters that might be worst, and learns about each one separately.

    `exploration` and `delta` are as in `SpectralUCB`. `ridge` is λ in units of g = (σ / s₀)².
    """

    knows = "feeder"
    tuning_grid: ClassVar[TuningGrid] = {
        "exploration": (1.0, 0.015, 0.12, 4.0),
        "ridge": (1.0, 0.03, 30.0, 1000.0),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        exploration: float | str = 2.0,
        ridge: float = 1.0,
        delta: float = 0.05,
    ) -> None:
        super().__init__(problem, seed)
        self.scales = scales_of(problem)
        self.ridge = number("ridge", ridge, 0, above=True) * self.scales.noise_ratio
        self.exploration = Exploration(problem, exploration, delta)
        self.counts, self.sums = np.zeros(problem.n_meters), np.zeros(problem.n_meters)

    def predict(self) -> tuple[Floats, Floats]:
        """Each meter's predicted voltage in pu, and its width."""
        precision = self.ridge + self.counts
        return self.scales.no_load + self.sums / precision, 1 / np.sqrt(precision)

    def act(self, observation: Observation) -> Ints:
        voltages, widths = self.predict()
        index = self.problem.deviations(voltages) + self._weight() * widths
        return self.selector.top(observation, index)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self._add(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self._add(readings)

    def _add(self, readings: Readings) -> None:
        meters, voltages = answers(readings)
        self.counts[meters] += 1
        self.sums[meters] += voltages - self.scales.no_load[meters]

    def _weight(self) -> float:
        if self.exploration.fixed is not None:
            return self.exploration.fixed
        norm_bound = self.scales.swing * np.sqrt(self.ridge * self.problem.n_meters)
        return self.exploration.radius(np.log1p(self.counts / self.ridge).sum(), norm_bound)
