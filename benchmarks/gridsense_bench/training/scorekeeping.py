"""Scores the episodes of a vector env from its true voltages, and shapes rewards for training."""

from typing import Any

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Observation
from gridsense_env.polling.objective import capture, objective_named
from gridsense_env.polling.zones import FoundZones
from gridsense_env.vector import SensorSamplingVectorEnv

_REWARD_SCALE = 10.0  # so that a typical regret, a tenth of the deviation, is near 1


def scorekeeper(envs: SensorSamplingVectorEnv) -> "Scorekeeper":
    counts_zones = objective_named(envs.problem.objective).counts_zones
    return ZoneScorekeeper(envs) if counts_zones else Scorekeeper(envs)


class Scorekeeper:
    """Sums each env's episode, and compares its rewards with the clairvoyant's."""

    metric = "capture"

    def __init__(self, envs: SensorSamplingVectorEnv) -> None:
        self._envs = envs
        self._sums = np.zeros((3, envs.num_envs))  # rewards, the clairvoyant's, and rounds
        self._regrets = np.zeros(envs.num_envs)
        self._unit = 0.0

    def record(self, rewards: Floats, readings: dict[str, Any]) -> None:
        """Call after each step and before any reset, which would take the truth away."""
        largest = self._envs.problem.deviations(self._envs.true_voltages).max(axis=1)
        self._regrets = largest - rewards
        self._sums += rewards, largest, np.ones_like(rewards)

    def centred_rewards(self) -> Floats:
        """Minus the last round's regret, on a scale that is alike for every feeder.

        No action changes the clairvoyant's reward, so taking it away removes noise and no signal.
        """
        if not self._unit:
            problem = self._envs.problem
            usual = problem.deviations(problem.history()).max(axis=-1).mean()
            self._unit = float(usual or 1) / _REWARD_SCALE
        return -self._regrets / self._unit

    def overall(self) -> float:
        """The metric over all envs, but for those with nothing to earn, as in an outage."""
        rewards, clairvoyant, _ = self._sums
        scored = clairvoyant > 0
        return float(capture(rewards, clairvoyant)[scored].mean()) if scored.any() else 1.0

    def finish(self, env: int, observation: Observation) -> dict[str, Any]:
        """What SB3 expects in an episode's last info. It bootstraps from `observation`.

        Under a quota the horizon is a true end, since polls that are left over are lost.
        """
        problem = self._envs.problem
        reward, clairvoyant, rounds = self._sums[:, env].tolist()
        return {
            "terminal_observation": observation.copy(),
            "TimeLimit.truncated": not (problem.quota and rounds == problem.horizon),
            "episode": {"r": reward, "l": int(rounds)},
            self.metric: float(capture(reward, clairvoyant)),
        }

    def reset(self, envs: Bools) -> None:
        self._sums[:, envs] = 0


class ZoneScorekeeper(Scorekeeper):
    """Under discovery, a clairvoyant finds each zone in the round of its first violation."""

    metric = "discovery"

    def __init__(self, envs: SensorSamplingVectorEnv) -> None:
        super().__init__(envs)
        self._violated = np.zeros((envs.num_envs, envs.problem.n_zones), np.bool_)
        self._found = FoundZones(envs.problem, envs.num_envs)
        self._escaped = np.zeros(envs.num_envs)

    def record(self, rewards: Floats, readings: dict[str, Any]) -> None:
        problem, polls, truth = self._envs.problem, self._envs.last_polls, self._envs.true_voltages
        costs = self._found.mark(polls.actions, polls.voltages) - rewards
        out = FoundZones(problem, len(truth))
        out.mark(np.broadcast_to(np.arange(problem.n_meters), truth.shape), truth)
        now = out.marks
        self._sums += rewards, (now & ~self._violated).sum(axis=1), np.ones_like(rewards)
        self._violated |= now
        last = (self._sums[2] == problem.horizon)[:, None]
        escaped = (self._violated & ~self._found.marks & (last | ~now)).sum(axis=1)
        self._regrets = -rewards if problem.quota else escaped - self._escaped + costs
        self._escaped = 1.0 * escaped

    def centred_rewards(self) -> Floats:
        """−1 when a zone goes back within its limits unfound, and +1 if it leaves them again.

        An episode's sum is its zones found less those violated. So this asks for the same polls,
        and a discount does not hurry a policy to a zone that can wait. Under a quota the discount
        is near 1, and the reward is the env's own.
        """
        return -self._regrets

    def overall(self) -> float:
        return float(capture(*self._sums[:2].sum(axis=1)))

    def reset(self, envs: Bools) -> None:
        super().reset(envs)
        self._violated[envs] = self._found.marks[envs] = self._escaped[envs] = 0
