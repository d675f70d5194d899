"""Measures a policy as it trains, on episodes of the train split that it does not learn from.

They are the episodes of `gridsense bench --set split=train`, played here in one batch. A recording
has only so many, and training meets them too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from gridsense_agents.baselines.static import Static
from gridsense_agents.rl.features.formats import follow, start_picking
from gridsense_agents.rl.relay import Relay
from gridsense_agents.rl.torch_policy import PerMeterPolicy
from gridsense_bench.training.recipe import Recipe
from gridsense_bench.training.scorekeeping import scorekeeper
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.polling.objective import objective_named
from gridsense_env.vector import SensorSamplingVectorEnv
from gridsense_env.world import build_world

_MOST_EPISODES, _FEWEST_EPISODES = 20, 2
_MOST_VOLTAGES = 1_000_000  # in all episodes, so that measuring stays quicker than training

Act = Callable[[Observation], Ints]
Listen = Callable[[dict[str, Any]], None]


class Validation:
    """Of one scenario. `static` is fixed placement's score on the same episodes."""

    def __init__(self, recipe: Recipe, scenario: str) -> None:
        world = build_world(scenario, **recipe.settings)
        affordable = _MOST_VOLTAGES // (world.problem.n_meters * world.problem.horizon)
        if objective_named(world.problem.objective).counts_zones:  # a few a day are too few
            affordable *= 4
        wanted = min(max(affordable, _FEWEST_EPISODES), _MOST_EPISODES)
        self.episodes = min(wanted, world.n_episodes or wanted)
        self._envs = SensorSamplingVectorEnv(self.episodes, scenario, **recipe.settings)
        self._problem, self._wrapper = self._envs.problem, recipe.action_wrapper
        static = Static(self._problem, 0)
        self.metric = scorekeeper(self._envs).metric
        self.static = self._play(lambda observations: np.array(list(map(static.act, observations))))

    def capture(self, policy: BasePolicy) -> float:
        """The `metric` over the episodes, with the policy's most likely actions."""
        if isinstance(policy, PerMeterPolicy):
            return self._play(*self._per_meter(policy))
        return self._play(self._mlp(policy))

    def _play(self, act: Act, listen: Listen = lambda _: None) -> float:
        scores = scorekeeper(self._envs)
        observations, _ = self._envs.reset(seed=0)
        for _ in range(self._problem.horizon):
            observations, rewards, _, _, readings = self._envs.step(act(observations))
            scores.record(rewards, readings)
            listen(readings)
        return scores.overall()

    def _per_meter(self, policy: PerMeterPolicy) -> tuple[Act, Listen]:
        network = policy.to_network()
        memory = network.view.memory(self._problem, self.episodes, use_filter=network.use_filter)
        return lambda seen: network.polls(start_picking(memory, seen)), partial(follow, memory)

    def _mlp(self, policy: BasePolicy) -> Act:
        wrapped = self._wrapper(Relay(self._problem)) if self._wrapper else None
        state = None

        def act(observations: Observation) -> Ints:
            nonlocal state
            actions, state = policy.predict(observations, state, deterministic=True)
            return np.array([wrapped.action(one) for one in actions]) if wrapped else actions

        return act
