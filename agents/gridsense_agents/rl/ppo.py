"""A policy trained by PPO, played in NumPy: score every meter, take the best, and score again."""

import copy
import functools
import os
from pathlib import Path

import numpy as np

from gridsense_agents.base import Learner, as_batch, time_of_day
from gridsense_agents.estimation.tracker import rounds_off
from gridsense_agents.rl.features.formats import start_picking, view_for
from gridsense_agents.rl.network import PolicyNetwork, read_network
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.errors import ArgumentError


class PPOAgent(Learner):
    """Picks meters one after another with a small network that was trained by PPO.

    `policy` is a folder from `gridsense train`, or its policy.npz. The default is the shipped
    one for the problem's objective, quota and switch cost. With `revisit`, every meter is polled
    at least once in so many rounds.
    """

    knows = "feeder, history, training"

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        policy: str | os.PathLike[str] | PolicyNetwork | None = None,
        revisit: int | None = None,
    ) -> None:
        super().__init__(problem, seed, revisit=revisit)
        self.network = copy.copy(_network(policy, problem))  # Monitor.load writes into it
        self.memory = self.network.view.memory(problem, use_filter=self.network.use_filter)
        self.time = np.nan  # of the coming round

    def act(self, observation: Observation) -> Ints:
        time_of_day(observation, self.problem)  # refuses what is not one observation
        picks = self.selector.start(observation, evenly=self.network.view.format < 3)
        picking = start_picking(
            self.memory, np.asarray(observation)[None], self.selector.silence.bias
        )
        while picks.open:
            picking.pick(picking.take(picks, self.network.scores(picking.features())[0]))
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        if off := rounds_off(readings, self.time, self.problem):
            self.memory.wait(off)
        self.memory.update(*as_batch(readings))
        if self.problem.delay:
            self.memory.wait(self.problem.delay)
        self.time = readings["time"] + (1 + self.problem.delay) * self.problem.round_seconds

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        if np.isnan(self.time):
            self.time = readings["time"] + self.problem.round_seconds
        self.memory.hear(self.time - self.problem.round_seconds, readings)


def _network(policy: object, problem: Problem) -> PolicyNetwork:
    if policy is None:
        return _shipped(_shipped_name(problem))
    if isinstance(policy, PolicyNetwork):
        return policy
    if isinstance(policy, str | os.PathLike):
        return read_network(Path(policy).expanduser())
    raise ArgumentError(f"policy must be the path of a trained policy, not {policy!r:.60}.")


def _shipped_name(problem: Problem) -> str:
    """Each also plays under the rule that it was not trained for, by its rule of thumb."""
    if view_for(problem.objective).objective == "discovery":
        return "ppo-quota.npz" if problem.quota else "ppo-discovery.npz"
    return "ppo-costly.npz" if problem.switch_cost else "ppo.npz"


@functools.cache
def _shipped(name: str) -> PolicyNetwork:
    return read_network(Path(__file__).with_name(name))
