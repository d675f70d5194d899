"""Each algorithm with its env and its hyperparameters."""

from typing import Any

from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from gridsense_agents.rl.torch_policy import PerMeterPolicy
from gridsense_bench.training.per_meter_env import PerMeterVecEnv
from gridsense_bench.training.recipe import PER_METER, Recipe
from gridsense_bench.training.vec_env import ActionWrapper, GridSenseVecEnv
from gridsense_env.polling.objective import objective_named
from gridsense_env.wrappers import ScoreAction, SubsetAction

WRAPPERS: dict[str, ActionWrapper] = {"dqn": SubsetAction, "sac": ScoreAction}

_DISCOUNT = 0.9  # a round. A poll changes only what is known, and that soon goes stale
_COPIES = 4
_PER_METER_PPO: dict[str, Any] = {
    "n_steps": 64,
    "n_epochs": 3,
    "gamma": 0.95,  # a pick
    "gae_lambda": 0.9,
    "ent_coef": 0.003,
}
# Under discovery rewards are rare, so an update needs more rounds to rise above their noise.
_FOR_DISCOVERY: dict[str, Any] = {"n_steps": 384, "gae_lambda": 0.95}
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


def _per_meter_model(recipe: Recipe) -> BaseAlgorithm:
    env = PerMeterVecEnv(
        64 if len(recipe.scenarios) == 1 else 32,
        recipe.scenarios,
        copies=_COPIES,
        use_filter=recipe.use_filter,
        **recipe.settings,
    )
    options = _PER_METER_PPO | (
        _FOR_DISCOVERY if objective_named(env.objective).counts_zones else {}
    )
    return PPO(
        PerMeterPolicy,
        env,
        learning_rate=_learning_rate,
        batch_size=env.num_envs * options["n_steps"] // 8,
        policy_kwargs={"use_filter": recipe.use_filter, "optimizer_kwargs": _ADAM},
        seed=recipe.seed,
        device="cpu",
        **options,
    )


def _learning_rate(remaining: float) -> float:
    """Level for two thirds of the run, and then down to almost 0."""
    return 4e-3 * min(3 * max(remaining, 0) + 0.02, 1)


def _mlp_model(recipe: Recipe) -> BaseAlgorithm:
    algorithm, policy, options = _MLP[recipe.algo]
    wrapper = WRAPPERS.get(recipe.algo)
    env = GridSenseVecEnv(
        _MLP_ENVS, recipe.scenarios[0], wrapper=wrapper, centre_reward=True, **recipe.settings
    )
    if algorithm in (DQN, SAC):
        fitting = _MOST_REPLAYED_VALUES // (2 * env.problem.n_meters)
        options = options | {"buffer_size": min(_MOST_REPLAYED, fitting)}
    model: BaseAlgorithm = algorithm(
        policy, env, gamma=_DISCOUNT, seed=recipe.seed, device="cpu", **options
    )
    return model
