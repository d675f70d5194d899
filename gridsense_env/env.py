"""GridSense-v0."""

from typing import Any, cast

import gymnasium as gym
import numpy as np

from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import notify, unknown_name
from gridsense_env.episodes import EnvBatch, check_options, draw_seed
from gridsense_env.polling import rules
from gridsense_env.polling.actions import Actions, action_space, no_readings
from gridsense_env.polling.objective import Polls
from gridsense_env.polling.observation import observation_size, observation_space
from gridsense_env.polling.problem import Problem
from gridsense_env.render.screen import FRAMES_A_SECOND
from gridsense_env.render.viewer import RENDER_MODES, Viewer
from gridsense_env.scenarios import Scenario
from gridsense_env.specs import SpecAttribute, from_json
from gridsense_env.world import World, build_world


class SensorSamplingEnv(gym.Env[Observation, Ints]):
    """Poll b of n smart meters in each round, and find the worst voltage on the feeder.

    ## Action
    `MultiDiscrete([n] * b)`: meter indices. A repeated index is a wasted poll. Under a quota it is
    `MultiDiscrete([n + 1] * b)`, and index n is no poll. Slots are served in order: a poll past
    the quota, or past its concentrator's capacity, gets no answer.

    ## Reward
    The largest true |v − reference| among the meters that answered, in pu; 0 if none did.
    Under discovery, the number of zones found in this round: those in which, for the first time,
    a meter answered while truly out of limits. A switch cost is taken off for each meter that was
    not polled in the round before. A delay does not hold up the reward.

    ## Observation
    float32, of shape (2n + 3,): each meter's (last reading − reference) / 0.05, clipped to ±5;
    each meter's freshness, 0.9^age (both 0 until it has answered); the sine and cosine of the
    coming round's time of day; and t / horizon. Then come, in this order:

    - under discovery, n values: 1 where a reading has shown the meter's zone out of limits
    - under a switch cost, n values: 1 where the meter was polled in the last round
    - under a quota, the share of it that is left

    The info is the round's `Readings`; under a delay, those of the round so many before.

    ## Start and end
    The scenario, the split and the seed fix an episode, whatever the actions. It is truncated
    after `horizon` rounds, and never terminates.

    ## Arguments
    `scenario` is a name or a `Scenario`. Each other argument overrides one of its defaults:

    - `feeder`: a `pandapower.networks` name, a SimBench code, a path, a net or a `Feeder`;
      with `voltages`, also "learned"
    - `loads`: a load model, its name, or a recording
    - `voltages`: a recording, replayed in place of loads and power flow
    - `dynamics`: "ac", "lindistflow", or a slow reference: "pandapower" or "opendss"
    - `phases`: 1 (balanced) or 3, with a meter on each phase; an OpenDSS feeder always has 3
    - `budget`, `horizon`: meters a round, and rounds an episode
    - `meters`: the bus ids that carry a meter
    - `limits`: the allowed band, in pu
    - `reference`: a voltage in pu, "limits" for their middle, or "history" for each meter's mean
    - `objective`: "deviation" or "discovery"
    - `zones`: "streets", "transformers", "meters", or a mapping or two-column file by meter id
    - `meter_noise`, `dropout`: a reading's standard deviation in pu; the chance of no answer,
      as one number, or as a mapping or two-column file by meter id
    - `uneven_dropout`: gives each meter its own hidden chance, around the mean `dropout`
    - `concentrators`: "transformers", or a mapping or two-column file by meter id
    - `capacity`, `outages`: the most polls that a concentrator carries in a round; how often in an
      episode one is down for one to three hours
    - `delay`: the rounds by which answers arrive late
    - `quota`, `switch_cost`: the most polls in an episode; the price of polling another meter
    - `faults`, `source_swing`: bad joints that appear in an episode; the standard deviation in pu
      with which the sources' voltage wanders
    - `history_episodes`: the most episodes of history that agents get
    - `nightly`: makes an episode's history the days before it, so `problem` is new after `reset`
    - `switches`: how often a scenario with reconfigurations changes in an episode
    - `split`: "train" or "test"
    - `population_seed`: fixes the customers, who are otherwise drawn at each reset
    - `render_mode`: "rgb_array", "human" or "ansi". Each shows the truth, so it is not for agents
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_A_SECOND}  # noqa: RUF012
    spec: Any = SpecAttribute()

    def __init__(
        self,
        scenario: str | Scenario | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self._set_up(build_world(from_json(scenario), **from_json(arguments)), render_mode)

    @classmethod
    def from_world(cls, world: World, *, render_mode: str | None = None) -> "SensorSamplingEnv":
        """For the harness, which builds a world once and plays it many times."""
        env = cls.__new__(cls)
        env._set_up(world, render_mode)
        return env

    def _set_up(self, world: World, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(world, render_mode)
        self.problem: Problem = world.problem
        self.action_space = action_space(self.problem)
        self.observation_space = observation_space(self.problem)
        self._batch = EnvBatch(world, 1)
        self._actions, self._size = Actions(self.problem), observation_size(self.problem)
        self._round, self._block_end, self._start_time = 0, 0, 0.0
        self._round_seconds = self.problem.round_seconds
        self._lag = self.problem.delay * self._round_seconds

    @property
    def true_voltages(self) -> Floats:
        """Every meter's voltage in the round just played. For scoring, never for an agent."""
        row = self._batch.counters[0, rules.PLAYED_ROW]
        if row < 0:
            return np.full(self.problem.n_meters, np.nan)
        return cast(Floats, self._batch.blocks[0, row].copy())

    @property
    def last_polls(self) -> Polls:
        """The `actions` and true `voltages` of the round just played. Never for an agent.

        They are one row, which each step overwrites. A voltage is NaN where no answer will arrive.
        """
        return self._batch.last_polls

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        check_options(options)
        if seed is None:
            seed = draw_seed(self.np_random)
        else:
            super().reset(seed=whole_number("seed", seed, 0))
        observation = np.empty(self._size, np.float32)
        self._start_time = self._batch.start(0, seed, observation)
        self._batch.observe_objective(observation[None])
        self.problem = self._batch.world.problem_of(seed)
        self._round = self._block_end = 0
        if self._viewer is not None:
            self._viewer.start(seed, self._batch.running[0])
        return observation, no_readings(self.problem, self._start_time)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        state, actions = self._batch, self._actions
        if self._round == self._block_end:
            actions.checked(action)  # a bad one must change nothing
            self._block_end = state.solve_next_block(0)
        indices = actions.copied(action)
        voltages, answered = np.empty(actions.shape), np.empty(actions.shape, np.bool_)
        observation = np.empty(self._size, np.float32)
        try:
            reward = rules.play_round(*state.arrays, indices, voltages, answered, observation)
        except IndexError:
            raise actions.out_of_range(indices) from None

        time = self._start_time + self._round * self._round_seconds - self._lag
        readings = {"indices": indices, "voltages": voltages, "answered": answered, "time": time}
        if state.needs_scoring:
            reward = state.score(reward, readings).item()
            state.observe_objective(observation[None])
        self._round += 1
        if self._viewer is not None:
            self._viewer.record(self.true_voltages, state.last_polls)
        return observation, reward, False, self._round == state.horizon, readings

    def render(self) -> Any:
        """An RGB array for "rgb_array", text for "ansi", and None for "human"."""
        if self._viewer is None:
            notify(['There is nothing to render. Pass render_mode="rgb_array" to gym.make.'])
            return None
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
