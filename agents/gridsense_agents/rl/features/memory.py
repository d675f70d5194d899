"""What a learned policy remembers between rounds, for a batch of envs. It holds only readings."""

from dataclasses import dataclass

import numpy as np

from gridsense_agents.base import answers, as_batch, once_a_problem
from gridsense_agents.estimation.past.gaps import full_rounds, measured_past, own_stand_ins
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_agents.rl.features.kernels import remember
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class MeterStanding:
    """What is known of each meter before any reading, as a share of the largest value."""

    distance: Floats  # R_ii; without a feeder, the spread of its past voltages, which grows with it
    often_worst: Floats  # the rounds of the history in which it deviated most


@once_a_problem
def standing_of(problem: Problem) -> MeterStanding:
    history = full_rounds(own_stand_ins(problem, measured_past(problem)[0]))
    distance = history.std(axis=0) if problem.feeder is None else problem.feeder.resistance
    parts = np.array_split(history, 16)  # so that the deviations take little memory
    worst = np.concatenate([problem.deviations(part).argmax(axis=-1) for part in parts])
    counts = np.bincount(worst, minlength=problem.n_meters)
    return MeterStanding(distance / (distance.max() or 1), counts / counts.max())


class MeterMemory:
    """Each meter's last reading, and `kalman`'s filter. Arrays are (envs, meters).

    Without `use_filter` the filter is told no reading, so it forecasts from the history alone.
    `first_model` is for formats 1 and 2, which keep the filter and history that they learned on.
    """

    def __init__(
        self, problem: Problem, envs: int = 1, *, use_filter: bool = True, first_model: bool = True
    ) -> None:
        problem = problem._as_released() if first_model else problem
        self.problem, self.use_filter = problem, use_filter
        self.filter = VoltageFilter(problem, envs, first_model=first_model)
        self.standing = standing_of(problem)
        shape = (envs, problem.n_meters)
        self.age = np.full(shape, np.inf)  # rounds since the last reading
        self.last = np.zeros(shape)  # its deviation from the reference, in pu
        self.unusual = np.zeros(shape)  # and from the history's mean, in the history's spreads
        self.found = np.zeros((envs, 1))  # the largest deviation in the last round with an answer

    def reset(self, envs: Bools) -> None:
        self.filter.reset(envs)
        self.age[envs] = np.inf
        self.last[envs] = self.unusual[envs] = self.found[envs] = 0

    def update(self, time: Floats, meters: Ints, voltages: Floats, answered: Bools) -> None:
        """Take in a round's readings, each (envs, budget)."""
        if self.use_filter:
            self.filter.update(time, meters, voltages, answered)
        self.wait(1.0)
        self._remember(time, meters, voltages, answered, self.found)

    def hear(self, last: float, readings: Readings) -> None:
        """Of one env: take in more readings, from the round at the time `last` or before."""
        if self.use_filter:
            self.filter.update_late(last, last + self.problem.round_seconds, readings)
        self._remember(*as_batch(readings), self.found.copy())
        late = (last - readings["time"]) / self.problem.round_seconds
        self.age[0, answers(readings)[0]] = max(late, 0)

    def _remember(
        self, time: Floats, meters: Ints, voltages: Floats, answered: Bools, found: Floats
    ) -> None:
        prior = self.filter.prior
        remember(
            self.age, self.last, self.unusual, found, time, meters, voltages, answered,
            self.problem.reference, prior.mean, prior.scale,
        )  # fmt: skip

    def wait(self, rounds: float) -> None:
        self.filter.predict(rounds)
        self.age += rounds
