"""What is kept of an episode so that it can be drawn later, in memory of a fixed size."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.core.units import DAY
from gridsense_env.polling.constraints import draw_outages, sent, switch_costs
from gridsense_env.polling.objective import Objective, Polls, capture, objective_named, outside
from gridsense_env.polling.problem import Problem
from gridsense_env.polling.zones import FoundZones
from gridsense_env.voltages.source import Episode, Fault
from gridsense_env.world import World

MOST_SPANS = 1000  # a longer episode's timeline groups its rounds
REWARD, BEHIND, COST, CAUGHT, MISSED = range(5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """An episode after `played` rounds. Voltages are true ones, in pu, and NaN where unknown.

    The timeline is cut into spans of rounds. `edges` are their bounds, and `caught` and `missed`
    count each span's violation rounds. `shortfall` is how far the return lies behind a
    clairvoyant's at each bound: the regret, or the zones not yet found, plus the switch costs.
    """

    objective: Objective
    played: int
    time: float
    voltages: Floats
    deviations: Floats  # |v − reference|, and −1 where v is unknown
    answered: Ints  # the meters that answered
    unanswered: Ints
    reward: float  # so far, before switch costs
    cost: float | None  # of switching so far, if it has one
    polls_left: int | None
    down: Ints | None  # the concentrators that are down, if any can be
    faults: tuple[Fault, ...]  # all of the episode's, also those still to come
    faults_violated: Bools  # whether a meter beyond each has left the limits since it appeared
    faults_found: Bools
    edges: Ints
    shortfall: Floats
    caught: Ints
    missed: Ints
    zones_violated: Bools
    zones_found: Bools

    @property
    def worst(self) -> int | None:
        """The meter with the largest deviation. Of several, one that answered."""
        candidates = np.append(self.answered, self.deviations.argmax())
        meter = int(candidates[self.deviations[candidates].argmax()])
        return meter if self.deviations[meter] >= 0 else None

    @property
    def regret(self) -> float:
        return max(float(self.shortfall[-1]) - (self.cost or 0.0), 0.0)

    @property
    def capture(self) -> float:
        return float(capture(self.reward, self.reward + self.regret))

    @property
    def clock(self) -> str:
        days, seconds = divmod(int(self.time), int(DAY))
        hour = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        return f"day {days + 1}, {hour}" if days else hour


class Scoreboard:
    """One episode's score. Recording is cheap: Stable-Baselines3 sets a render mode to train."""

    def __init__(
        self,
        problem: Problem,
        start_time: float,
        outages: Ints | None = None,
        faults: tuple[Fault, ...] = (),
    ) -> None:
        self._problem, self._start_time, self._played = problem, start_time, 0
        self._objective = objective_named(problem.objective)
        self._outages, self._faults = outages, faults
        self._faults_violated, self._faults_found = (np.zeros(len(faults), bool) for _ in range(2))
        self._span = math.ceil(problem.horizon / MOST_SPANS)
        self._sums = np.zeros((math.ceil(problem.horizon / self._span), 5))
        self._violated, self._found = FoundZones(problem), FoundZones(problem)
        self._voltages = np.full(problem.n_meters, np.nan)
        self._polls = Polls(np.empty((1, 0), np.int64), np.empty((1, 0)))
        self._spent = 0
        self._best_rounds: list[float] = []  # a heap of those that a clairvoyant spends a quota on

    @staticmethod
    def of(world: World, seed: int, episode: Episode) -> "Scoreboard":
        problem, count = world.problem, world.scenario.outages
        outages = draw_outages(problem, count, world.seeds(seed)) if count else None
        return Scoreboard(problem, episode.start_time, outages, episode.faults)

    def record(self, voltages: Floats, polls: Polls) -> None:
        """`polls` has one row, as the env's `last_polls` does."""
        problem, objective, before = self._problem, self._objective, self._polls
        self._polls = polls = Polls(polls.actions.copy(), polls.voltages.copy())
        self._voltages = voltages
        sums, meters = self._sums[self._played // self._span], np.arange(len(voltages))
        rules = problem.reference, problem.limits
        most, is_violated = _worst_of(meters, voltages, *rules)
        reward, is_caught = _worst_of(polls.actions[0], polls.voltages[0], *rules)
        if not objective.compiled:
            every_meter = Polls(meters[None], voltages[None])
            most = objective.rewards(problem, every_meter, self._violated).item()
            reward = objective.rewards(problem, polls, self._found).item()
        if problem.quota:
            self._spent += int(sent(problem, polls.actions).sum())
            heapq.heappush(self._best_rounds, most)
            if len(self._best_rounds) > problem.quota:
                most -= heapq.heappop(self._best_rounds)
        if problem.switch_cost and self._played:
            sums[COST] += switch_costs(problem, np.vstack([before.actions, polls.actions]))[1]
        sums[REWARD] += reward
        sums[BEHIND] += most - reward
        sums[CAUGHT if is_caught else MISSED] += is_violated
        for at, fault in enumerate(self._faults):
            if fault.onset <= self._played:
                violators = fault.meters[outside(voltages[fault.meters], problem.limits)]
                self._faults_violated[at] |= len(violators) > 0
                self._faults_found[at] |= np.isin(self._answered(), violators).any()
        self._played += 1

    def _answered(self) -> Ints:
        return self._polls.actions[~np.isnan(self._polls.voltages)]

    def _down(self) -> Ints | None:
        if self._outages is None:
            return None
        concentrators, starts, ends = self._outages.T
        return np.unique(concentrators[(starts < self._played) & (self._played <= ends)])

    def snapshot(self) -> Snapshot:
        problem, sums = self._problem, self._sums[: math.ceil(self._played / self._span)]
        polled = self._polls.actions[self._polls.actions < problem.n_meters]
        answered = self._answered()
        return Snapshot(
            objective=self._objective,
            played=self._played,
            time=self._start_time + max(self._played - 1, 0) * problem.round_seconds,
            voltages=self._voltages,
            deviations=np.where(np.isnan(self._voltages), -1, problem.deviations(self._voltages)),
            answered=answered,
            unanswered=np.setdiff1d(polled, answered),
            reward=float(sums[:, REWARD].sum()),
            cost=float(sums[:, COST].sum()) if problem.switch_cost else None,
            polls_left=None if problem.quota is None else max(problem.quota - self._spent, 0),
            down=self._down(),
            faults=self._faults,
            faults_violated=self._faults_violated.copy(),
            faults_found=self._faults_found.copy(),
            edges=np.minimum(np.arange(len(sums) + 1) * self._span, self._played),
            shortfall=np.append(0, (sums[:, BEHIND] + sums[:, COST]).cumsum()),
            caught=sums[:, CAUGHT].astype(np.int64),
            missed=sums[:, MISSED].astype(np.int64),
            zones_violated=self._violated.marks[0].copy(),
            zones_found=self._found.marks[0].copy(),
        )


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
