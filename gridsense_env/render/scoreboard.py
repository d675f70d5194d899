"""What is kept of an episode so that it can be drawn later, in memory of a fixed size."""

import copy
import heapq
import math

import numpy as np

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.core.units import DAY
from gridsense_env.polling.constraints import draw_outages, sent, switch_costs
from gridsense_env.polling.objective import Polls, objective_named, outside
from gridsense_env.polling.problem import Problem
from gridsense_env.polling.zones import FoundZones
from gridsense_env.voltages.source import Episode, Fault
from gridsense_env.world import World

MOST_SPANS = 1000  # a longer episode's timeline groups its rounds
# What is summed: the reward before switch costs, the regret or the zones not yet found, the switch
# costs, and the violation rounds that were caught and missed.
REWARD, BEHIND, COST, CAUGHT, MISSED = range(5)


class Scoreboard:
    """An episode after `played` rounds. Voltages are true ones, in pu, and NaN where unknown.

    Recording is cheap, since Stable-Baselines3 sets a render mode to train. All that can wait
    until a picture is drawn is a property.
    """

    def __init__(
        self,
        problem: Problem,
        start_time: float,
        outages: Ints | None = None,
        faults: tuple[Fault, ...] = (),
    ) -> None:
        self.problem, self.objective = problem, objective_named(problem.objective)
        self.played = self.polls_spent = 0
        self.voltages = np.full(problem.n_meters, np.nan)
        self.zones_violated, self.zones_found = FoundZones(problem), FoundZones(problem)
        self.faults = faults  # all of the episode's, also those still to come
        # Whether a meter beyond each has left the limits since it appeared, and was then polled.
        self.faults_violated, self.faults_found = np.zeros((2, len(faults)), bool)
        self._start_time, self._outages = start_time, outages
        self._span = math.ceil(problem.horizon / MOST_SPANS)
        self._sums = np.zeros((math.ceil(problem.horizon / self._span), 5))
        self._polls = Polls(np.empty((1, 0), np.int64), np.empty((1, 0)))
        self._best_rounds: list[float] = []  # a heap of those that a clairvoyant spends a quota on

    @staticmethod
    def of(world: World, seed: int, episode: Episode) -> "Scoreboard":
        problem, count = world.problem, world.scenario.outages
        outages = draw_outages(problem, count, world.seeds(seed)) if count else None
        return Scoreboard(problem, episode.start_time, outages, episode.faults)

    def record(self, voltages: Floats, polls: Polls) -> None:
        """`polls` has one row, as the env's `last_polls` does."""
        problem, objective, before = self.problem, self.objective, self._polls
        self._polls = polls = Polls(polls.actions.copy(), polls.voltages.copy())
        self.voltages = voltages
        sums, meters = self._sums[self.played // self._span], np.arange(len(voltages))
        rules = problem.reference, problem.limits
        most, is_violated = _worst_of(meters, voltages, *rules)
        reward, is_caught = _worst_of(polls.actions[0], polls.voltages[0], *rules)
        if not objective.compiled:
            every_meter = Polls(meters[None], voltages[None])
            most = objective.rewards(problem, every_meter, self.zones_violated).item()
            reward = objective.rewards(problem, polls, self.zones_found).item()
        if problem.quota:
            self.polls_spent += int(sent(problem, polls.actions).sum())
            heapq.heappush(self._best_rounds, most)
            if len(self._best_rounds) > problem.quota:
                most -= heapq.heappop(self._best_rounds)
        if problem.switch_cost and self.played:
            sums[COST] += switch_costs(problem, np.vstack([before.actions, polls.actions]))[1]
        sums[REWARD] += reward
        sums[BEHIND] += most - reward
        sums[CAUGHT if is_caught else MISSED] += is_violated
        for at, fault in enumerate(self.faults):
            if fault.onset <= self.played:
                violators = fault.meters[outside(voltages[fault.meters], problem.limits)]
                self.faults_violated[at] |= len(violators) > 0
                self.faults_found[at] |= np.isin(self.answered, violators).any()
        self.played += 1

    def snapshot(self) -> "Scoreboard":
        """A copy that later rounds leave alone."""
        shared = (self.problem, self.objective, self.faults)
        return copy.deepcopy(self, {id(one): one for one in shared})

    @property
    def clock(self) -> str:
        time = self._start_time + max(self.played - 1, 0) * self.problem.round_seconds
        days, seconds = divmod(int(time), int(DAY))
        hour = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        return f"day {days + 1}, {hour}" if days else hour

    @property
    def answered(self) -> Ints:
        return self._polls.actions[~np.isnan(self._polls.voltages)]

    @property
    def unanswered(self) -> Ints:
        polled = self._polls.actions[self._polls.actions < self.problem.n_meters]
        return np.setdiff1d(polled, self.answered)

    @property
    def deviations(self) -> Floats:
        """|v − reference|, and −1 where v is unknown."""
        return np.where(np.isnan(self.voltages), -1, self.problem.deviations(self.voltages))

    @property
    def worst(self) -> int | None:
        """The meter with the largest deviation. Of several, one that answered."""
        deviations = self.deviations
        candidates = np.append(self.answered, deviations.argmax())
        meter = int(candidates[deviations[candidates].argmax()])
        return meter if deviations[meter] >= 0 else None

    @property
    def down(self) -> Ints | None:
        """The concentrators that are down, if any can be."""
        if self._outages is None:
            return None
        concentrators, starts, ends = self._outages.T
        return np.unique(concentrators[(starts < self.played) & (self.played <= ends)])

    @property
    def edges(self) -> Ints:
        """The bounds of the spans of rounds into which the timeline is cut so far."""
        return np.append(np.arange(0, self.played, self._span), self.played)

    def by_span(self, column: int) -> Floats:
        return self._sums[: len(self.edges) - 1, column]

    def total(self, column: int) -> float:
        return float(self._sums[:, column].sum())

    @property
    def shortfall(self) -> Floats:
        """How far the return lies behind a clairvoyant's at each edge, switch costs included."""
        return np.append(0, (self.by_span(BEHIND) + self.by_span(COST)).cumsum())


@lean_kernel
def _worst_of(
    meters: Ints, voltages: Floats, reference: Floats, limits: tuple[float, float]
) -> tuple[float, bool]:
    """The largest deviation among these voltages, and whether one is out of limits."""
    largest, is_out = 0.0, False
    for slot, voltage in enumerate(voltages):
        if not math.isnan(voltage):
            largest = max(largest, abs(voltage - reference[meters[slot]]))
            is_out |= voltage < limits[0] or voltage > limits[1]
    return largest, is_out
