"""ExtremeSpectralSampler of Talkington et al. (2024).

U_i = |predicted v_i − reference_i| + c ‖w_i‖ in V⁻¹;    poll the b largest.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.bandits.exploration import Exploration
from gridsense_agents.base import Learner, TuningGrid
from gridsense_agents.estimation.tree_posterior import TreeRegression
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation


class SpectralUCB(Learner):
    """The paper's sampler: polls the meters that might be worst, and takes neighbours as alike.

    `exploration` is c in units of σ, or "theory" for the confidence radius at level `delta`.
    `smoothing` multiplies the default β, and `ridge` is λ in units of g = (σ / s₀)².
    """

    knows = "feeder"
    tuning_grid: ClassVar[TuningGrid] = {
        "exploration": (1.0, 0.03, 0.25, 4.0),
        "smoothing": (1.0, 0.03, 30.0, 1000.0),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        exploration: float | str = 2.0,
        smoothing: float = 1.0,
        ridge: float = 0.0,
        delta: float = 0.05,
    ) -> None:
        super().__init__(problem, seed)
        self.regression = TreeRegression(problem, smoothing, ridge)
        self.exploration = Exploration(problem, exploration, delta)

    def predict(self) -> tuple[Floats, Floats]:
        """Each meter's predicted voltage in pu, and its width ‖w_i‖ in V⁻¹."""
        posterior = self.regression.posterior()
        return posterior.voltages(), posterior.widths()

    def act(self, observation: Observation) -> Ints:
        voltages, widths = self.predict()
        index = self.problem.deviations(voltages) + self._weight() * widths
        return self.selector.top(observation, index)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.regression.add(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.regression.add(readings)

    def _weight(self) -> float:
        if self.exploration.fixed is not None:
            return self.exploration.fixed
        fit, largest = self.regression, self.problem.injections.magnitude
        rise = fit.model.tree.voltage_rise(largest)
        norm_bound = float(np.sqrt(fit.beta * largest @ rise + fit.ridge * rise @ rise))
        log_det_ratio = fit.posterior().log_det() - fit.posterior(0 * fit.counts).log_det()
        return self.exploration.radius(log_det_ratio, norm_bound)
