"""SpectralUCB for voltages that move.

Counts and sums shrink by `discount` in each round, so old readings fade and widths grow back.
The b polls are picked one by one, each narrowing the widths as its reading will. That lowers the
index of its neighbours, and sends the next poll to another lateral.
"""

from typing import ClassVar

from gridsense_agents.base import Learner, TuningGrid
from gridsense_agents.estimation.scales import scales_of
from gridsense_agents.estimation.tree_posterior import TreeRegression
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import number


class TrackingUCB(Learner):
    """As `spectral-ucb`, but it forgets old readings and spreads its polls over the laterals.

    A reading of age k has the weight `discount`^k. The rest is as in `SpectralUCB`.
    """

    knows = "feeder"
    tuning_grid: ClassVar[TuningGrid] = {
        "discount": (0.95, 0.25, 0.6, 0.998),
        "exploration": (0.25, 0.03, 0.1, 0.7),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        discount: float = 0.95,
        exploration: float = 0.5,
        smoothing: float = 1.0,
    ) -> None:
        super().__init__(problem, seed)
        self.regression = TreeRegression(problem, smoothing)
        self.discount = number("discount", discount, 0, 1, above=True)
        self.weight = number("exploration", exploration, 0) * scales_of(problem).sigma

    def act(self, observation: Observation) -> Ints:
        counts, posterior = self.regression.counts.copy(), self.regression.posterior()
        deviations = self.problem.deviations(posterior.voltages())
        picks = self.selector.start(observation)
        while picks.open:
            widths = (self.regression.posterior(counts) if picks.polls else posterior).widths()
            picks.take(deviations + self.weight * widths, rng=self.rng)
            counts[picks.polls[-1]] += 1
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.regression.fade_and_add(readings, self.discount)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.regression.add_late(readings, self.discount)
