"""Poll for the expected worst deviation, under a filter of how voltages move together and drift.

    F(S) = E[ max over the meters i in S that answer of |v_i − reference_i|  given all readings ]

is submodular, so greedy selection is near-optimal. Each poll goes to the meter with the largest

    F(S ∪ {i}) − F(S)  +  what a look at a long unseen meter is worth  −  the cost of a switch.

A fault that the history never saw is found only by looking, so the last poll of a round may look,
unless switches cost. Under a quota, a poll is made only if it exceeds its price (see `pacing`).
"""

import math
from typing import ClassVar

import numpy as np

from gridsense_agents.base import TuningGrid, answers, once_a_problem, time_of_day
from gridsense_agents.estimation.draws import Draws, even_normals
from gridsense_agents.estimation.links import Links
from gridsense_agents.estimation.pacing import price, rounds_by_slot
from gridsense_agents.estimation.past.profiles import SLOTS
from gridsense_agents.estimation.tracker import JUMP, Tracker
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import flag, number
from gridsense_env.core.units import DAY
from gridsense_env.polling.observation import decode_rounds_left

WATCH = 1.6  # a look at one of n meters, unseen for a whole period, is worth WATCH / n of F(S)
SWEEPS = 8  # the period is a day, or as long as so many sweeps of all meters would take
HOLD = 12  # rounds: how far ahead a switch is weighed


class Kalman(Tracker):
    """Tracks every voltage with a Kalman filter, and polls for the expected worst deviation.

    `optimism` widens the posterior for every pick but the first, as far as a poll also informs the
    next round. A reading more than `jump` standard deviations from its forecast is taken as a
    sudden change, and halves what the filter holds of the decaying part. `empirical` is the weight
    of the history's correlations against the feeder's, and `rank` is how many directions of past
    readings the filter keeps. With `revisit`, it polls every meter once in so many rounds.

    Without `lookahead` it is myopic: it spends a quota evenly, and switches only for a gain that
    pays the cost in that very round.
    """

    knows = "feeder, history"
    tuning_grid: ClassVar[TuningGrid] = {
        "optimism": (1.75, 0.8, 1.25, 3.5),
        "empirical": (0.5, 0.03, 0.2, 0.9),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        optimism: float = 1.75,
        jump: float = JUMP,
        empirical: float = 0.5,
        rank: int = 48,
        revisit: int | None = None,
        lookahead: bool = True,
    ) -> None:
        jump = number("jump", jump, 0, above=True)
        super().__init__(problem, seed, jump=jump, empirical=empirical, rank=rank, revisit=revisit)
        self.optimism = number("optimism", optimism, 0, above=True)
        self.lookahead = flag("lookahead", lookahead)
        spreads = np.full(problem.budget, self.optimism ** self.filter.prior.correlation_after(1))
        # Where switches cost, the plan counts later rounds itself.
        spreads[: len(spreads) if problem.switch_cost and lookahead else problem.budget > 1] = 1
        self.normals = (spreads[:, None] * even_normals(problem.budget)).astype(np.float32)
        self.draws = Draws(self.filter)
        leads = [self.filter.prior.correlation_after(k) ** 2 for k in range(1, HOLD)]
        self.holds = np.cumsum([1.0, *leads])  # a round's gain times this, over 1, 2, … rounds
        period = max(DAY / problem.round_seconds, SWEEPS * problem.n_meters / problem.budget)
        self.watch = 0.0 if problem.switch_cost else WATCH / (problem.n_meters * period**2)
        self.unseen = np.zeros(problem.n_meters)  # rounds since each meter's last answer

    def act(self, observation: Observation) -> Ints:
        time = time_of_day(observation, self.problem)
        normals, chances = self.normals, self.links.chances[0]
        picks = self.selector.start(observation, evenly=not self.lookahead)
        least = self._price(observation, time[0]) if self.problem.quota else -math.inf
        if self.problem.switch_cost:
            picks.bias -= self._switch_costs(observation)
        self.draws.start(time)
        while picks.open:
            if slot := len(picks.polls):
                last = picks.polls[-1]
                self.draws.pick(time, slot - 1, last, normals[slot - 1], chances[last])
            look = self.unseen, self.watch if 0 < slot == picks.count - 1 else 0.0
            picks.take(self.draws.gains(normals[slot], chances, look), least)
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self.unseen += 1
        self.unseen[self.just_read[0]] = 0

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self.unseen[answers(readings)[0]] = 0

    def _switch_costs(self, observation: Observation) -> Floats:
        """A switch is paid once, and gains for as long as the new meter keeps its lead."""
        rounds = min(HOLD, decode_rounds_left(observation, self.problem)) if self.lookahead else 1
        return np.asarray(self.selector.switch_costs(observation) / self.holds[rounds - 1])

    def _price(self, observation: Observation, time: float) -> float:
        if not self.lookahead:
            return -math.inf
        spare, rounds_left = self.selector.spare(observation)
        rounds = rounds_by_slot(self.problem, time, rounds_left)
        return price(_usual_gains(self.problem, self.empirical), rounds[:, None], spare)


@once_a_problem
def _usual_gains(problem: Problem, empirical: float) -> Floats:
    """(slots, budget): what each poll of a round would gain, with no reading to go by."""
    draws, chances = Draws(VoltageFilter(problem, empirical=empirical)), Links(problem).chances[0]
    usual = np.empty((SLOTS, problem.budget))
    for time, worths in zip(np.c_[: DAY : DAY / SLOTS], usual, strict=True):
        draws.start(time)
        for slot, normals in enumerate(even_normals(problem.budget)):
            best = int((gains := draws.gains(normals, chances)).argmax())
            worths[slot] = gains[best]
            draws.pick(time, slot, best, normals, chances[best])
    return usual
