"""A rule of thumb with no filter: stay on the worst meter, and try the usual suspects.

One poll goes to the meter whose last reading was worst. The others are drawn without replacement,
each meter with a chance in proportion to (how often it was worst near this hour) ^ sharpness.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import Learner, TuningGrid, answers, once_a_problem, time_of_day
from gridsense_agents.estimation.past.gaps import past_worst
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import number

STAY = 1e3  # above any other score


class Hourly(Learner):
    """Stays on the worst meter, and tries those that were often worst at this hour.

    `hours` is how far from this hour the history still counts, and `sharpness` how strongly it
    prefers the commonest. With one poll, it stays only while its meter is worse than is usual.
    """

    knows = "history"
    tuning_grid: ClassVar[TuningGrid] = {
        "hours": (2.0, 0.2, 8.0, 100.0),
        "sharpness": (1.0, 0.3, 4.0, 40.0),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        hours: float = 2.0,
        sharpness: float = 1.0,
    ) -> None:
        super().__init__(problem, seed)
        self.hours = number("hours", hours, 0, above=True)
        self.sharpness = number("sharpness", sharpness, 0)
        self.worst, self.deviation = 0, -np.inf  # of the last round with an answer
        _by_hour(problem, self.hours)

    def act(self, observation: Observation) -> Ints:
        hour = int(time_of_day(observation, self.problem)[0] // 3600)
        log_shares, usual = (table[hour] for table in _by_hour(self.problem, self.hours))
        scores = self.sharpness * log_shares + self.rng.gumbel(size=len(log_shares))
        if self.deviation >= (usual if self.problem.budget == 1 else 0):
            scores[self.worst] = STAY
        return self.selector.top(observation, scores)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        meters, voltages = answers(readings)
        if len(deviations := self.problem.deviations(voltages, meters)):
            self.worst, self.deviation = int(meters[deviations.argmax()]), deviations.max()


@once_a_problem
def _by_hour(problem: Problem, hours: float) -> tuple[Floats, Floats]:
    """For each hour: the log of each meter's share of being worst, and 0.9 of the usual worst."""
    times, meters, deviations = past_worst(problem)
    apart = (times / 3600 - np.arange(24)[:, None] - 0.5 + 12) % 24 - 12
    weights = np.exp(-0.5 * (apart / hours) ** 2) + 1e-6
    weights /= weights.sum(axis=1, keepdims=True)
    shares = np.array([np.bincount(meters, row, problem.n_meters) for row in weights])
    return np.log(shares + 1e-30), 0.9 * weights @ deviations
