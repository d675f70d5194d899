"""The envs of one scenario within `PerMeterVecEnv`, stepped pick by pick."""

import numpy as np

from gridsense_agents.rl.features.formats import AnyPicking, View, follow, start_picking
from gridsense_agents.rl.features.meters import COLUMN, Features
from gridsense_agents.rl.features.task import TASK_COLUMN
from gridsense_bench.training.scorekeeping import scorekeeper
from gridsense_bench.training.vec_env import Infos
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.vector import SensorSamplingVectorEnv

_AT_RANDOM = 0.25  # of a shortlist, so that the network also learns what a poor pick looks like


class PickGroup:
    """Its envs are always at the same pick of their rounds."""

    _picking: AnyPicking
    _on_offer: Ints  # (envs, rows): each one's row in `_picking`

    def __init__(
        self, envs: SensorSamplingVectorEnv, view: View, rows: int, use_filter: bool, copies: int
    ) -> None:
        self._envs, self._view, self._rows, self._copies = envs, view, rows, copies
        self._memory = view.memory(envs.problem, envs.num_envs, use_filter=use_filter)
        self._scores = scorekeeper(envs)
        if copies > 1:  # they start one after another, and so share one power flow
            envs._batch.world = envs._batch.world.cached()
        self._each = np.arange(envs.num_envs)

    def reset(self, seeds: list[int | None]) -> Features:
        count, horizon = len(seeds), self._envs.problem.horizon
        self._rng = np.random.default_rng(seeds[0])
        leaders = self._each // self._copies * self._copies
        self._rounds_left = horizon - leaders * horizon // count
        # Envs that are seeded alike also draw the same later episodes.
        chosen = [int(self._rng.integers(2**62)) if seed is None else seed for seed in seeds]
        self._restart(np.ones(count, np.bool_), [chosen[env] for env in leaders])
        return self._offer()

    def step(self, rows: Ints) -> tuple[Features, Floats, Bools, Infos]:
        infos: Infos = [{} for _ in rows]
        self._picking.pick(self._on_offer[self._each, rows])
        if not self._picking.done:
            return self._offer(), np.zeros(len(rows)), np.zeros(len(rows), np.bool_), infos

        observations, rewards, _, _, read = self._envs.step(self._picking.polls)
        self._scores.record(rewards, read)
        follow(self._memory, read)
        self._picking = start_picking(self._memory, observations)
        self._rounds_left -= 1
        offer, ended = self._offer(), self._rounds_left == 0
        if ended.any():
            for env in np.flatnonzero(ended).tolist():
                infos[env] = self._scores.finish(env, offer[env])
            self._rounds_left[ended] = self._envs.problem.horizon
            self._restart(ended, None)
            offer = self._offer()
        return offer, self._rewards(), ended, infos

    def _rewards(self) -> Floats:
        rewards, copies = self._scores.centred_rewards(), self._copies
        if copies == 1:
            return rewards
        alike = rewards.reshape(-1, copies)
        others = (alike.sum(axis=1, keepdims=True) - alike) / (copies - 1)
        return np.ravel(alike - others)

    def _restart(self, envs: Bools, seeds: list[int | None] | None) -> None:
        observations, _ = self._envs.reset(seed=seeds, options={"reset_mask": envs})
        self._memory.reset(envs)
        self._scores.reset(envs)
        self._picking = start_picking(self._memory, observations)

    def _offer(self) -> Features:
        """Rows past the last meter are zeros, and so are not available."""
        features = self._picking.features()
        count, n_meters, _ = features.shape
        if n_meters > self._rows:
            self._on_offer = self._shortlist(features)
            return features[self._each[:, None], self._on_offer]
        self._on_offer = np.broadcast_to(np.arange(self._rows) % n_meters, (count, self._rows))
        offer = np.zeros((count, self._rows, features.shape[2]), np.float32)
        offer[:, :n_meters] = features
        return offer

    def _shortlist(self, features: Features) -> Ints:
        count, n_meters, _ = features.shape
        hope = features[..., self._picking.names.index("hope")].copy()
        lucky = self._rng.integers(n_meters, size=(count, int(_AT_RANDOM * self._rows)))
        hope[self._each[:, None], lucky] = 1e9
        if self._view.format >= 3:
            hope[features[..., TASK_COLUMN["held"]] + features[..., TASK_COLUMN["no_poll"]] > 0] = (
                2e9
            )
        hope[features[..., COLUMN["available"]] == 0] = -np.inf
        return np.argpartition(-hope, self._rows - 1, axis=1)[:, : self._rows]
