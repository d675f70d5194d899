"""Many episodes of GridSense-v0, stepped by one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, unknown_name
from gridsense_env.episodes import EnvBatch, ResetNeededError, check_options, draw_seed
from gridsense_env.polling import rules
from gridsense_env.polling.actions import Actions, action_space, no_readings
from gridsense_env.polling.objective import Polls
from gridsense_env.polling.observation import observation_size, observation_space
from gridsense_env.polling.problem import Problem
from gridsense_env.scenarios import Scenario
from gridsense_env.specs import SpecAttribute, from_json
from gridsense_env.world import build_world

Infos = dict[str, Any]


class SensorSamplingVectorEnv(VectorEnv[Observation, Ints, Any]):
    """What `gym.make_vec` gives. It plays the same rounds as `SyncVectorEnv` would.

    It takes the arguments of `SensorSamplingEnv`, and `autoreset_mode`: an `AutoresetMode`, or
    "next-step" (the default), "same-step" or "disabled".
    """

    spec: Any = SpecAttribute()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario | None = None,
        *,
        autoreset_mode: AutoresetMode | str | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        if render_mode is not None:
            raise ArgumentError(
                'The native vector env does not render. Pass vectorization_mode="sync" to make_vec.'
            )
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.autoreset_mode = _autoreset_mode(autoreset_mode or AutoresetMode.NEXT_STEP)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        world = build_world(from_json(scenario), **from_json(arguments))
        self._batch = EnvBatch(world, self.num_envs)
        self.problem: Problem = world.problem
        self.single_action_space = action_space(self.problem)
        self.single_observation_space = observation_space(self.problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._actions = Actions(self.problem, self.num_envs)
        self._observations_shape = (self.num_envs, observation_size(self.problem))
        self._everywhere = np.ones(self.num_envs, np.bool_)
        self._ready_steps = 0
        self._generators: dict[int, np.random.Generator] = {}

    @property
    def true_voltages(self) -> Floats:
        """(envs, meters) in the round just played, even if a same-step autoreset followed it.

        NaN in an env whose last step or reset played no round.
        """
        rows = self._batch.counters[:, rules.PLAYED_ROW]
        voltages = self._batch.blocks[np.arange(len(rows)), rows]
        voltages[rows < 0] = np.nan
        return voltages

    @property
    def last_polls(self) -> Polls:
        """As in the single env, with a row for each env that played a round in the last step."""
        return self._batch.last_polls

    def problem_of(self, env: int) -> Problem:
        """`problem`; under nightly, with the history of the episode that this env is playing."""
        return self._batch.world.problem_of(self._batch.seeds[env])

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Infos | None = None
    ) -> tuple[Observation, Infos]:
        check_options(options, ("reset_mask",))
        seeds = self._seeds(seed)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise ArgumentError(f"reset_mask must be an array of {self.num_envs} booleans.")
        if isinstance(seed, int):
            super().reset(seed=seed)
        observations, readings = self._new_outputs(np.zeros(self._actions.shape, np.int64))
        for env in range(self.num_envs):
            if mask[env]:
                self._start(env, seeds[env], observations, readings)
            else:
                self._batch.observe(env, observations[env])
        self._batch.observe_objective(observations)
        return observations, _masked(readings, mask)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, Infos]:
        state, counters = self._batch, self._batch.counters
        if not self._ready_steps:
            self._actions.checked(actions)  # a bad one changes nothing
            self._solve_ahead()
        indices = self._actions.copied(actions)
        observations, readings = self._new_outputs(indices)
        played = indices, readings["voltages"], readings["answered"]
        rewards = np.zeros(self.num_envs)
        try:
            rules.play_rounds(
                self._playing, *state.arrays, *played, observations, rewards, readings["time"]
            )
        except IndexError:
            raise self._actions.out_of_range(indices) from None
        self._ready_steps -= 1
        if state.needs_scoring:
            rewards = state.score(rewards, readings)
        for env in self._ended:
            rewards[env] = 0
            self._start(env, None, observations, readings)
        if state.needs_scoring:
            state.observe_objective(observations)
        truncated = counters[:, rules.ROUND] == state.horizon
        infos = _masked(readings, self._everywhere)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            infos |= self._restart(truncated, observations, readings)
        return observations, rewards, np.zeros(self.num_envs, np.bool_), truncated, infos

    def _solve_ahead(self) -> None:
        """Refill the blocks that are used up, and count the steps that then need no more care."""
        state = self._batch
        rounds, block_ends = state.counters[:, rules.ROUND], state.counters[:, rules.BLOCK_END]
        ended = rounds == state.horizon
        if self.autoreset_mode != AutoresetMode.NEXT_STEP and ended.any():
            raise ResetNeededError("An episode has ended. Reset it, as with options['reset_mask'].")
        for env in np.flatnonzero((rounds == block_ends) & ~ended).tolist():
            state.solve_next_block(env)
        self._playing, self._ended = np.flatnonzero(~ended), np.flatnonzero(ended).tolist()
        self._ready_steps = max(int((block_ends - rounds).min()), 1)

    def _new_outputs(self, indices: Ints) -> tuple[Observation, Infos]:
        return np.empty(self._observations_shape, np.float32), {
            "indices": indices,
            "voltages": np.zeros(indices.shape),
            "answered": np.zeros(indices.shape, np.bool_),
            "time": np.zeros(self.num_envs),
        }

    def _start(
        self, env: int, seed: int | None, observations: Observation, readings: Infos
    ) -> None:
        self._ready_steps = 0
        if seed is not None or env not in self._generators:
            self._generators[env], _ = seeding.np_random(seed)
        seed = draw_seed(self._generators[env]) if seed is None else seed
        time = self._batch.start(env, seed, observations[env])
        for key, values in no_readings(self.problem, time).items():
            readings[key][env] = values

    def _restart(self, ended: Bools, observations: Observation, readings: Infos) -> Infos:
        """Reset within the step, and return the infos that keep the episodes' last round."""
        last = {key: np.zeros_like(values) for key, values in readings.items()}
        for key, values in readings.items():
            last[key][ended] = values[ended]
        final_observations = np.full(self.num_envs, None)
        played = self._batch.counters[:, rules.PLAYED_ROW].copy()
        for env in np.flatnonzero(ended).tolist():
            final_observations[env] = observations[env].copy()
            self._start(env, None, observations, readings)
        self._batch.counters[:, rules.PLAYED_ROW] = played
        self._batch.observe_objective(observations)
        return _masked({"final_obs": final_observations, "final_info": _masked(last, ended)}, ended)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not np.iterable(seed):
            return [whole_number("seed", seed, 0) + env for env in range(self.num_envs)]
        seeds = [None if each is None else whole_number("seed", each, 0) for each in seed]
        if len(seeds) != self.num_envs:
            raise ArgumentError(f"Give one seed, or one for each of the {self.num_envs} envs.")
        return seeds


def _masked(values: Infos, mask: Bools) -> Infos:
    return values | {f"_{key}": mask.copy() for key in values}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    for known in AutoresetMode:
        if str(mode).lower().replace("-", "").replace("_", "") == known.value.lower():
            return known
    raise unknown_name("autoreset_mode", mode, ("next-step", "same-step", "disabled"))
