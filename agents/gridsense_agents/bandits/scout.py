"""Poll for the chance of finding a zone that would otherwise be missed. A meter's index is

    excess / std  +  curiosity × log(std / usual std)  −  patience × later.

The first term is how many standard deviations its forecast lies beyond the nearer limit. Loads have
heavy tails, so this stands for the log of the chance of a violation now. The second favours a meter
about which little is known: a poll that finds nothing still informs. `later` is the chance that the
meter gives another occasion before the horizon, so a zone whose risky hours are ending comes first.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import TuningGrid, answers, as_batch, time_of_day
from gridsense_agents.estimation.pacing import price, rounds_by_slot
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.search import Search
from gridsense_agents.estimation.tracker import Tracker
from gridsense_agents.estimation.unseen import Unseen
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.checks import flag, number
from gridsense_env.polling.objective import excess

IDLE, SURPRISE, SWING, REST, DOUBT, TAKE = 3.0, 3.0, 0.35, 3.0, 0.0, 0.1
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
        revisit: int | None = None,
        lookahead: bool = True,
    ) -> None:
        super().__init__(problem, seed, empirical=EMPIRICAL, revisit=revisit)
        self.curiosity = number("curiosity", curiosity, 0)
        self.patience = number("patience", patience, 0)
        self.lookahead = flag("lookahead", lookahead)
        self.search, self.unseen = Search(problem), Unseen(problem)
        self.suspects: dict[int, tuple[float, int]] = {}

    def act(self, observation: Observation) -> Ints:
        problem, time = self.problem, time_of_day(observation, self.problem)
        (mean,), (std,) = self.filter.forecast(time)
        slot = slot_of(time)[0]
        usual, scale = self.filter.prior.mean[slot], self.filter.prior.scale[slot]
        hope = excess(mean, problem.limits) / std
        index = hope + self.curiosity * np.log(std / scale)
        if self.lookahead:
            index += self.patience * np.expm1(-self.search.violations_ahead(time)[0] / SPELL)
        closed = self.search.found[0][problem.zones]
        index[closed] = hope[closed] = -1e3
        for meter, (z, at) in self.suspects.items():
            own = excess(usual[meter] + z * scale[meter], problem.limits) / (
                scale[meter] * (1 + SWING * abs(z))
            )
            own -= DOUBT + 3 * np.exp((at + 1 - self.selector.rounds) / REST)
            index[meter], hope[meter] = max(index[meter], own), max(hope[meter], own)
        index += 0.6 * np.log(self.links.chances[0] + 1e-3)
        picks = self.selector.start(observation, evenly=not self.lookahead)
        least = -np.inf
        if problem.quota and self.lookahead:
            least = self._price(observation, time[0])
        while picks.open:
            best = (index + picks.bias).argmax()
            if least == -np.inf and hope[best] < -IDLE:
                picks.take(self.unseen.rounds(self.selector.rounds + 1) * self.links.chances[0])
            else:
                picks.take(index, least)
            if picks.polls:
                self.unseen.see(picks.polls[-1], self.selector.rounds + 1)
                index[problem.zones == problem.zones[picks.polls[-1]]] -= 100
        return picks.action()

    def _price(self, observation: Observation, time: float) -> float:
        spare, rounds_left = self.selector.spare(observation)
        if not hasattr(self, "table"):
            prior, problem = self.filter.prior, self.problem
            hope = excess(prior.mean, problem.limits) / prior.scale
            self.table = np.array(
                [hope[:, problem.zones == z].max(axis=1) for z in range(problem.n_zones)]
            ).T
        rounds = rounds_by_slot(self.problem, time, rounds_left)
        return price(self.table[:, ~self.search.found[0]], TAKE * rounds[:, None], spare)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.search.update(*as_batch(readings)[1:])
        self._suspect(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.search.hear(*as_batch(readings)[1:])
        self._suspect(readings)

    def _suspect(self, readings: Readings) -> None:
        meters, voltages = answers(readings)
        slot, prior = slot_of(readings["time"]), self.filter.prior
        z = (voltages - prior.mean[slot, meters]) / prior.scale[slot, meters]
        beyond = excess(voltages, self.problem.limits) > 0
        for meter, own, out in zip(meters.tolist(), z.tolist(), beyond, strict=True):
            before = self.suspects.pop(meter, None)
            if before is not None:
                own = (own + before[0]) / 2
            if not out and abs(own) > SURPRISE:
                self.suspects[meter] = own, self.selector.rounds
