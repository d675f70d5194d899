"""Thompson sampling from SpectralUCB's posterior.

Draw ṽ ~ N(predicted v, c² P);    poll the b largest |ṽ_i − reference_i|.
"""

from typing import ClassVar

from gridsense_agents.base import Learner, TuningGrid
from gridsense_agents.estimation.scales import scales_of
from gridsense_agents.estimation.tree_posterior import TreeRegression
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import number


class SpectralTS(Learner):
    """Thompson sampling on voltages that are smooth along the feeder.

    `exploration` is c in units of σ, and `smoothing` multiplies the default β.
    """

    knows = "feeder"
    tuning_grid: ClassVar[TuningGrid] = {
        "exploration": (0.3, 0.03, 0.1, 2.0),
        "smoothing": (1.0, 0.03, 10.0, 300.0),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        exploration: float = 1.0,
        smoothing: float = 1.0,
    ) -> None:
        super().__init__(problem, seed)
        self.regression = TreeRegression(problem, smoothing)
        self.weight = number("exploration", exploration, 0) * scales_of(problem).sigma

    def act(self, observation: Observation) -> Ints:
        posterior = self.regression.posterior()
        drawn = posterior.voltages() + self.weight * posterior.fluctuation(self.rng)
        return self.selector.top(observation, self.problem.deviations(drawn))

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.regression.add(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.regression.add(readings)
