"""Poll for the chance of finding a zone that would otherwise be missed. A meter's index is

    excess / std  +  curiosity × log(std / usual std)  −  patience × later.

The first term is how many standard deviations its forecast lies beyond the nearer limit. Loads have
heavy tails, so this stands for the log of the chance of a violation now. The second favours a meter
about which little is known: a poll that finds nothing still informs. `later` is the chance that the
meter gives another occasion before the horizon, so a zone whose risky hours are ending comes first.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import TuningGrid, as_batch, time_of_day
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.search import Search
from gridsense_agents.estimation.tracker import Tracker
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import number
from gridsense_env.polling.discovery import best_of_each_zone
from gridsense_env.polling.objective import excess

SPELL = 4.0  # rounds: violations come in spells of about this length, each of them one occasion
EMPIRICAL = 0.2  # the history's patterns say little of one street's cars, so the feeder leads


class Scout(Tracker):
    """Polls where `kalman`'s filter says that a new zone is most likely to be found.

    It polls one meter a zone. `curiosity` is the worth of what a poll teaches, and `patience` how
    far it puts off a zone that can still be found later.
    """

    knows = "feeder, history"
    made_for = "discovery"  # under another objective, reports set it apart
    tuning_grid: ClassVar[TuningGrid] = {
        "curiosity": (0.6, 0.0, 0.3, 1.0),
        "patience": (1.5, 0.0, 0.75, 2.5),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        curiosity: float = 0.6,
        patience: float = 1.5,
    ) -> None:
        super().__init__(problem, seed, empirical=EMPIRICAL)
        self.curiosity = number("curiosity", curiosity, 0)
        self.patience = number("patience", patience, 0)
        self.search = Search(problem)

    def act(self, observation: Observation) -> Ints:
        time = time_of_day(observation, self.problem)
        mean, std = self.filter.forecast(time)
        unknown = np.log(std / self.filter.prior.scale[slot_of(time)])
        later = -np.expm1(-self.search.violations_ahead(time) / SPELL)
        index = excess(mean, self.problem.limits) / std
        index += self.curiosity * unknown - self.patience * later
        return best_of_each_zone(
            self.problem, index[0], self.search.found[0], bias=self.silence.bias
        )

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.search.update(*as_batch(readings)[1:])

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.search.hear(*as_batch(readings)[1:])
