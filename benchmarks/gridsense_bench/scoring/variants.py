"""A user's variant of the task: the env inside their wrappers."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from gridsense_bench.contenders.contender import Contender
from gridsense_env.core.errors import ArgumentError
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.actions import idle_index
from gridsense_env.polling.objective import Polls


class WrapperError(ArgumentError):
    """The variant is at fault, and not the agent that met it."""


class Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Lies inside all other wrappers, and so sees the polls that really reach the meters.

    It serves one episode. Rounds after an early end poll nothing.
    """

    def __init__(self, env: SensorSamplingEnv, seed: int) -> None:
        super().__init__(env)
        self._last, self._seed, self.rounds = env.last_polls, seed, 0
        shape = (env.problem.horizon, env.problem.budget)
        self.polls = Polls(np.full(shape, idle_index(env.problem)), np.full(shape, np.nan))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if seed != self._seed or self.rounds:
            raise WrapperError(
                "A wrapper must reset the env once, with the seed that it is given: otherwise "
                "agents meet different episodes. Pass seed=seed on to self.env.reset."
            )
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        outcome = self.env.step(action)
        self.polls.actions[self.rounds] = self._last.actions
        self.polls.voltages[self.rounds] = self._last.voltages
        self.rounds += 1
        return outcome


def wrap(
    env: gym.Env[Any, Any], wrappers: Sequence[Contender], stack: ExitStack
) -> gym.Env[Any, Any]:
    """The wrappers' code stays importable for as long as `stack` is open."""
    for wrapper in wrappers:
        try:
            make = stack.enter_context(wrapper.source.open())
            wrapped: Any = make(env, **wrapper.arguments())
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise WrapperError(f"Wrapper {wrapper.name!r} cannot be built. {cause}") from error
        if not isinstance(wrapped, gym.Env):
            raise WrapperError(f"Wrapper {wrapper.name!r} must return the wrapped env.")
        env = wrapped
    return env
