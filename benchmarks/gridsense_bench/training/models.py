"""Each algorithm with its env and its hyperparameters."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from gridsense_agents.rl.features.formats import FORMAT
from gridsense_agents.rl.network import read_network
from gridsense_agents.rl.torch_policy import PerMeterPolicy
from gridsense_bench.training.per_meter_env import PerMeterVecEnv
from gridsense_bench.training.recipe import PER_METER, Recipe
from gridsense_bench.training.rough import rough_forms
from gridsense_bench.training.round_buffer import RoundBuffer
from gridsense_bench.training.vec_env import GridSenseVecEnv
from gridsense_env import Problem
from gridsense_env.core.errors import ArgumentError, GridSenseNotice
from gridsense_env.polling.objective import objective_named
from gridsense_env.world import build_world

_COPIES = 4
_HIDDEN = [32, 32]
_MORE_UNITS = 4  # in each layer of an older format's network, for the features that it lacks
_PER_METER_PPO: dict[str, Any] = {"n_epochs": 2, "ent_coef": 0.003}
_ADAM = {"eps": 1e-5, "fused": True}  # SB3's own, in one pass
_MLP_ENVS = 16
_MLP: dict[str, tuple[Any, str, dict[str, Any]]] = {
    "ppo": (PPO, "MlpPolicy", {"n_steps": 128, "batch_size": 256}),
    "a2c": (A2C, "MlpPolicy", {}),
    "dqn": (DQN, "MlpPolicy", {"train_freq": 1, "batch_size": 128, "target_update_interval": 2000}),
    "sac": (SAC, "MlpPolicy", {}),
    "recurrent-ppo": (
        RecurrentPPO,
        "MlpLstmPolicy",
        {"n_steps": 64, "batch_size": 256, "policy_kwargs": {"lstm_hidden_size": 64}},
    ),
}
_MOST_REPLAYED, _MOST_REPLAYED_VALUES = 100_000, 25_000_000


def new_model(recipe: Recipe) -> BaseAlgorithm:
    model = _per_meter_model(recipe) if recipe.policy == PER_METER else _mlp_model(recipe)
    assert model.env is not None
    # SB3 gives env i the seed + i, with which runs 0 and 1 would share all but one of their envs.
    model.env.seed(first_env_seed(recipe))
    return model


def first_env_seed(recipe: Recipe) -> int:
    """Far from other runs' seeds, and from the low ones on which the curve is measured."""
    return (recipe.seed + 1) * 1_000_000


def timesteps_a_round(model: BaseAlgorithm) -> float:
    """SB3 counts the per-meter policy's picks, and `--steps` counts rounds."""
    return model.env.picks_a_round if isinstance(model.env, PerMeterVecEnv) else 1.0


def _discount(recipe: Recipe, problems: list[Problem]) -> float:
    """For a round. Knowledge soon goes stale, a move pays for longer, and a quota lasts all day."""
    usual = (0.997 if one.quota else 0.98 if one.switch_cost else 0.9 for one in problems)
    return max(usual) if recipe.gamma is None else recipe.gamma


def _per_meter_model(recipe: Recipe) -> BaseAlgorithm:
    env, start = _per_meter_env(recipe), read_network(Path(recipe.start)) if recipe.start else None
    hidden = _HIDDEN
    if start is not None:
        if start.objective != env.objective:
            raise ArgumentError(
                f"{recipe.start} is a policy for {start.objective}, and this task's objective is "
                f"{env.objective}. Give another --start, or none."
            )
        more = _MORE_UNITS * (start.view.format < 3)
        hidden = [len(biases) + more for _, biases in start.layers[:-1]]
    holds = any(problem.switch_cost for problem in env.problems)  # so copies stay apart for long
    plans = holds or any(problem.quota for problem in env.problems)
    # Under discovery rewards are rare, so an update needs more rounds to rise above their noise.
    n_steps = 384 if objective_named(env.objective).counts_zones else 128 if plans else 64
    model = PPO(
        PerMeterPolicy,
        env,
        learning_rate=partial(_learning_rate, peak=recipe.learning_rate or 4e-3),
        n_steps=n_steps,
        batch_size=env.num_envs * n_steps // 8,
        gamma=_discount(recipe, env.problems),
        gae_lambda=0.92 if plans else 0.8,
        rollout_buffer_class=RoundBuffer,
        rollout_buffer_kwargs={"copies": _COPIES if holds else 1},
        policy_kwargs={
            "hidden": hidden,
            "use_filter": recipe.use_filter,
            "optimizer_kwargs": _ADAM,
        },
        seed=recipe.seed,
        device="cpu",
        **_PER_METER_PPO,
    )
    assert isinstance(model.policy, PerMeterPolicy)
    model.policy.start_from(start)
    return model


def _per_meter_env(recipe: Recipe) -> PerMeterVecEnv:
    make = partial(
        PerMeterVecEnv, copies=_COPIES, use_filter=recipe.use_filter, policy_format=FORMAT
    )
    if not recipe.rough:
        envs_each = 64 if len(recipe.scenarios) == 1 else 32
        return make(envs_each, recipe.scenarios, **recipe.settings)
    scenarios = [build_world(name, **recipe.settings).scenario for name in recipe.scenarios]
    for name in recipe.rough:
        scenarios += rough_forms(build_world(name, **recipe.settings).scenario)
    with warnings.catch_warnings(action="ignore", category=GridSenseNotice):  # of our own gaps
        return make(32, scenarios)


def _learning_rate(remaining: float, peak: float = 4e-3) -> float:
    """Level for two thirds of the run, and then down to almost 0."""
    return peak * min(3 * max(remaining, 0) + 0.02, 1)


def _mlp_model(recipe: Recipe) -> BaseAlgorithm:
    algorithm, policy, options = _MLP[recipe.algo]
    env = GridSenseVecEnv(
        _MLP_ENVS,
        recipe.scenarios[0],
        wrapper=recipe.action_wrapper,
        centre_reward=True,
        **recipe.settings,
    )
    if algorithm in (DQN, SAC):
        fitting = _MOST_REPLAYED_VALUES // (2 * env.problem.n_meters)
        options = options | {"buffer_size": min(_MOST_REPLAYED, fitting)}
    if recipe.learning_rate:
        options = options | {"learning_rate": recipe.learning_rate}
    model: BaseAlgorithm = algorithm(
        policy,
        env,
        gamma=_discount(recipe, [env.problem]),
        seed=recipe.seed,
        device="cpu",
        **options,
    )
    return model
