"""The per-meter features for a learner of your own: around a vector env, and inside an agent."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from gridsense_agents.rl.features.formats import follow, start_picking
from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.rl.features.meters import FEATURES, Features
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Observation
from gridsense_env.core.errors import ArgumentError

_READ = ("time", "indices", "voltages", "answered")


class FeatureBuilder:
    """Makes `MeterFeatures`' observations for one episode, from its readings. For an agent."""

    def __init__(self, problem: Problem) -> None:
        self._memory = MeterMemory(problem)

    def features(self, observation: Observation) -> Features:
        """(meters, features), given the env's own observation."""
        return np.asarray(_features(self._memory, observation[None])[0])

    def update(self, readings: Readings) -> None:
        given: dict[str, Any] = dict(readings)
        follow(self._memory, {key: np.asarray(given[key])[None] for key in _READ})


class MeterFeatures(VectorWrapper[Any, Any, Any, Any, Any]):
    """A vector env whose observation is (envs, meters, features), named by `names`.

    They are what a policy of format 1 sees before a round's first pick, from the readings alone.
    """

    names = FEATURES

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise ArgumentError(
                f'MeterFeatures wraps a vector env, as from gym.make_vec("GridSense-v0"), not '
                f"{envs!r:.80}. In an agent, use FeatureBuilder."
            )
        super().__init__(envs)
        base: Any = envs.unwrapped
        self.problem = base.problem if hasattr(base, "problem") else base.get_attr("problem")[0]
        shape = (self.problem.n_meters, len(FEATURES))
        self.single_observation_space = Box(-np.inf, np.inf, shape, np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._memory = MeterMemory(self.problem, self.num_envs)
        self._ended = np.zeros(self.num_envs, np.bool_)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_))
        observations, infos = self.env.reset(seed=seed, options=options)
        self._memory.reset(chosen)
        self._ended[chosen] = False
        return _features(self._memory, observations), infos

    def step(self, actions: Any) -> tuple[Features, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        restarted, self._ended = self._ended, terminated | truncated
        if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP and self._ended.any():
            restarted, self._ended = self._ended, restarted
            self._finish(np.flatnonzero(restarted).tolist(), observations, infos)
        else:
            follow(self._memory, infos)
        if restarted.any():
            self._memory.reset(restarted)
        return _features(self._memory, observations), rewards, terminated, truncated, infos

    def _finish(self, ended: list[int], observations: Observation, infos: dict[str, Any]) -> None:
        """Take in a round that a same-step reset has hidden, and convert its `final_obs`."""
        read, last = {key: infos[key].copy() for key in _READ}, observations.copy()
        for key in _READ:
            read[key][ended] = infos["final_info"][key][ended]
        last[ended] = np.stack(infos["final_obs"][ended])
        follow(self._memory, read)
        features = _features(self._memory, last)
        for env in ended:
            infos["final_obs"][env] = features[env]


def _features(memory: MeterMemory, observations: Observation) -> Features:
    return np.ascontiguousarray(start_picking(memory, observations).features())
