"""Training with Stable-Baselines3. It needs the `rl` extra."""

from gridsense_agents.rl.extra import require_rl

require_rl("Training", "sb3_contrib", "tensorboard")

from gridsense_agents.rl.torch_policy import PerMeterPolicy  # noqa: E402
from gridsense_bench.training.per_meter_env import PerMeterVecEnv  # noqa: E402
from gridsense_bench.training.vec_env import GridSenseVecEnv  # noqa: E402

__all__ = ["GridSenseVecEnv", "PerMeterPolicy", "PerMeterVecEnv"]
