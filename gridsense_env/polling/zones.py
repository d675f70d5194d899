"""Which zones are found: a zone is, once one of its meters is seen out of limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.polling.problem import Problem


class FoundZones:
    """The zones found so far in each of a batch of envs. `marks` is (envs, zones).

    Given the true voltages of the polls, they are those that the reward counts. Given readings,
    they are those shown. Given every meter's voltage, they are those violated.
    """

    def __init__(self, problem: Problem, envs: int = 1) -> None:
        self.marks = np.zeros((envs, problem.n_zones), np.bool_)
        self._zones, self._limits = problem.zones.copy(), np.array(problem.limits, np.float64)

    def mark(self, meters: Ints, voltages: Floats, answered: Bools | None = None) -> Floats:
        """Take in a row of voltages for each env, and count its new zones. NaN is no answer."""
        new = np.zeros(len(self.marks))
        _mark(self.marks, self._zones, self._limits, meters, voltages, answered, new)
        return new

    def hear(self, readings: Mapping[str, Any]) -> Floats:
        """The same for readings: of one env, or with a row for each."""
        rows = readings["indices"], readings["voltages"], readings["answered"]
        return self.mark(*(rows if rows[0].ndim == 2 else (row[None] for row in rows)))

    def write_by_meter(self, out: Observation) -> None:
        """As (envs, meters): 1 where the meter's zone is found."""
        _write_by_meter(self.marks, self._zones, out)


def first_rounds(problem: Problem, rounds: Ints, meters: Ints) -> Ints:
    """For each zone, the earliest of `rounds` at one of its meters; the horizon if it has none."""
    first = np.full(problem.n_zones, problem.horizon)
    np.minimum.at(first, problem.zones[meters], rounds)
    return first


def zones_by_round(problem: Problem, first: Ints) -> Ints:
    """How many zones have each round as their `first`."""
    return np.bincount(first, minlength=problem.horizon + 1)[:-1]


@lean_kernel
def _mark(
    marks: Bools,
    zones: Ints,
    limits: Floats,
    meters: Ints,
    voltages: Floats,
    answered: Bools | None,
    new: Floats,
) -> None:
    for env in range(len(marks)):
        for slot, voltage in enumerate(voltages[env]):
            if answered is not None and not answered[env, slot]:
                continue
            if voltage < limits[0] or voltage > limits[1]:
                zone = zones[meters[env, slot]]
                new[env] += not marks[env, zone]
                marks[env, zone] = True


@lean_kernel
def _write_by_meter(marks: Bools, zones: Ints, out: Observation) -> None:
    for env in range(len(marks)):
        for meter, zone in enumerate(zones):
            out[env, meter] = marks[env, zone]
