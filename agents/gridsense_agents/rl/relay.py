"""A stand-in for the env, around which wrappers can be built where there is only a `Problem`."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from gridsense_agents.base import time_of_day
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.polling.actions import action_space, no_readings
from gridsense_env.polling.objective import Polls, objective_named
from gridsense_env.polling.observation import observation_space
from gridsense_env.polling.zones import FoundZones

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]


class Relay(gym.Env[Observation, Ints]):
    """Has the env's spaces and problem. It simulates nothing, and repeats the readings."""

    observation: Observation
    readings: Readings
    polls: Ints  # the last action to reach it

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.action_space = action_space(problem)
        self.observation_space = observation_space(problem)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._shown = FoundZones(self.problem)
        time = float(time_of_day(self.observation, self.problem)[0])
        return self.observation, no_readings(self.problem, time)

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self.polls = action
        voltages = np.where(self.readings["answered"], self.readings["voltages"], np.nan)
        heard = Polls(self.readings["indices"][None], voltages[None])
        (reward,) = objective_named(self.problem.objective).rewards(
            self.problem, heard, self._shown
        )
        return self.observation, float(reward), False, False, dict(self.readings)
