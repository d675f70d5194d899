"""The state of one env or of many, in the arrays that the compiled rules work on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from gridsense_env.core.arrays import Floats, Observation
from gridsense_env.core.errors import ArgumentError, GridSenseError, TooLargeError, listing
from gridsense_env.polling import rules
from gridsense_env.polling.actions import idle_index
from gridsense_env.polling.constraints import constraints_of, draw_outages
from gridsense_env.polling.objective import Polls, objective_named
from gridsense_env.polling.observation import objective_part
from gridsense_env.polling.zones import FoundZones
from gridsense_env.voltages.source import Episode, block_rounds
from gridsense_env.world import World

MOST_BYTES = 4 * 2**30
_BYTES_AN_ENV = 16_384  # its generators and Python objects
_ROWS_BESIDE_BLOCK = 16  # of n values each: memory, observations, spaces and the loads' state


class ResetNeededError(GridSenseError, ResetNeeded):
    def __init__(self, message: str = "No episode is running. Call reset() first.") -> None:
        super().__init__(message)


class EnvBatch:
    """Each env holds one block of solved rounds, so memory does not grow with the horizon."""

    def __init__(self, world: World, count: int) -> None:
        problem = world.problem
        n_meters, self.horizon = problem.n_meters, problem.horizon
        # Each block costs some calls in Python, so many envs may hold more in all than one does.
        rounds = min(block_rounds(n_meters * math.ceil(count / 4)), self.horizon)
        each = 8 * n_meters * (rounds + _ROWS_BESIDE_BLOCK) + _BYTES_AN_ENV
        if count * each > MOST_BYTES:
            raise TooLargeError(
                f"{count:,} envs of {n_meters:,} meters need {count * each / 2**30:,.1f} GiB, past "
                f"the limit of {MOST_BYTES // 2**30} GiB. Use at most {MOST_BYTES // each:,} envs."
            )
        self.world = world
        self.blocks = np.zeros((count, rounds, n_meters))
        self.counters = np.zeros((count, 8), np.int64)
        self.counters[:, rules.PLAYED_ROW] = -1
        self.memories = np.zeros((count, 3, n_meters))
        shape = (count, problem.budget)
        self.last_polls = Polls(np.zeros(shape, np.int64), np.full(shape, np.nan))
        self.constraints = constraints_of(problem, count, world.scenario.outages)
        self._settings = np.array([problem.meter_noise, problem.round_seconds, self.horizon], float)
        # The first arguments of `rules.play_round`.
        self.arrays = (
            self.blocks, self.counters, self.memories,
            self.last_polls.actions, self.last_polls.voltages,
            np.array([problem.reference, world.dropout_rates]), self._settings, self.constraints,
        )  # fmt: skip
        self.objective, self._part = objective_named(problem.objective), objective_part(problem)
        self.needs_scoring = bool(problem.switch_cost) or not self.objective.compiled
        self._found = self._shown = FoundZones(problem, count)
        if problem.meter_noise or problem.delay:  # only then can readings show something else
            self._shown = FoundZones(problem, count)
        self.running: dict[int, Episode] = {}
        self.seeds = [0] * count

    def start(self, env: int, seed: int, observation: Observation) -> float:
        """Begin an episode, write its first observation, and return its start time."""
        seeds, self.seeds[env] = self.world.seeds(seed), seed
        episode = self.running[env] = self.world.source.episode(seeds)
        counter, problem = self.counters[env], self.world.problem
        counter[:] = 0
        counter[rules.PLAYED_ROW] = -1
        counter[rules.START_MILLISECONDS] = round(1000 * episode.start_time)
        if problem.meter_noise or problem.dropout:
            counter[rules.KEY] = seeds.key("meters")
        self.memories[env] = 0
        self._found.marks[env] = self._shown.marks[env] = False
        if (constraints := self.constraints) is not None:
            constraints.late_meters[env] = idle_index(problem)
            constraints.late_truths[env] = np.nan
            if count := self.world.scenario.outages:
                constraints.outages[env] = draw_outages(problem, count, seeds)
        self.observe(env, observation)
        return float(counter[rules.START_MILLISECONDS] / 1000)

    def observe(self, env: int, observation: Observation) -> None:
        """All but the objective's part, which `observe_objective` writes for all envs at once."""
        state = self.counters[env], self.memories[env], self._settings, self.constraints
        rules.observe_env(*state, observation)

    def observe_objective(self, observations: Observation) -> None:
        self.objective.observe(self._shown, observations[:, self._part])

    def score(self, largest: Any, readings: Mapping[str, Any]) -> Floats:
        """Each env's reward, given what the rules returned and the readings that have arrived."""
        problem = self.world.problem
        rewards: Floats = largest
        if not self.objective.compiled:
            rewards = self.objective.rewards(problem, self.last_polls, self._found)
            if self._shown is not self._found:
                self._shown.hear(readings)
        if problem.switch_cost:
            rewards = rewards - problem.switch_cost * self.counters[:, rules.SWITCHED]
        return rewards

    def solve_next_block(self, env: int) -> int:
        """Returns the round at which the new block ends."""
        now = int(self.counters[env, rules.ROUND])
        if env not in self.running or now == self.horizon:
            raise ResetNeededError
        block = self.running[env].read(min(self.blocks.shape[1], self.horizon - now))
        self.blocks[env, : len(block)] = block
        self.counters[env, rules.BLOCK_START] = now
        self.counters[env, rules.BLOCK_END] = now + len(block)
        return now + len(block)


def draw_seed(rng: np.random.Generator) -> int:
    """The seed of an episode that `reset` was given none for."""
    return int(rng.integers(2**63))


def check_options(options: dict[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    """`reset` changes no setting, and must not seem to."""
    if options is not None and not isinstance(options, Mapping):
        raise ArgumentError(f"options must be a dict or None, not {options!r:.60}.")
    if unknown := [key for key in options or () if key not in known]:
        raise ArgumentError(
            f"reset does not take the option {listing(map(repr, unknown))}. Settings are fixed "
            'when the env is made, so pass them there: gym.make("GridSense-v0", split="test").'
        )
