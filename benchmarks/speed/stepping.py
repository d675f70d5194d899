"""Steps of the env against CartPole, `SyncVectorEnv` and `runpp`. Resets are included."""

from typing import Any

import gymnasium as gym
import numpy as np
import pandapower as pp
from timing import QUICK, Work, print_comparison, seconds_a_unit

from gridsense_env import Feeder

ENVS, HORIZON = 2 if QUICK else 256, 1000


def single_steps(env: gym.Env[Any, Any], steps: int = 50 * HORIZON) -> Work:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector_steps(mode: str, rewards: list[Any]) -> Work:
    envs: Any = gym.make_vec("GridSense-v0", ENVS, vectorization_mode=mode)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(HORIZON + 1)]  # the last one resets

    def work() -> int:
        rewards.extend(envs.step(action)[1] for action in actions)
        return ENVS * len(actions)

    return work


def runpp_solves(name: str, solves: int = 20) -> Work:
    """With pandapower's own numba kernels, at the tolerance of our solver."""
    feeder = Feeder.load(name)
    net = feeder.to_pandapower()

    def work() -> int:
        for _ in range(solves):
            pp.runpp(net, tolerance_mva=1e-9, numba=not QUICK)
        return solves

    work()
    np.testing.assert_allclose(net.res_bus.vm_pu[feeder.bus_ids], feeder.voltages(), atol=1e-7)
    return work


def compare_steps() -> None:
    ours, cartpole, runpp = seconds_a_unit(
        single_steps(gym.make("GridSense-v0")),
        single_steps(gym.make("CartPole-v1")),
        runpp_solves("case33bw"),
    )
    print_comparison("A step through `gym.make`", ours, "a `CartPole-v1` step", cartpole)
    print_comparison("The same step", ours, "one `runpp` of case33bw", runpp)

    native_rewards: list[Any] = []
    sync_rewards: list[Any] = []
    native, sync = seconds_a_unit(
        vector_steps("vector_entry_point", native_rewards),
        vector_steps("sync", sync_rewards),
        repeats=5,
    )
    np.testing.assert_allclose(native_rewards, sync_rewards, rtol=0, atol=1e-9)
    print_comparison(f"A step of each of {ENVS} native envs", native, "`SyncVectorEnv`", sync)
