"""What every meter showed in an episode, reduced to what scoring needs."""

from dataclasses import dataclass

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.sizes import MOST_VALUES, check_run_fits
from gridsense_env.polling.objective import outside
from gridsense_env.polling.problem import Problem
from gridsense_env.voltages.source import Fault
from gridsense_env.world import World

_BLOCK_VALUES = 64_000  # as many as stay in the processor's cache


class Violations:
    """When each meter was out of limits, and how far. `first` is the horizon if it never was."""

    def __init__(self, problem: Problem) -> None:
        n, self._zones, self._limits = problem.n_meters, problem.zones, problem.limits
        self.rounds, self.zone_rounds = np.zeros(n, np.int64), np.zeros(problem.n_zones, np.int64)
        self.first, self.last = np.full(n, problem.horizon), np.full(n, -1)
        self.lowest, self.highest = np.full(n, np.nan), np.full(n, np.nan)

    def add(self, start: int, voltages: Floats) -> Bools:
        """Take in a block of rounds, and say in which of them a meter is out of limits."""
        extremes = np.array([np.fmin.reduce(voltages), np.fmax.reduce(voltages)])
        self.lowest = np.fmin(self.lowest, extremes[0])
        self.highest = np.fmax(self.highest, extremes[1])
        violators = np.flatnonzero(outside(extremes, self._limits).any(axis=0))
        rounds, columns = np.nonzero(outside(voltages[:, violators], self._limits))
        meters = violators[columns]
        np.add.at(self.rounds, meters, 1)
        np.minimum.at(self.first, meters, start + rounds)
        np.maximum.at(self.last, meters, start + rounds)
        zones_out = np.zeros((len(voltages), len(self.zone_rounds)), np.bool_)
        zones_out[rounds, self._zones[meters]] = True
        self.zone_rounds += zones_out.sum(axis=0)
        return np.asarray(zones_out.any(axis=1))


@dataclass(frozen=True, kw_only=True)
class Truth:
    start_time: float
    largest: Floats  # (rounds,) the largest deviation
    worst: Ints  # (rounds,) the meter that had it
    violated: Bools  # (rounds,)
    violations: Violations
    faults: dict[Fault, int]  # those that count, each with its first round out of limits
    has_faults: bool  # whether they count or not
    mean_deviations: Floats | None  # (n,) |E v − reference|, if the loads have a constant mean
    voltages: Floats | None  # (rounds, n), unless too large

    @property
    def has_readings(self) -> bool:
        return not np.isnan(self.violations.lowest).all()


def read_truth(world: World, seed: int) -> Truth:
    check_run_fits(world.problem.horizon, world.problem.budget)
    problem, episode = world.problem, world.episode(seed)
    horizon, n_meters = problem.horizon, problem.n_meters
    voltages = np.empty((horizon, n_meters)) if horizon * n_meters <= MOST_VALUES else None
    largest = np.empty(horizon)
    worst = np.empty(horizon, dtype=np.int64)
    violated = np.empty(horizon, dtype=np.bool_)
    violations, done, faults = Violations(problem), 0, dict[Fault, int]()
    while done < horizon:
        block = episode.read(min(horizon - done, max(1, _BLOCK_VALUES // n_meters)))
        rounds = slice(done, done + len(block))
        deviations = problem.deviations(block)
        worst[rounds], violated[rounds] = deviations.argmax(axis=1), violations.add(done, block)
        largest[rounds] = deviations[np.arange(len(block)), worst[rounds]]
        for fault in episode.faults:
            out = done + np.flatnonzero(outside(block[:, fault.meters], problem.limits).any(axis=1))
            if len(since := out[out >= fault.onset]):
                faults.setdefault(fault, int(since[0]))
        if voltages is not None:
            voltages[rounds] = block
        done = rounds.stop
    means = episode.mean_voltages
    return Truth(
        start_time=episode.start_time,
        largest=largest,
        worst=worst,
        violated=violated,
        violations=violations,
        faults=faults,
        has_faults=bool(episode.faults),
        mean_deviations=None if means is None else problem.deviations(means),
        voltages=voltages,
    )
