"""The env on which `PerMeterPolicy` trains. A step is one pick, and `budget` picks play a round."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from gridsense_agents.rl.features.formats import FORMAT, view_for
from gridsense_agents.rl.features.meters import Features
from gridsense_bench.training.pick_group import PickGroup
from gridsense_bench.training.vec_env import BatchedVecEnv
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError
from gridsense_env.scenarios import Scenario
from gridsense_env.vector import SensorSamplingVectorEnv


class PerMeterVecEnv(BatchedVecEnv):
    """`envs_each` episodes of each scenario. GridSense-v0 takes the other arguments.

    An observation has a row of features for each meter on offer, and the action is a row. A
    round's last pick earns minus its regret, scaled, and the others earn 0. Under discovery, the
    meters on offer are those of `ZonePicking`, and the reward is that of `ZoneScorekeeper`.

    With `copies`, that many envs play each episode, and each earns its lead over the others' mean.
    Its own picks do not move that mean, so this cancels the episode's luck and adds no bias.

    To keep training quick, a feeder with over `most_rows` meters offers only that many: those
    with most hope of beating the earlier picks, and some at random. The first episodes are
    cut short by different amounts, so that each batch holds every time of day.

    With `policy_format=3` the features are those of the shipped policies, and a quota adds a row
    for no poll. The default gives those of `MeterFeatures`, which know no quota or cost.
    """

    def __init__(
        self,
        envs_each: int = 32,
        scenarios: Sequence[str | Scenario | None] = (None,),
        *,
        copies: int = 1,
        use_filter: bool = True,
        most_rows: int | None = 32,
        policy_format: int = 2,
        **arguments: Any,
    ) -> None:
        if isinstance(scenarios, str | Scenario) or not scenarios:
            raise ArgumentError(f'scenarios must be a list, as in ["village"], not {scenarios!r}.')
        if whole_number("envs_each", envs_each, 1) % whole_number("copies", copies, 1):
            raise ArgumentError(
                f"envs_each must be a multiple of copies, {copies}, not {envs_each}."
            )
        natives = [
            SensorSamplingVectorEnv(envs_each, scenario, autoreset_mode="disabled", **arguments)
            for scenario in scenarios
        ]
        self.objective, *others = dict.fromkeys(envs.problem.objective for envs in natives)
        if others:
            raise ArgumentError(
                "A policy learns one objective, and these scenarios have two. Choose one with "
                "objective= (--objective)."
            )
        rows = max(envs.problem.n_meters for envs in natives)
        if most_rows is not None:
            rows = min(rows, whole_number("most_rows", most_rows, 1))
        view = view_for(self.objective, whole_number("policy_format", policy_format, 2, FORMAT))
        self.problems = [envs.problem for envs in natives]
        rows += view.format >= 3 and any(problem.quota for problem in self.problems)
        self._groups = [PickGroup(envs, view, rows, use_filter, copies) for envs in natives]
        self.picks_a_round = len(natives) / sum(1 / envs.problem.budget for envs in natives)
        features = Box(-np.inf, np.inf, (rows, len(view.features)), np.float32)
        super().__init__(envs_each * len(natives), features, Discrete(rows))

    def reset(self) -> Features:
        seeds = np.split(np.array(self._take_seeds(), object), len(self._groups))
        pairs = zip(self._groups, seeds, strict=True)
        return np.concatenate([group.reset(own.tolist()) for group, own in pairs])

    def step_wait(self) -> VecEnvStepReturn:
        pairs = zip(self._groups, np.split(self._actions, len(self._groups)), strict=True)
        offers, rewards, ended, infos = zip(*(group.step(own) for group, own in pairs), strict=True)
        return (
            np.concatenate(offers),
            np.concatenate(rewards, dtype=np.float32),
            np.concatenate(ended),
            [info for own in infos for info in own],
        )
