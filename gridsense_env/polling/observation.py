"""The observation vector: its space, its builder and its decoder."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from gymnasium.spaces import Box, Space

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.units import DAY
from gridsense_env.polling import rules
from gridsense_env.polling.objective import objective_named
from gridsense_env.polling.problem import Problem, Readings
from gridsense_env.polling.zones import FoundZones


def objective_part(problem: Problem) -> slice:
    start = 2 * problem.n_meters + 3
    return slice(start, start + objective_named(problem.objective).n_observed(problem))


def _polled_part(problem: Problem) -> slice:
    start = objective_part(problem).stop
    return slice(start, start + (problem.n_meters if problem.switch_cost else 0))


def observation_size(problem: Problem) -> int:
    n_meters, own = problem.n_meters, objective_named(problem.objective).n_observed(problem)
    return (3 if problem.switch_cost else 2) * n_meters + 3 + own + (problem.quota is not None)


def observation_space(problem: Problem) -> Space[Observation]:
    n = problem.n_meters
    sizes = (n, n, 2, observation_size(problem) - 2 * n - 2)
    low = np.repeat(np.array([-rules.DEVIATION_CLIP, 0, -1, 0], np.float32), sizes)
    high = np.repeat(np.array([rules.DEVIATION_CLIP, 1, 1, 1], np.float32), sizes)
    return cast(Space[Observation], Box(low, high, dtype=np.float32))


class ObservationBuilder:
    """Makes the environment's observations from readings alone, as for real meters.

    `time` is that of the coming round. Past the horizon, t / horizon starts again from 0,
    no zone has been shown, and the quota is whole.
    """

    def __init__(self, problem: Problem, *, time: float = 0.0) -> None:
        self.problem, self.time, self.rounds = problem, time, 0
        self.memory = np.zeros((2, problem.n_meters))
        self.zones = FoundZones(problem)  # those read out of limits
        self.polled, self.spent = np.empty(0, np.int64), 0  # last round's meters; the horizon's

    @property
    def shown(self) -> Bools:
        """For each zone, whether a reading has shown it out of limits."""
        return cast(Bools, self.zones.marks[0])

    def update(self, readings: Readings, polled: Ints | None = None) -> None:
        """End a round. Under a delay `readings` are older, so give its action as `polled`."""
        problem = self.problem
        rules.age_memory(self.memory)
        self.time = readings["time"] + (1 + problem.delay) * problem.round_seconds
        self.rounds = self.rounds % problem.horizon + 1
        if self.rounds == 1:
            self.zones.marks[:], self.spent = False, 0
        if problem.quota or problem.switch_cost:
            indices = np.unique(readings["indices"] if polled is None else polled)
            self.polled = indices[indices < problem.n_meters].astype(np.int64)
            self.spent += len(self.polled)
        self.hear(readings, problem.delay)

    def hear(self, readings: Readings, late: int = 0) -> None:
        """Take in more readings of the last round, or of one that was `late` rounds before it."""
        answered, freshness = readings["answered"], rules.freshness_at(late)
        meters = readings["indices"][answered]
        deviations = readings["voltages"][answered] - self.problem.reference[meters]
        for meter, deviation in zip(meters, deviations, strict=True):
            rules.remember(self.memory, meter, deviation, freshness)
        if late < max(self.rounds, 1):
            self.zones.hear(readings)

    def observation(self) -> Observation:
        problem = self.problem
        out = np.zeros(observation_size(problem), np.float32)
        rules.observe(self.memory, float(self.time), self.rounds / problem.horizon, out)
        objective_named(problem.objective).observe(self.zones, out[None, objective_part(problem)])
        if problem.switch_cost:
            out[_polled_part(problem)][self.polled] = 1
        if problem.quota:
            out[-1] = max(problem.quota - self.spent, 0) / problem.quota
        return out


@dataclass(frozen=True, eq=False)
class DecodedObservation:
    """`voltages` (pu) and `ages` (rounds) are of each meter's last reading.

    A meter that has not answered has the reference as its voltage, and an infinite age.
    `time_of_day` is the coming round's, in seconds, and `progress` is t / horizon. Under discovery,
    `found` says of each meter whether a reading has shown its zone out of limits. Under a switch
    cost, `polled` says whether it was polled in the last round. Under a quota, `quota_left` is the
    share of it that is left.
    """

    voltages: Floats
    freshness: Floats
    ages: Floats
    time_of_day: Floats
    progress: Floats
    found: Bools | None = None
    polled: Bools | None = None
    quota_left: Floats | None = None


def decode_observation(observation: Observation, problem: Problem) -> DecodedObservation:
    """Of one observation, or of a batch of them along leading axes."""
    n, values = problem.n_meters, np.asarray(observation, dtype=np.float64)
    _check_size(values.shape, problem)
    freshness = values[..., n : 2 * n]
    with np.errstate(divide="ignore"):
        ages = np.abs(np.round(np.log(freshness) / np.log(rules.FRESHNESS_DECAY)))
    angle = np.arctan2(values[..., 2 * n], values[..., 2 * n + 1])
    counts_zones = objective_named(problem.objective).counts_zones
    return DecodedObservation(
        voltages=problem.reference + values[..., :n] * rules.DEVIATION_SCALE,
        freshness=freshness,
        ages=ages,
        time_of_day=np.round(angle * DAY / (2 * np.pi), 1) % DAY,
        progress=values[..., 2 * n + 2],
        found=values[..., objective_part(problem)] > 0 if counts_zones else None,
        polled=values[..., _polled_part(problem)] > 0 if problem.switch_cost else None,
        quota_left=values[..., -1] if problem.quota else None,
    )


def decode_time(observation: Observation, problem: Problem) -> float:
    """The `time_of_day` of one observation, without the work of decoding every meter."""
    _check_size((len(observation),), problem)
    at = 2 * problem.n_meters
    angle = math.atan2(observation[at], observation[at + 1])
    return round(10 * angle * DAY / (2 * math.pi)) / 10 % DAY


def decode_polls_left(observation: Observation, problem: Problem) -> int | None:
    """How many polls of the quota are left in one observation, or None without a quota."""
    return None if problem.quota is None else round(float(observation[-1]) * problem.quota)


def decode_rounds_left(observation: Observation, problem: Problem) -> int:
    """Until the horizon, the coming round included. After the last, a new horizon starts."""
    played = round(float(observation[2 * problem.n_meters + 2]) * problem.horizon)
    return problem.horizon - played % problem.horizon


def decode_polled(observation: Observation, problem: Problem) -> Bools:
    """Under a switch cost, which meters were polled in the last round."""
    return observation[..., _polled_part(problem)] > 0


def _check_size(shape: tuple[int, ...], problem: Problem) -> None:
    if shape[-1:] != (size := observation_size(problem),):
        raise ArgumentError(
            f"An observation of {problem.n_meters} meters has {size} values, but this one has "
            f"shape {shape}. Pass the problem of the env that made it."
        )
