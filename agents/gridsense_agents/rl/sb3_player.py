"""Plays a Stable-Baselines3 policy from observations and readings, behind its wrappers."""

import functools
import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.common.vec_env import VecNormalize

from gridsense_agents.base import Agent
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_agents.rl.relay import Relay, Wrapper
from gridsense_agents.rl.torch_policy import PerMeterPolicy
from gridsense_env import MaskAction, Problem, Readings, ScoreAction, SubsetAction
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.errors import ArgumentError, DataError


@functools.lru_cache(maxsize=8)  # each episode builds a new agent
def build_policy(recipe: str, weights: bytes) -> BasePolicy:
    """A policy needs no algorithm around it, so this works for any of SB3's family."""
    try:
        # Building draws first weights, which must not disturb a training run in this process.
        with (
            warnings.catch_warnings(action="error", category=UserWarning),
            torch.random.fork_rng([]),
        ):
            saved = json_to_data(recipe)
            kind, options = saved["policy_class"], dict(saved["policy_kwargs"])
            if issubclass(kind, ActorCriticPolicy):
                options["use_sde"] = saved["use_sde"]
            arguments = [saved["observation_space"], saved["action_space"]]
            if not issubclass(kind, ARSPolicy):  # it alone has no learning rate
                arguments.append(lambda _: 0.0)
            policy: BasePolicy = kind(*arguments, **options)
        policy.load_state_dict(torch.load(io.BytesIO(weights), "cpu", weights_only=True))
    except Exception as cause:  # unpickling can raise anything
        raise DataError(
            f"The model cannot be loaded ({cause!r:.200}). Install the version of "
            "Stable-Baselines3 that saved it, and any module that defines a part of its policy."
        ) from cause
    return policy


def player_for(
    policy: BasePolicy,
    problem: Problem,
    seed: int | None,
    *,
    wrappers: Sequence[Wrapper],
    normalizer: VecNormalize | None,
    deterministic: bool,
) -> Agent:
    if isinstance(policy, PerMeterPolicy):
        if wrappers or not deterministic or (normalizer and normalizer.norm_obs):
            raise ArgumentError(
                "A per-meter policy makes its own features and plays its best picks. Give it no "
                "wrappers, no normalised observations and no deterministic=False."
            )
        return PPOAgent(problem, seed, policy=policy.to_network())
    relay = Relay(problem)
    env: gym.Env[Any, Any] = relay
    for wrapper in wrappers or _implied_wrappers(policy.action_space, problem):
        env = wrapper(env)
        if isinstance(env, gym.wrappers.NormalizeObservation) and env.obs_rms.count < 1:
            raise ArgumentError(
                "A new NormalizeObservation lacks the statistics that the model was trained with. "
                "Pass a function that makes one, restores its obs_rms and sets its "
                "update_running_mean to False; or train with VecNormalize."
            )
    _check_fit(policy, env, problem)
    if isinstance(policy, MaskableActorCriticPolicy) and not is_masking_supported(env):
        raise ArgumentError(
            "This model plays behind an action mask, and none is given. In Python, pass the "
            "wrapper that it was trained behind, as in SB3Agent(model, "
            "wrappers=[partial(ActionMasker, action_mask_fn=mask)])."
        )
    if not deterministic and seed is not None:
        torch.manual_seed(seed)
    return _Player(policy, env, relay, normalizer, deterministic)


class _Player:
    """A wrapped step needs the readings, so it is made a round late, when they have come."""

    def __init__(
        self,
        policy: BasePolicy,
        env: gym.Env[Any, Any],
        relay: Relay,
        normalizer: VecNormalize | None,
        deterministic: bool,
    ) -> None:
        self._policy, self._env, self._relay = policy, env, relay
        self._normalizer, self._deterministic = normalizer, deterministic
        self._action: Any = None
        self._state: Any = None  # a recurrent policy's
        self._polls: Any = None

    def act(self, observation: Observation) -> Ints:
        seen = self._wrapped(observation)
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        options: dict[str, Any] = {"deterministic": self._deterministic}
        if isinstance(self._policy, MaskableActorCriticPolicy):
            options["action_masks"] = get_action_masks(self._env)
        self._action, self._state = self._policy.predict(seen, self._state, **options)
        self._polls, layer = self._action, self._env
        while isinstance(layer, gym.Wrapper):
            if isinstance(layer, gym.ActionWrapper):
                self._polls = layer.action(self._polls)
            layer = layer.env
        return np.array(self._polls)

    def update(self, readings: Readings) -> None:
        self._relay.readings = readings

    def _wrapped(self, observation: Observation) -> Any:
        self._relay.observation = observation
        if self._action is None:
            return self._env.reset()[0]
        seen = self._env.step(self._action)[0]
        if not np.array_equal(self._relay.polls, self._polls):
            raise ArgumentError(
                f"A wrapper in {self._env} changes the action in its step, or by chance. "
                "Write it as a gymnasium.ActionWrapper whose result depends on the action alone."
            )
        return seen


def _implied_wrappers(actions: spaces.Space[Any], problem: Problem) -> list[Wrapper]:
    if isinstance(actions, spaces.Box):
        return [ScoreAction]
    if isinstance(actions, spaces.MultiBinary):
        return [MaskAction]
    sizes = range(0 if problem.quota else problem.budget, problem.budget + 1)
    subsets = sum(math.comb(problem.n_meters, size) for size in sizes)
    return [SubsetAction] if actions == spaces.Discrete(min(subsets, 2**62)) else []


def _check_fit(policy: BasePolicy, env: gym.Env[Any, Any], problem: Problem) -> None:
    trained = _in_words(policy.observation_space), _in_words(policy.action_space)
    given = _in_words(env.observation_space), _in_words(env.action_space)
    if trained != given:
        raise ArgumentError(
            f"The model does not fit this scenario. It observes {trained[0]} and acts in "
            f"{trained[1]}, but {problem.n_meters} meters with a budget of {problem.budget} give "
            f"{given[0]} and {given[1]}. Use the scenario and budget that it was trained on, and "
            "name any wrappers in SB3Agent(model, wrappers=[...])."
        )


def _in_words(space: spaces.Space[Any]) -> str:
    """All that a network depends on, which leaves out the bounds of a Box."""
    if isinstance(space, spaces.Dict):
        return str({key: _in_words(part) for key, part in space.items()})
    return f"Box{space.shape}" if isinstance(space, spaces.Box) else str(space)
