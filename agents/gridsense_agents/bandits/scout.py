"""Poll for the chance of finding something new: a zone out of limits, or a fault.

A meter's score is its chance to answer, times

    exp(TAIL × index)  +  the faults that are expected on the unseen lines of its path,
    index = excess / std  +  curiosity × log(std / usual std)  −  patience × later.

The index starts from how many standard deviations the forecast lies beyond the nearer limit. Loads
have heavy tails, so the chance of a violation falls exponentially with that. The second term
favours a meter about which little is known: a poll that finds nothing still informs. `later` is the
chance of another occasion before the horizon, so a zone whose risky hours are ending comes first.

In a found zone only the faults count, so idle polls sweep the lines that have gone unseen longest.
A meter that read far from its usual voltage is followed up, in any zone (see `Suspects`). Under a
quota, a poll is made only if its score exceeds its price (see `pacing`), and only polls that are to
spare go to the sweep.
"""

import math
from typing import ClassVar

import numpy as np

from gridsense_agents.base import TuningGrid, answers, as_batch, once_a_problem, time_of_day
from gridsense_agents.estimation.pacing import price, rounds_by_slot
from gridsense_agents.estimation.past.profiles import SLOTS, slot_at
from gridsense_agents.estimation.search import Search
from gridsense_agents.estimation.suspects import Suspects
from gridsense_agents.estimation.tracker import Tracker
from gridsense_agents.estimation.unseen import Unseen
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import flag, number
from gridsense_env.core.units import DAY
from gridsense_env.polling.objective import excess

TAIL = 1.2
FAULTS_A_DAY = 2.0  # on the whole feeder. It weighs a sweep against the search for zones
SURE = 2.0  # an index from which a find is as good as certain
SPELL = 4.0  # rounds: violations come in spells of about this length, each of them one occasion
EMPIRICAL = 0.2  # the history's patterns say little of one street's cars, so the feeder leads
REPOLL_SECONDS = 2000.0  # between two polls of a zone, while it is worth their price


class Scout(Tracker):
    """Polls where `kalman`'s filter says that a new zone or a fault is most likely to be found.

    It polls one meter a zone. `curiosity` is the worth of what a poll teaches, and `patience` how
    far it puts off a zone that can still be found later. With `revisit`, it polls every meter once
    in so many rounds. Without `lookahead` it is myopic: it has no patience, and spends a quota
    evenly.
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
        self.suspects = Suspects(problem)
        self.hazard = FAULTS_A_DAY * problem.round_seconds / DAY / self.unseen.weights.sum()

    def act(self, observation: Observation) -> Ints:
        problem, time = self.problem, time_of_day(observation, self.problem)
        picks = self.selector.start(observation, evenly=not self.lookahead)
        least, now = self._price(observation, time[0]), self.selector.rounds + 1
        scores = self._chances_to_find(time)
        if least == -math.inf:
            scores += self.hazard * self.unseen.rounds(now)
        scores *= self.links.chances[0]
        if problem.switch_cost:
            picks.bias -= self.selector.switch_costs(observation)
        while picks.open:
            if picks.polls:
                scores[problem.zones == problem.zones[picks.polls[-1]]] *= 1e-6
            picks.take(scores, least)
        for meter in picks.polls:  # at once, so that no line is swept again while it is under way
            self.unseen.see(meter, now)
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.search.update(*as_batch(readings)[1:])
        self.suspects.hear(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.search.hear(*as_batch(readings)[1:])
        self.suspects.hear(readings)
        for meter in answers(readings)[0].tolist():
            self.unseen.see(meter, self.selector.rounds)

    def _chances_to_find(self, time: Floats) -> Floats:
        (mean,), (std,) = self.filter.forecast(time)
        index = excess(mean, self.problem.limits) / std
        index += self.curiosity * np.log(std / self.filter.prior.scale[slot_at(time[0])])
        if self.lookahead:
            index += self.patience * (np.exp(self.search.violations_ahead(time)[0] / -SPELL) - 1)
        index[self.search.found[0][self.problem.zones]] = -np.inf
        self.suspects.raise_index(index, time[0])
        return np.asarray(np.exp(TAIL * np.minimum(np.maximum(index, -40), SURE)))

    def _price(self, observation: Observation, time: float) -> float:
        if not (self.problem.quota and self.lookahead):
            return -math.inf
        spare, rounds_left = self.selector.spare(observation)
        if spare >= self.selector.most * rounds_left:
            return -math.inf
        taken = min(self.problem.round_seconds / REPOLL_SECONDS, 1)
        polls = taken * rounds_by_slot(self.problem, time, rounds_left)[:, None]
        index = price(_usual_indices(self.problem)[:, ~self.search.found[0]], polls, spare)
        highest = SURE - 1 - self.patience  # so that patience never puts off a likely find for good
        return math.exp(TAIL * min(index, highest)) if index > -math.inf else index


@once_a_problem
def _usual_indices(problem: Problem) -> Floats:
    """(slots, zones): excess / std of each zone's riskiest meter, with no reading to go by."""
    prior, highest = fit_prior(problem), np.full((problem.n_zones, SLOTS), -np.inf)
    np.maximum.at(highest, problem.zones, (excess(prior.mean, problem.limits) / prior.scale).T)
    return highest.T
